//! The assignments of groups and of everyone that are at hand. Each holder's are kept once, and a
//! user's rights point at those that apply, so a change to them drops no user.

use std::{collections::BTreeMap, sync::Arc};

use liveuser_storage::cache::Moment;

use super::{
    idle::Idle,
    shard::{Hashed, Shard},
};
use crate::{
    Holder, Scheme,
    holdings::{ByHolder, Holdings},
    store::Shift,
};

const SHARDS: usize = 256;

#[derive(Clone)]
pub(super) struct Shared {
    pub(super) extent: Extent,
    shards: Arc<[Shard<Holder, Slot>]>,
    /// Set once all holders have been read. Until then, one without a slot has no assignments.
    complete_until: Option<Moment>,
    /// Counts the times that all were dropped, which a load must not span.
    pub(super) generation: u64,
}

/// Where the store has had such assignments since the process began. Checks that none of them can
/// bear on do not look for any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Extent {
    Nowhere,
    BelowRoot,
    AtRoot,
}

#[derive(Clone)]
struct Slot {
    hash: u32,
    holdings: Option<Arc<Holdings>>,
    /// When it was read, plus its life.
    until: Moment,
    idle: Idle,
}

/// The store has to be asked.
pub(super) struct NotAtHand;

impl Shared {
    pub(super) fn new() -> Self {
        Self { extent: Extent::Nowhere, shards: no_slots(), complete_until: None, generation: 0 }
    }

    pub(super) fn get(
        &self,
        holder: Holder,
        now: Moment,
    ) -> Result<Option<&Arc<Holdings>>, NotAtHand> {
        match self.slot(holder) {
            _ if self.extent == Extent::Nowhere => Ok(None),
            Some(slot) if now < slot.until => {
                slot.idle.note_use();
                Ok(slot.holdings.as_ref())
            }
            None if Some(now) < self.complete_until => Ok(None),
            _ => Err(NotAtHand),
        }
    }

    /// Keeps what has been read of `holders`.
    pub(super) fn keep(&mut self, holders: &[Holder], found: &ByHolder, until: Moment) {
        for holder in holders {
            self.put(*holder, found.get(holder).cloned(), until);
        }
    }

    /// Keeps what has been read of all holders.
    pub(super) fn keep_all(&mut self, found: &ByHolder, until: Moment) {
        self.shards = no_slots();
        self.complete_until = Some(until);
        for (holder, holdings) in found {
            self.put(*holder, Some(holdings.clone()), until);
        }
    }

    pub(super) fn apply(&mut self, shifts: &[Shift], scheme: &Scheme) {
        let mut by_holder = BTreeMap::<Holder, Vec<&Shift>>::new();
        for shift in shifts {
            self.note(shift);
            by_holder.entry(shift.assignment().holder).or_default().push(shift);
        }

        for (holder, shifts) in by_holder {
            let slot = self.slot(holder);
            let Some(until) = slot.map(|slot| slot.until).or(self.complete_until) else { continue };
            let before = slot.and_then(|slot| slot.holdings.as_deref());
            self.put(holder, Holdings::after(before, &shifts, scheme), until);
        }
    }

    /// Widens the extent to take in `shift`.
    pub(super) fn note(&mut self, shift: &Shift) {
        let is_at_root = shift.assignment().scope.is_root();
        self.extent = self.extent.max(if is_at_root { Extent::AtRoot } else { Extent::BelowRoot });
    }

    pub(super) fn forget_all(&mut self) {
        *self = Self { extent: self.extent, generation: self.generation + 1, ..Self::new() };
    }

    /// Lets go of the holders that have expired or lain unused, and returns the others.
    pub(super) fn worth_renewing(&mut self, now: Moment) -> Vec<Holder> {
        let slots = self.shards.iter().flat_map(Shard::entries);
        let judged =
            slots.map(|(holder, slot)| (*holder, slot.idle.note_renewal() && now < slot.until));

        let mut kept = Vec::new();
        for (holder, is_in_use) in judged.collect::<Vec<_>>() {
            if is_in_use {
                kept.push(holder);
            } else {
                self.remove(holder);
            }
        }
        kept
    }

    fn slot(&self, holder: Holder) -> Option<&Slot> {
        let shard = self.shards.get(shard_of(holder))?;
        shard.body(place_of(holder, shard)?)
    }

    fn put(&mut self, holder: Holder, holdings: Option<Arc<Holdings>>, until: Moment) {
        let idle = self.remove(holder).map(|slot| slot.idle).unwrap_or_default();
        if let Some(shard) = Arc::make_mut(&mut self.shards).get_mut(shard_of(holder)) {
            shard.insert(holder, Slot { hash: hash_of(holder), holdings, until, idle });
        }
    }

    fn remove(&mut self, holder: Holder) -> Option<Slot> {
        let shard = Arc::make_mut(&mut self.shards).get_mut(shard_of(holder))?;
        shard.remove(place_of(holder, shard)?)
    }
}

impl Hashed for Slot {
    fn hash(&self) -> u32 {
        self.hash
    }
}

fn place_of(holder: Holder, shard: &Shard<Holder, Slot>) -> Option<usize> {
    shard.find(hash_of(holder), |_, known| *known == holder).map(|(place, _)| place)
}

fn no_slots() -> Arc<[Shard<Holder, Slot>]> {
    vec![Shard::with_room(0); SHARDS].into()
}

/// Ids are given out in a row, and multiplying by the golden ratio spreads such a row evenly.
fn hash_of(holder: Holder) -> u32 {
    ((holder.id() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

fn shard_of(holder: Holder) -> usize {
    hash_of(holder) as usize % SHARDS
}
