//! Which clients have logged in to a subject in the last 30 days.
//!
//! A counter's end cannot be put off, so time is cut into periods of 30 days with a mark for each.
//! A mark holds the minute of its period in which the last login fell. A client is familiar if it
//! has a mark in this period, or one in the period before that is later than the present minute.

use std::{
    net::IpAddr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use super::subject::Subject;
use crate::store::Counter;

const PERIOD_MINUTES: u64 = 30 * 24 * 60;

/// One client's marks on one subject.
pub(super) struct Marks {
    period: u64,
    /// The present minute of the period, from 1, since a counter at 0 is no mark.
    minute: i64,
    current: Counter,
    previous: Counter,
    without_period: Counter,
}

impl Marks {
    /// The marks as if there were none. [`read_from`](Self::read_from) fills them in.
    pub(super) fn new(subject: &Subject, network: IpAddr, now: SystemTime) -> Self {
        let minutes = now.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() / 60;
        let period = minutes / PERIOD_MINUTES;
        let mark = |period| Counter::lookup(subject.familiar_key(network, period), now);
        Self {
            period,
            minute: (minutes % PERIOD_MINUTES).cast_signed() + 1,
            current: mark(Some(period)),
            previous: mark(Some(period.wrapping_sub(1))),
            without_period: mark(None),
        }
    }

    /// What to ask the store.
    pub(super) fn lookups(&self) -> [Counter; 3] {
        [&self.current, &self.previous, &self.without_period].map(Counter::clone)
    }

    pub(super) fn read_from(&mut self, answers: &[Counter]) {
        for mark in [&mut self.current, &mut self.previous, &mut self.without_period] {
            let answer = answers.iter().find(|answer| answer.key == mark.key);
            mark.value = answer.map_or(0, |answer| answer.value);
        }
    }

    pub(super) fn is_familiar(&self) -> bool {
        self.current.value > 0
            || self.previous.value >= self.minute
            || self.without_period.value > 0
    }

    /// The addition that notes a login now, unless one is noted for this minute. Logins that race
    /// each add it, which at worst keeps the client familiar to the end of the next period.
    pub(super) fn renewal(&self) -> Option<Counter> {
        let behind = self.minute - self.current.value;
        let end_of_next = UNIX_EPOCH + Duration::from_secs((self.period + 2) * PERIOD_MINUTES * 60);
        (behind > 0).then(|| Counter::mark(&self.current.key, behind, end_of_next))
    }
}
