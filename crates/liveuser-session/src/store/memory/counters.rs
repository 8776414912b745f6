//! Counters in bounded memory.

use std::{
    collections::{BTreeSet, HashMap},
    time::{SystemTime, UNIX_EPOCH},
};

use liveuser_core::{Error, Result};

use crate::store::Counter;

/// Marks and other counters each have their own room, so neither can push out the other.
#[derive(Debug)]
pub(super) struct Counters {
    counts: Room,
    marks: Room,
}

#[derive(Debug)]
struct Room {
    capacity: usize,
    by_key: HashMap<String, Counter>,
    /// Every key, under the time from which its counter says nothing.
    by_end: BTreeSet<(SystemTime, String)>,
}

impl Counters {
    pub(super) fn new(capacity: usize) -> Self {
        let room = || Room { capacity, by_key: HashMap::new(), by_end: BTreeSet::new() };
        Self { counts: room(), marks: room() }
    }

    pub(super) fn add(&mut self, addition: &Counter, now: SystemTime) -> Result<Counter> {
        let is_mark = addition.is_mark || self.marks.by_key.contains_key(&addition.key);
        let room = if is_mark { &mut self.marks } else { &mut self.counts };

        let stored = room.by_key.get(&addition.key).filter(|stored| stored.resets_at > now);
        let value = stored.map_or(0, |stored| stored.value).saturating_add(addition.value).max(0);
        let resets_at = stored.unwrap_or(addition).resets_at;
        let counter = Counter::new(&addition.key, value, resets_at);
        if addition.is_lookup(now) {
            return Ok(counter);
        }

        room.remove(&counter.key);
        if room.is_full() && (is_mark || room.has_idle_counter(now)) {
            room.remove_first();
        }
        if !room.is_full() {
            room.insert(counter.clone());
        } else if counter.value > 0 {
            // Dropping a live counter would hand out new guesses.
            return Err(full());
        }
        Ok(counter)
    }

    /// Fails if a login with a new handle could not be counted.
    pub(super) fn require_room(&self, now: SystemTime) -> Result<()> {
        if self.counts.is_full() && !self.counts.has_idle_counter(now) {
            Err(full())
        } else {
            Ok(())
        }
    }

    pub(super) fn purge(&mut self, now: SystemTime) {
        for room in [&mut self.counts, &mut self.marks] {
            room.by_key.retain(|_, counter| counter.resets_at > now);
            room.by_end.retain(|(_, key)| room.by_key.contains_key(key));
        }
    }
}

impl Room {
    fn is_full(&self) -> bool {
        self.by_key.len() >= self.capacity
    }

    fn has_idle_counter(&self, now: SystemTime) -> bool {
        self.by_end.first().is_some_and(|(end, _)| *end <= now)
    }

    fn insert(&mut self, counter: Counter) {
        self.by_end.insert((end_of(&counter), counter.key.clone()));
        self.by_key.insert(counter.key.clone(), counter);
    }

    fn remove(&mut self, key: &str) {
        if let Some(counter) = self.by_key.remove(key) {
            self.by_end.remove(&(end_of(&counter), counter.key));
        }
    }

    fn remove_first(&mut self) {
        if let Some((_, key)) = self.by_end.pop_first() {
            self.by_key.remove(&key);
        }
    }
}

fn full() -> Error {
    Error::unavailable(
        "the throttle has counted as many failed logins as memory holds; raise `capacity` in [sessions]",
    )
}

fn end_of(counter: &Counter) -> SystemTime {
    if counter.value == 0 { UNIX_EPOCH } else { counter.resets_at }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_full_room_keeps_live_counters_and_turns_new_ones_away_until_they_end() {
        let mut counters = Counters::new(20);
        let now = SystemTime::now();
        let later = now + Duration::from_secs(60);

        for n in 0..100 {
            counters.add(&Counter::mark(format!("mark {n}"), 1, later), now).unwrap();
            let added = counters.add(&Counter::new(n.to_string(), 1, later), now);
            assert_eq!(added.is_ok(), n < 20);
        }
        assert_eq!(counters.marks.by_key.len(), 20);
        assert!(counters.require_room(now).is_err());
        assert!(counters.require_room(later).is_ok());
        assert_eq!(counters.add(&Counter::new("0", 1, later), now).unwrap().value, 2);

        let next_window = Counter::new("new", 1, later + Duration::from_secs(60));
        assert_eq!(counters.add(&next_window, later).unwrap().value, 1);
        assert_eq!(counters.counts.by_key.len(), 20);
    }
}
