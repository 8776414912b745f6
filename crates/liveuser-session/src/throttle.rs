//! Limits guessing. An attempt is counted before it is tried and taken back if it was no guess, so
//! guesses sent side by side get no further than guesses sent in turn.

mod queue;

use std::{
    fmt,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use async_trait::async_trait;
use liveuser_core::{Gate, Identity, LoginError, Result};
use unicode_normalization::UnicodeNormalization;

use self::queue::{Place, Queues};
use crate::{
    Client, Clock, ThrottleOptions, key,
    store::{Counter, SessionStore},
};

/// How long a client that has logged in to an account is exempt from that account's own limit.
const FAMILIAR_FOR: Duration = Duration::from_secs(30 * 24 * 3600);
/// High, since a full memory store drops the lowest counters first.
const FAMILIAR: i64 = 1000;
const RESET: i64 = -1_000_000_000;

pub(crate) struct Throttle {
    store: Arc<dyn SessionStore>,
    clock: Arc<dyn Clock>,
    options: ThrottleOptions,
    queues: Queues,
}

/// One login's pass through the throttle. Unless it is settled, it counts as a failure.
pub struct Turn<'a> {
    throttle: &'a Throttle,
    /// The client's network, or nothing.
    client: String,
    /// What has been counted: the handle as typed, then each account that it led to.
    subjects: Mutex<Vec<String>>,
    turned_down: AtomicBool,
    places: Vec<Place<'a>>,
}

impl Throttle {
    pub(crate) fn new(
        store: Arc<dyn SessionStore>,
        clock: Arc<dyn Clock>,
        options: ThrottleOptions,
    ) -> Self {
        Self { store, clock, options, queues: Queues::default() }
    }

    pub(crate) fn options(&self) -> &ThrottleOptions {
        &self.options
    }

    /// The handle is counted whether or not anybody has it, so a refusal tells nothing.
    pub(crate) async fn begin(
        &self,
        handle: &str,
        client: &Client,
    ) -> Result<Turn<'_>, LoginError> {
        let client = client.network().map(|network| network.to_string()).unwrap_or_default();
        let mut turn = Turn {
            throttle: self,
            client,
            subjects: Mutex::default(),
            turned_down: AtomicBool::new(false),
            places: Vec::new(),
        };
        if !self.options.enabled {
            return Ok(turn);
        }
        // Stores ignore case, accents, width and spacing, so no such respelling gets new guesses.
        let letters = handle
            .chars()
            .take(1024)
            .nfkd()
            .filter(|c| c.is_alphanumeric() || c.is_ascii_graphic());
        let folded: String = letters.flat_map(char::to_uppercase).collect();

        let subject = key::digest(&["handle", &folded]);
        // Attempts under way count too. They queue, or a burst of right passwords would be refused.
        for (key, limit) in
            turn.limits(&subject, true).into_iter().filter(|(key, _)| *key != account_key(&subject))
        {
            turn.places.push(self.queues.enter(key, (limit as usize / 2).max(1)).await?);
        }
        match turn.count(subject, true).await? {
            Some(wait) => Err(LoginError::Throttled(wait)),
            None => Ok(turn),
        }
    }

    async fn add(
        &self,
        additions: impl IntoIterator<Item = (String, i64, Duration)>,
    ) -> Result<Vec<Counter>> {
        let now = self.clock.now();
        let additions: Vec<_> = additions
            .into_iter()
            .map(|(key, value, life)| Counter::new(key, value, now + life))
            .collect();
        if additions.is_empty() { Ok(additions) } else { self.store.count(&additions, now).await }
    }
}

impl Turn<'_> {
    /// Settles the attempt by how it went. Never fails: at worst the attempt stays counted.
    pub async fn settle(self, outcome: Result<&Identity, &LoginError>) {
        let subjects =
            std::mem::take(&mut *self.subjects.lock().unwrap_or_else(PoisonError::into_inner));
        let proven = match outcome {
            Ok(identity) => Some(key::owner(identity)),
            Err(LoginError::Inactive) => None,
            // A login that was cut short is still a guess once any container has had its say, or
            // has found an account to try it on.
            Err(LoginError::Unavailable(_) | LoginError::Throttled(_))
                if subjects.len() <= 1 && !self.turned_down.load(Relaxed) =>
            {
                None
            }
            Err(_) => return,
        };
        let (window, mut additions) = (self.throttle.options.window, Vec::new());
        for (index, subject) in subjects.iter().enumerate() {
            // A login wipes the slate of its own account alone, not of a namesake in another container.
            let own = proven.as_ref().is_some_and(|proven| index == 0 || subject == proven);
            let wiped = own.then(|| self.pair_key(subject));
            let keys = self.limits(subject, index == 0).into_iter().map(|(key, _)| key);
            additions.extend(
                keys.map(|key| (if wiped.as_ref() == Some(&key) { RESET } else { -1 }, key))
                    .map(|(by, key)| (key, by, window)),
            );
            additions.extend(
                (own && !self.client.is_empty())
                    .then(|| (self.familiar_key(subject), FAMILIAR, FAMILIAR_FOR)),
            );
        }
        if let Err(error) = self.throttle.add(additions).await {
            tracing::warn!("a login stays counted as a failure: {error}");
        }
    }

    /// Counts the attempt against `subject`, or says how long it must wait.
    async fn count(&self, subject: String, with_client: bool) -> Result<Option<Duration>> {
        let (limits, window) = (self.limits(&subject, with_client), self.throttle.options.window);
        let each = |value| limits.iter().map(move |(key, _)| (key.clone(), value, window));
        let counted = self.throttle.add(each(1)).await?;
        let mut over: Vec<_> = counted
            .iter()
            .zip(&limits)
            .filter(|(counter, (_, limit))| counter.value > (*limit).into())
            .map(|(counter, _)| counter)
            .collect();
        if over.iter().any(|counter| counter.key == account_key(&subject))
            && self.is_familiar(&subject).await?
        {
            over.retain(|counter| counter.key != account_key(&subject));
        }
        let Some(until) = over.iter().map(|counter| counter.resets_at).max() else {
            self.subjects.lock().unwrap_or_else(PoisonError::into_inner).push(subject);
            return Ok(None);
        };
        // What is turned away does not count, or one stranger could fill the account's own limit.
        self.throttle.add(each(-1)).await?;
        Ok(Some(until.duration_since(self.throttle.clock.now()).unwrap_or_default()))
    }

    async fn is_familiar(&self, subject: &str) -> Result<bool> {
        let peeked =
            self.throttle.add([(self.familiar_key(subject), 0, Duration::from_millis(1))]).await?;
        Ok(peeked.iter().any(|counter| counter.value > 0))
    }

    /// The counters that apply, with their limits.
    fn limits(&self, subject: &str, with_client: bool) -> Vec<(String, u32)> {
        let options = &self.throttle.options;
        let per_client =
            if with_client && !self.client.is_empty() { options.per_client } else { 0 };
        let all = [
            (self.pair_key(subject), options.per_account_and_client),
            (account_key(subject), options.per_account),
            (key::digest(&["client", &self.client]), per_client),
        ];
        all.into_iter().filter(|(_, limit)| *limit > 0).collect()
    }

    fn pair_key(&self, subject: &str) -> String {
        key::digest(&["pair", subject, &self.client])
    }

    fn familiar_key(&self, subject: &str) -> String {
        key::digest(&["familiar", subject, &self.client])
    }
}

/// Counting by account as well makes `joe`, `Joe` and his address share their guesses.
#[async_trait]
impl Gate for Turn<'_> {
    async fn admit(&self, identity: &Identity) -> Result<Option<Duration>> {
        let subject = key::owner(identity);
        let counted =
            self.subjects.lock().unwrap_or_else(PoisonError::into_inner).contains(&subject);
        if counted || !self.throttle.options.enabled {
            Ok(None)
        } else {
            self.count(subject, false).await
        }
    }

    fn turned_down(&self) {
        self.turned_down.store(true, Relaxed);
    }
}

impl fmt::Debug for Turn<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Turn").field("client", &self.client).finish_non_exhaustive()
    }
}

fn account_key(subject: &str) -> String {
    key::digest(&["account", subject])
}
