//! A hash table whose entries lie in its slots, so that finding one is a single trip to memory.
//!
//! With many users a check spends most of its time waiting for memory. A general table takes two
//! more trips, for its header and its control bytes, and is up to half empty.

use std::sync::Arc;

/// Something that knows its entry's hash.
pub(super) trait Hashed {
    fn hash(&self) -> u32;
}

/// Each entry is in the first free slot from its home on. Changing it copies it, if it is shared.
///
/// The heads of the entries lie apart from their bodies, so that a search goes through little memory.
#[derive(Clone)]
pub(super) struct Shard<Head, Body> {
    heads: Arc<[Option<Head>]>,
    /// Filled exactly where `heads` is.
    bodies: Arc<[Option<Body>]>,
    len: usize,
}

/// The slots of a shard that is not shared.
struct Slots<'a, Head, Body> {
    heads: &'a mut [Option<Head>],
    bodies: &'a mut [Option<Body>],
}

impl<Head: Clone, Body: Clone + Hashed> Shard<Head, Body> {
    /// One that holds `room` entries before it grows.
    pub(super) fn with_room(room: usize) -> Self {
        Self::with_slots((room * 6).div_ceil(5))
    }

    /// The first head among those that could have `hash` for which `is_it` holds, with its slot.
    ///
    /// It ends, since some slot is always free.
    #[inline]
    pub(super) fn find(
        &self,
        hash: u32,
        is_it: impl Fn(usize, &Head) -> bool,
    ) -> Option<(usize, &Head)> {
        let mut slot = home(hash, self.heads.len());
        loop {
            let head = self.heads.get(slot)?.as_ref()?;
            if is_it(slot, head) {
                return Some((slot, head));
            }
            slot = if slot + 1 == self.heads.len() { 0 } else { slot + 1 };
        }
    }

    #[inline]
    pub(super) fn body(&self, slot: usize) -> Option<&Body> {
        self.bodies.get(slot)?.as_ref()
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (&Head, &Body)> {
        self.heads.iter().flatten().zip(self.bodies.iter().flatten())
    }

    pub(super) fn entries_mut(&mut self) -> impl Iterator<Item = (&mut Head, &mut Body)> {
        let Slots { heads, bodies } = self.slots();
        heads.iter_mut().flatten().zip(bodies.iter_mut().flatten())
    }

    /// Adds an entry, of which there must be no equal yet.
    pub(super) fn insert(&mut self, head: Head, body: Body) {
        let len = self.len + 1;
        // Between three fifths and five sixths full.
        if len * 6 > self.heads.len() * 5 {
            self.grow_to(len * 5 / 3 + 1);
        }

        self.slots().place(head, body);
        self.len = len;
    }

    pub(super) fn remove(&mut self, slot: usize) -> Option<Body> {
        let mut slots = self.slots();
        let (_, removed) = slots.take(slot)?;

        // Those that follow may have had to pass this slot, so they are placed again.
        let mut next = (slot + 1) % slots.heads.len();
        while let Some((head, body)) = slots.take(next) {
            slots.place(head, body);
            next = (next + 1) % slots.heads.len();
        }
        self.len -= 1;
        Some(removed)
    }

    fn with_slots(count: usize) -> Self {
        Self {
            heads: (0..count).map(|_| None).collect(),
            bodies: (0..count).map(|_| None).collect(),
            len: 0,
        }
    }

    fn grow_to(&mut self, count: usize) {
        let mut former = std::mem::replace(self, Self { len: self.len, ..Self::with_slots(count) });
        let mut former = former.slots();

        let mut grown = self.slots();
        for (head, body) in (0..former.heads.len()).filter_map(|slot| former.take(slot)) {
            grown.place(head, body);
        }
    }

    fn slots(&mut self) -> Slots<'_, Head, Body> {
        Slots { heads: Arc::make_mut(&mut self.heads), bodies: Arc::make_mut(&mut self.bodies) }
    }
}

impl<Head, Body: Hashed> Slots<'_, Head, Body> {
    fn take(&mut self, slot: usize) -> Option<(Head, Body)> {
        self.heads.get_mut(slot)?.take().zip(self.bodies.get_mut(slot)?.take())
    }

    fn place(&mut self, head: Head, body: Body) {
        let home = home(body.hash(), self.heads.len());
        let is_free = |slot: &usize| self.heads.get(*slot).is_some_and(Option::is_none);

        if let Some(slot) = (home..self.heads.len()).chain(0..home).find(is_free)
            && let Some(place_of_head) = self.heads.get_mut(slot)
            && let Some(place_of_body) = self.bodies.get_mut(slot)
        {
            *place_of_head = Some(head);
            *place_of_body = Some(body);
        }
    }
}

#[inline]
fn home(hash: u32, slots: usize) -> usize {
    ((u64::from(hash) * slots as u64) >> 32) as usize
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    impl Hashed for u8 {
        /// Few hashes, many of them at the end, so that runs are long and wrap round.
        fn hash(&self) -> u32 {
            u32::MAX - u32::from(self % 7) * (u32::MAX / 9)
        }
    }

    fn slot_of(shard: &Shard<u8, u8>, value: u8) -> Option<usize> {
        let (slot, _) = shard.find(value.hash(), |_, head| *head == value)?;
        assert_eq!(shard.body(slot), Some(&value));
        Some(slot)
    }

    #[test]
    fn it_holds_what_a_set_holds_and_leaves_its_copies_alone() {
        let mut shard = Shard::<u8, u8>::with_room(0);
        let mut set = BTreeSet::new();

        for step in 0..5000u32 {
            let value = (step.wrapping_mul(2_654_435_761) >> 16) as u8 % 60;
            let before = (shard.clone(), set.clone());

            if set.remove(&value) {
                assert_eq!(shard.remove(slot_of(&shard, value).unwrap()), Some(value));
            } else {
                set.insert(value);
                shard.insert(value, value);
            }

            for (shard, set) in [(&shard, &set), (&before.0, &before.1)] {
                let found = (0..60u8).filter(|value| slot_of(shard, *value).is_some());
                assert_eq!(&found.collect::<BTreeSet<_>>(), set);
                assert_eq!(shard.entries().filter(|(head, body)| head == body).count(), set.len());
            }
        }
    }
}
