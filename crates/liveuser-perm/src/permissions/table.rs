//! The users that are at hand, in shards whose answers never change once a check can see them.
//!
//! A change copies the shards that it touches, so a check takes no lock.

use std::{collections::BTreeMap, hash::BuildHasher, ops::RangeInclusive, sync::Arc};

use foldhash::fast::RandomState;
use liveuser_core::{ContainerKey, Identity, PermUserId};

use super::{
    entry::{Body, Entry, Head, Standing},
    shard::Shard,
};
use crate::profile::Profile;

/// Shards lie in racks, so that a change copies two short lists and no long one.
const RACKS: usize = 32;
const SHARDS_PER_RACK: usize = 32;
const MOST_SHARDS: usize = RACKS * SHARDS_PER_RACK;
/// Every miss copies a shard of a cache, so those are small.
const USERS_PER_SHARD_OF_A_CACHE: usize = 16;
/// Where all are kept only a change copies one, and large shards fill fewer pages of memory.
const USERS_PER_SHARD_OF_ALL: usize = 512;
/// Enough that a table of all users can still grow to millions.
const FEWEST_SHARDS_OF_ALL: usize = 256;
/// An entry of any further container has this for its index, and is told by its profile.
const UNLISTED: u8 = u8::MAX;

type Rack = Arc<[Shard<Head, Body>]>;

/// The table as checks see it.
#[derive(Clone)]
pub(super) struct Shards {
    racks: Arc<[Rack]>,
    /// One less than the number of shards in use, which is a power of two.
    mask: usize,
    containers: Arc<[ContainerKey]>,
    hasher: RandomState,
}

/// The table as it is being changed.
pub(super) struct Table {
    shards: Shards,
    /// The shard of each mapped user, since the log names users by their ids.
    by_id: BTreeMap<PermUserId, u16>,
    /// By the first id of each page of users: the fingerprint of the rows that the table last agreed
    /// with, unless an entry in that page has changed since.
    pages: BTreeMap<PermUserId, Option<u64>>,
    len: usize,
}

impl Shards {
    #[inline]
    pub(super) fn get(&self, identity: &Identity) -> Option<Entry<'_>> {
        self.find(identity).map(|(_, entry)| entry)
    }

    /// The head of `identity`, with no look at any body. It misses an [`UNLISTED`] container.
    #[inline]
    pub(super) fn head(&self, identity: &Identity) -> Option<&Head> {
        let (index, hash) = self.locate(identity);
        let (_, head) = self.shard(index)?.find(hash, |_, head| {
            head.has_id_of(identity, hash) && self.container_of(head) == Some(identity.container())
        })?;
        Some(head)
    }

    /// The entry of `identity`, with its slot.
    #[inline]
    fn find(&self, identity: &Identity) -> Option<(usize, Entry<'_>)> {
        let (index, hash) = self.locate(identity);
        let shard = self.shard(index)?;

        let (slot, head) = shard.find(hash, |slot, head| {
            let unlisted = || Some(&shard.body(slot)?.profile.container);
            head.has_id_of(identity, hash)
                && self.container_of(head).or_else(unlisted) == Some(identity.container())
        })?;
        Some((slot, Entry { head, body: shard.body(slot)? }))
    }

    #[inline]
    fn container_of(&self, head: &Head) -> Option<&ContainerKey> {
        self.containers.get(usize::from(head.container))
    }

    /// The shard of `identity`, and its hash there.
    #[inline]
    fn locate(&self, identity: &Identity) -> (usize, u32) {
        let hash = self.hasher.hash_one(identity);
        ((hash >> 32) as usize & self.mask, hash as u32)
    }

    #[inline]
    fn shard(&self, index: usize) -> Option<&Shard<Head, Body>> {
        self.racks.get(index / SHARDS_PER_RACK)?.get(index % SHARDS_PER_RACK)
    }

    fn shard_mut(&mut self, index: usize) -> Option<&mut Shard<Head, Body>> {
        let rack = Arc::make_mut(&mut self.racks).get_mut(index / SHARDS_PER_RACK)?;
        Arc::make_mut(rack).get_mut(index % SHARDS_PER_RACK)
    }

    fn index_of(&mut self, container: &ContainerKey) -> u8 {
        if !self.containers.contains(container) && self.containers.len() < usize::from(UNLISTED) {
            self.containers = self.containers.iter().chain([container]).cloned().collect();
        }
        self.containers
            .iter()
            .position(|known| known == container)
            .map_or(UNLISTED, |index| index as u8)
    }
}

impl Table {
    /// An empty table that suits `capacity` users.
    pub(super) fn new(capacity: usize) -> Self {
        let in_use =
            (capacity / USERS_PER_SHARD_OF_A_CACHE).clamp(1, MOST_SHARDS).next_power_of_two();
        let empty_rack: Arc<[_]> = vec![Shard::with_room(0); SHARDS_PER_RACK].into();
        let shards = Shards {
            racks: vec![empty_rack; RACKS].into(),
            mask: in_use - 1,
            containers: Arc::new([]),
            hasher: RandomState::default(),
        };
        Self { shards, by_id: BTreeMap::new(), pages: BTreeMap::new(), len: 0 }
    }

    /// Lays an empty table out for all `users`. Growing step by step would leave as much again in holes.
    pub(super) fn expect(&mut self, users: usize) {
        let in_use = (users / USERS_PER_SHARD_OF_ALL)
            .clamp(FEWEST_SHARDS_OF_ALL, MOST_SHARDS)
            .next_power_of_two();
        self.shards.mask = in_use - 1;

        let share = users / in_use;
        for index in 0..in_use {
            if let Some(shard) = self.shards.shard_mut(index) {
                // Chance gives few shards more than this.
                *shard = Shard::with_room(share + 2 * share.isqrt());
            }
        }
    }

    pub(super) fn page_starts(&self) -> Vec<PermUserId> {
        self.pages.keys().copied().collect()
    }

    pub(super) fn agrees_with_page(&self, start: PermUserId, fingerprint: u64) -> bool {
        self.pages.get(&start) == Some(&Some(fingerprint))
    }

    /// Without a fingerprint, the next pass takes the page again.
    pub(super) fn note_page(&mut self, start: PermUserId, fingerprint: Option<u64>) {
        self.pages.insert(start, fingerprint);
    }

    fn unsettle_page_of(&mut self, id: Option<PermUserId>) {
        if let Some((_, fingerprint)) = id.and_then(|id| self.pages.range_mut(..=id).next_back()) {
            *fingerprint = None;
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn publish(&self) -> Shards {
        self.shards.clone()
    }

    pub(super) fn get(&self, identity: &Identity) -> Option<Entry<'_>> {
        self.shards.get(identity)
    }

    /// Shard by shard, so that a run of them lies in few shards.
    pub(super) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let shards = self.shards.racks.iter().flat_map(|rack| rack.iter());
        shards.flat_map(Shard::entries).map(Entry::from)
    }

    pub(super) fn identity_of(&self, id: PermUserId) -> Option<Identity> {
        let shard = self.shards.shard(usize::from(*self.by_id.get(&id)?))?;
        shard.entries().map(Entry::from).find(|entry| entry.id() == Some(id)).map(Entry::identity)
    }

    /// The ids of the mapped users in `range`, in order.
    pub(super) fn ids_in(
        &self,
        range: RangeInclusive<PermUserId>,
    ) -> impl Iterator<Item = PermUserId> {
        self.by_id.range(range).map(|(id, _)| *id)
    }

    /// Adds an entry for `identity`, in place of any that it has. No other entry may have the id of
    /// `body`, whose profile has the container of `identity`.
    pub(super) fn put(&mut self, identity: &Identity, standing: Standing, mut body: Body) {
        if let Some(old) = self.get(identity) {
            body.idle = old.body.idle.clone();
            self.remove(identity);
        }

        let (index, hash) = self.shards.locate(identity);
        body.hash = hash;
        let container = self.shards.index_of(identity.container());
        let head = Head::new(identity.auth_user_id().clone(), container, standing, &body);

        let id = Entry { head: &head, body: &body }.id();
        self.unsettle_page_of(id);
        if let Some(shard) = self.shards.shard_mut(index) {
            self.by_id.extend(id.map(|id| (id, index as u16)));
            shard.insert(head, body);
            self.len += 1;
        }
    }

    pub(super) fn remove(&mut self, identity: &Identity) {
        let Some((slot, entry)) = self.shards.find(identity) else { return };
        let id = entry.id();
        self.unsettle_page_of(id);
        if let Some(id) = id {
            self.by_id.remove(&id);
        }

        let (index, _) = self.shards.locate(identity);
        if let Some(shard) = self.shards.shard_mut(index) {
            shard.remove(slot);
            self.len -= 1;
        }
    }

    /// The neighbour of `identity` that has gone unused for longest.
    pub(super) fn idlest_near(&self, identity: &Identity) -> Option<Identity> {
        let (index, hash) = self.shards.locate(identity);
        // Among equals, any: always taking the last would crowd the others into one run.
        let rank = |entry: &Entry<'_>| (entry.body.idle.renewals(), entry.body.hash ^ hash);
        self.shards.shard(index)?.entries().map(Entry::from).max_by_key(rank).map(Entry::identity)
    }

    pub(super) fn replace_profiles(
        &mut self,
        mut replacement: impl FnMut(&Arc<Profile>) -> Arc<Profile>,
    ) {
        let racks = Arc::make_mut(&mut self.shards.racks).iter_mut();
        for (head, body) in racks.flat_map(Arc::make_mut).flat_map(Shard::entries_mut) {
            body.profile = replacement(&body.profile);
            head.row = body.profile.row;
        }
    }
}
