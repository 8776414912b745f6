//! Tells a namesake who logs in again from one who is guessing.
//!
//! Each login of `guests/joe` tries his password on `staff/joe`. That is a guess the first time, and
//! teaches nothing after it. What is needed to tell stays in this process, under a key that never
//! leaves it, so the session store holds nothing that a password could be guessed from.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    sync::{Mutex, PoisonError},
    time::{Duration, SystemTime},
};

use liveuser_core::Secret;

use super::subject::Subject;

/// Past this, repeats count as guesses.
const CAPACITY: usize = 10_000;

#[derive(Default)]
pub(super) struct Repeats {
    key: RandomState,
    /// The hashes of a subject and a password, and until when each is remembered.
    counted: Mutex<HashMap<u64, SystemTime>>,
}

impl Repeats {
    /// Says whether `password` has been counted against `subject` within `window`, and notes it if not.
    pub(super) fn is_repeat(
        &self,
        subject: &Subject,
        password: &Secret,
        now: SystemTime,
        window: Duration,
    ) -> bool {
        let guess = self.key.hash_one((subject, password.expose()));
        let mut counted = self.counted.lock().unwrap_or_else(PoisonError::into_inner);
        if counted.get(&guess).is_some_and(|until| now < *until) {
            return true;
        }

        if counted.len() >= CAPACITY {
            counted.retain(|_, until| now < *until);
        }
        if counted.len() < CAPACITY {
            counted.insert(guess, now + window);
        }
        false
    }
}
