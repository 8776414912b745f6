//! The users that are at hand, in shards that never change once a check can see them.
//!
//! A change copies the shards that it touches, so a check takes no lock.

use std::{
    collections::BTreeMap,
    hash::BuildHasher,
    ops::RangeInclusive,
    sync::{
        Arc,
        atomic::{AtomicU8, Ordering::Relaxed},
    },
};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use liveuser_core::{AuthUserId, Identity, PermUserId};
use liveuser_storage::cache::Moment;

use crate::{Rights, profile::Profile};

const MAX_SHARDS: usize = 1024;
const USERS_PER_SHARD: usize = 64;

/// The table as checks see it.
#[derive(Clone)]
pub(super) struct Shards {
    shards: Arc<[Arc<Shard>]>,
    hasher: RandomState,
}

/// The table as it is being changed.
pub(super) struct Table {
    shards: Vec<Arc<Shard>>,
    hasher: RandomState,
    /// The shard of each mapped user, since the log names users by their ids.
    by_id: BTreeMap<PermUserId, u16>,
    len: usize,
    /// What checks were last given, unless something has changed since.
    published: Option<Shards>,
}

/// The entries lie side by side, since a hash table of them would be up to half empty.
#[derive(Clone, Default)]
struct Shard {
    places: HashTable<u32>,
    entries: Vec<Entry>,
}

pub(super) struct Entry {
    auth_user_id: AuthUserId,
    pub(super) profile: Arc<Profile>,
    /// Meaningless unless it is [`Standing::Mapped`] or was.
    id: PermUserId,
    /// When it was read, plus its life. A pass over all users can renew it without touching it.
    pub(super) until: Moment,
    pub(super) standing: Standing,
    /// How many renewals have gone by since a check last asked for it.
    idle: AtomicU8,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Mapped,
    Unmapped,
    /// Only the store knows. Where all users are kept, a missing entry would say "unmapped".
    Unknown,
}

impl Shards {
    #[inline]
    pub(super) fn get(&self, identity: &Identity) -> Option<&Entry> {
        let hash = self.hasher.hash_one(identity);
        self.shards.get(shard_of(hash, self.shards.len()))?.get(hash, identity)
    }
}

impl Table {
    /// An empty table that suits `capacity` users.
    pub(super) fn new(capacity: usize) -> Self {
        let shards = (capacity / USERS_PER_SHARD).clamp(1, MAX_SHARDS).next_power_of_two();
        Self {
            shards: (0..shards).map(|_| Arc::default()).collect(),
            hasher: RandomState::default(),
            by_id: BTreeMap::new(),
            len: 0,
            published: None,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn publish(&mut self) -> Shards {
        let Self { shards, hasher, published, .. } = self;
        published
            .get_or_insert_with(|| Shards {
                shards: shards.as_slice().into(),
                hasher: hasher.clone(),
            })
            .clone()
    }

    pub(super) fn get(&self, identity: &Identity) -> Option<&Entry> {
        let hash = self.hasher.hash_one(identity);
        self.shards.get(shard_of(hash, self.shards.len()))?.get(hash, identity)
    }

    /// Shard by shard, so that a run of them lies in few shards.
    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.shards.iter().flat_map(|shard| &shard.entries)
    }

    pub(super) fn identity_of(&self, id: PermUserId) -> Option<Identity> {
        let shard = self.shards.get(usize::from(*self.by_id.get(&id)?))?;
        shard.entries.iter().find(|entry| entry.id() == Some(id)).map(Entry::identity)
    }

    /// The ids of the mapped users in `range`, in order.
    pub(super) fn ids_in(
        &self,
        range: RangeInclusive<PermUserId>,
    ) -> impl Iterator<Item = PermUserId> {
        self.by_id.range(range).map(|(id, _)| *id)
    }

    /// Adds `entry`, in place of any for its identity. No other entry may have its id.
    pub(super) fn put(&mut self, entry: Entry) {
        let identity = entry.identity();
        let hash = self.hasher.hash_one(&identity);
        let index = shard_of(hash, self.shards.len());
        let id = entry.id();

        self.published = None;
        let Some(shard) = self.shards.get_mut(index).map(Arc::make_mut) else { return };
        match shard.place_of(hash, &identity).and_then(|place| shard.entries.get_mut(place)) {
            Some(old) => {
                entry.idle.store(old.idle.load(Relaxed), Relaxed);
                if let Some(old_id) = std::mem::replace(old, entry).id() {
                    self.by_id.remove(&old_id);
                }
            }
            None => {
                shard.push(hash, entry, &self.hasher);
                self.len += 1;
            }
        }
        self.by_id.extend(id.map(|id| (id, index as u16)));
    }

    pub(super) fn remove(&mut self, identity: &Identity) {
        let hash = self.hasher.hash_one(identity);
        let index = shard_of(hash, self.shards.len());
        let Some(shard) = self.shards.get_mut(index) else { return };
        let Some(place) = shard.place_of(hash, identity) else { return };

        self.published = None;
        if let Some(id) = Arc::make_mut(shard).swap_remove(place, &self.hasher).id() {
            self.by_id.remove(&id);
        }
        self.len -= 1;
    }

    /// The neighbour of `identity` that has gone unused for longest.
    pub(super) fn idlest_near(&self, identity: &Identity) -> Option<Identity> {
        let shard = self.shards.get(shard_of(self.hasher.hash_one(identity), self.shards.len()))?;
        let idlest = shard.entries.iter().rev().max_by_key(|entry| entry.idle.load(Relaxed));
        idlest.map(Entry::identity)
    }

    pub(super) fn replace_profiles(
        &mut self,
        mut replacement: impl FnMut(&Arc<Profile>) -> Arc<Profile>,
    ) {
        self.published = None;
        for entry in self.shards.iter_mut().flat_map(|shard| &mut Arc::make_mut(shard).entries) {
            entry.profile = replacement(&entry.profile);
        }
    }
}

/// The table within a shard goes by the lowest and the highest bits.
#[inline]
fn shard_of(hash: u64, shards: usize) -> usize {
    (hash >> 32) as usize & shards.wrapping_sub(1)
}

impl Shard {
    #[inline]
    fn get(&self, hash: u64, identity: &Identity) -> Option<&Entry> {
        self.entries.get(self.place_of(hash, identity)?)
    }

    #[inline]
    fn place_of(&self, hash: u64, identity: &Identity) -> Option<usize> {
        let is_it =
            |place: &u32| self.entries.get(*place as usize).is_some_and(|entry| entry.is(identity));
        self.places.find(hash, is_it).map(|place| *place as usize)
    }

    fn push(&mut self, hash: u64, entry: Entry, hasher: &RandomState) {
        let Self { places, entries } = self;
        // Doubling would waste a third of the memory of a million users.
        if entries.len() == entries.capacity() {
            entries.reserve_exact(entries.len() / 8 + 1);
        }
        entries.push(entry);

        let hash_at =
            |place: &u32| entries.get(*place as usize).map_or(0, |entry| entry.hash(hasher));
        places.insert_unique(hash, entries.len() as u32 - 1, hash_at);
    }

    fn swap_remove(&mut self, place: usize, hasher: &RandomState) -> Entry {
        let removed = self.entries.swap_remove(place);
        if let Ok(slot) = self.places.find_entry(removed.hash(hasher), |at| *at as usize == place) {
            slot.remove();
        }

        let last = self.entries.len();
        if let Some(moved) = self.entries.get(place)
            && let Some(at) = self.places.find_mut(moved.hash(hasher), |at| *at as usize == last)
        {
            *at = place as u32;
        }
        removed
    }
}

impl Entry {
    /// `profile` has the container of `auth_user_id`.
    pub(super) fn new(
        auth_user_id: AuthUserId,
        id: PermUserId,
        standing: Standing,
        profile: Arc<Profile>,
        until: Moment,
    ) -> Self {
        Self { auth_user_id, profile, id, until, standing, idle: AtomicU8::new(0) }
    }

    pub(super) fn identity(&self) -> Identity {
        Identity::new(self.profile.container.clone(), self.auth_user_id.clone())
    }

    #[inline]
    pub(super) fn id(&self) -> Option<PermUserId> {
        (self.standing == Standing::Mapped).then_some(self.id)
    }

    #[inline]
    pub(super) fn rights(&self) -> Rights {
        Rights::new(self.profile.clone(), self.id().map(|id| (id, self.auth_user_id.clone())))
    }

    /// Writes to it at most once per renewal.
    #[inline]
    pub(super) fn note_use(&self) {
        if self.idle.load(Relaxed) != 0 {
            self.idle.store(0, Relaxed);
        }
    }

    /// Counts a renewal, and says how many have now gone by without a use.
    pub(super) fn note_renewal(&self) -> u8 {
        let idle = self.idle.load(Relaxed).saturating_add(1);
        self.idle.store(idle, Relaxed);
        idle
    }

    #[inline]
    fn is(&self, identity: &Identity) -> bool {
        self.auth_user_id.as_str() == identity.auth_user_id().as_str()
            && self.profile.container.as_str() == identity.container().as_str()
    }

    /// The same as its [`Identity`]'s.
    fn hash(&self, hasher: &RandomState) -> u64 {
        hasher.hash_one(self.identity())
    }
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        Self {
            auth_user_id: self.auth_user_id.clone(),
            profile: self.profile.clone(),
            idle: AtomicU8::new(self.idle.load(Relaxed)),
            ..*self
        }
    }
}
