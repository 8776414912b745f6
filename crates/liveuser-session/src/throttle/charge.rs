//! Counting one login against limits, and taking that back.

use std::time::{Duration, SystemTime};

use liveuser_core::Result;

use super::{
    Throttle,
    familiar::Marks,
    subject::{Network, Subject},
};
use crate::store::Counter;

/// More than any counter holds, and none goes below 0.
const EVERYTHING: i64 = 1_000_000_000;

/// A counter, and the most that it may hold. A limit of 0 is off.
pub(super) struct Limit {
    pub(super) key: String,
    pub(super) most: u32,
}

/// One login, counted against one subject.
pub(super) struct Charge {
    pub(super) subject: Subject,
    /// The counters that went up by one, as they then stood.
    pair: Option<Counter>,
    strangers: Option<Counter>,
    /// The client's own counter, which goes up together with the handle's.
    pub(super) client: Option<Counter>,
    marks: Option<Marks>,
}

pub(super) enum Admission {
    Charged(Box<Charge>),
    /// A limit is reached, for this long. Nothing has been counted.
    Wait(Duration),
}

/// What becomes of a charge.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Settlement {
    /// It was a guess.
    Keep,
    /// It was no guess.
    Refund,
    /// The client has logged in: its earlier failures on this subject go too, and it is familiar.
    Forgive,
}

impl Throttle {
    /// Counts a login from `network` against `subject`, and against `per_client` if that is given.
    ///
    /// The client's own limits come first. What they turn away never touches the counter that all
    /// strangers share, and neither does a familiar client. So one client cannot fill it.
    pub(super) async fn charge(
        &self,
        subject: Subject,
        network: Network,
        per_client: Option<Limit>,
    ) -> Result<Admission> {
        let now = self.clock.now();
        let (counted_as, marks) = self.look_up(&subject, network, now).await?;
        let is_familiar = marks.as_ref().is_some_and(Marks::is_familiar);

        let pair =
            Limit { key: counted_as.pair_key(network), most: self.options.per_account_and_client };
        let strangers = Limit { key: counted_as.strangers_key(), most: self.options.per_account };

        let mut raised = Vec::new();
        let own: Vec<&Limit> = per_client.iter().chain([&pair]).collect();
        let mut until = self.raise(&own, now, &mut raised).await?;
        if until.is_none() && !is_familiar {
            until = self.raise(&[&strangers], now, &mut raised).await?;
        }

        if let Some(until) = until {
            let refunds: Vec<_> =
                raised.iter().filter_map(|counter| refund(counter, now)).collect();
            self.count(&refunds, now).await?;
            return Ok(Admission::Wait(until.duration_since(now).unwrap_or_default()));
        }

        let raised_for = |limit: &Limit| raised.iter().find(|one| one.key == limit.key).cloned();
        Ok(Admission::Charged(Box::new(Charge {
            subject,
            pair: raised_for(&pair),
            strangers: raised_for(&strangers),
            client: per_client.as_ref().and_then(raised_for),
            marks,
        })))
    }

    /// Under which name `subject` is counted just now, and the client's marks on it.
    async fn look_up(
        &self,
        subject: &Subject,
        network: Network,
        now: SystemTime,
    ) -> Result<(Subject, Option<Marks>)> {
        let mut marks = network.map(|network| Marks::new(subject, network, now));
        let mut lookups = vec![Counter::lookup(subject.lifts_key(), now)];
        lookups.extend(marks.iter().flat_map(Marks::lookups));

        let answers = self.count(&lookups, now).await?;
        if let Some(marks) = &mut marks {
            marks.read_from(&answers);
        }
        let counted_as =
            answers.first().map_or_else(|| subject.clone(), |lifts| subject.after(lifts));
        Ok((counted_as, marks))
    }

    /// Adds one to each counter, which joins `raised`. If any is then over its limit, says until when.
    async fn raise(
        &self,
        limits: &[&Limit],
        now: SystemTime,
        raised: &mut Vec<Counter>,
    ) -> Result<Option<SystemTime>> {
        let limits: Vec<_> = limits.iter().filter(|limit| limit.most > 0).collect();
        let resets_at = now + self.options.window;
        let additions: Vec<_> =
            limits.iter().map(|limit| Counter::new(&limit.key, 1, resets_at)).collect();

        let counters = self.count(&additions, now).await?;
        let over = counters.iter().zip(limits).filter(|(one, limit)| one.value > limit.most.into());
        let until = over.map(|(counter, _)| counter.resets_at).max();
        raised.extend(counters);
        Ok(until)
    }
}

impl Charge {
    /// The additions that settle it. The client's counter is not among them.
    pub(super) fn settle(&self, settlement: Settlement, now: SystemTime) -> Vec<Counter> {
        let pair = self.pair.as_ref().and_then(|counter| refund(counter, now));
        let strangers = self.strangers.as_ref().and_then(|counter| refund(counter, now));

        match settlement {
            Settlement::Keep => Vec::new(),
            Settlement::Refund => pair.into_iter().chain(strangers).collect(),
            Settlement::Forgive => {
                let wiped = pair.map(|pair| Counter { value: -EVERYTHING, ..pair });
                let mark = self.marks.as_ref().and_then(Marks::renewal);
                wiped.into_iter().chain(strangers).chain(mark).collect()
            }
        }
    }
}

/// Takes back what raised `counter`. Once its window is over, that would take back another's guess.
pub(super) fn refund(counter: &Counter, now: SystemTime) -> Option<Counter> {
    (now < counter.resets_at).then(|| Counter::new(&counter.key, -1, counter.resets_at))
}
