use std::{
    fmt,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use async_trait::async_trait;
use liveuser_core::{ContainerKey, Gate, LoginError, Report, Result, Secret, Target};

use super::{
    Throttle,
    charge::{Admission, Charge, Limit, Settlement, refund},
    queue::Place,
    subject::{Network, Subject, client_key},
};

/// One login's pass through the throttle. Unless it is settled, it counts as a failure.
pub struct CountedLogin<'a> {
    throttle: &'a Throttle,
    network: Network,
    /// `None` while the throttle is off.
    handle: Option<Box<Charge>>,
    spelling: Subject,
    tried: Mutex<Tried>,
    _places: Vec<Place<'a>>,
}

/// What the password has met so far.
#[derive(Default)]
struct Tried {
    progress: Progress,
    accounts: Vec<Charge>,
    /// Accounts that may not exist. Every login that passes such a container has one, so they do not
    /// count against the client.
    hidden_accounts: Vec<Charge>,
    /// Whose password it turned out to be, under each name that this account can be charged by.
    proven: Vec<Subject>,
}

#[derive(Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Progress {
    #[default]
    Untried,
    TurnedDown,
    /// Only the handle's counters know of this guess.
    TriedUnasked,
}

/// What a login turned out to be.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    /// It was cut short before anything could be learned from it.
    NoGuess,
    Guess,
    /// The password is right, and that did not let the client in.
    RightPassword,
    LoggedIn,
}

impl<'a> CountedLogin<'a> {
    pub(super) async fn begin(
        throttle: &'a Throttle,
        handle: &str,
        network: Network,
    ) -> Result<Self, LoginError> {
        let options = &throttle.options;
        let mut login = Self {
            throttle,
            network,
            handle: None,
            spelling: Subject::spelling(handle),
            tried: Mutex::default(),
            _places: Vec::new(),
        };
        if !options.enabled {
            return Ok(login);
        }

        let subject = Subject::handle(handle);
        let pair = Limit { key: subject.pair_key(network), most: options.per_account_and_client };
        let per_client =
            network.map(|network| Limit { key: client_key(network), most: options.per_client });

        // Logins under way count too. They queue, or a burst of right passwords would be refused.
        for limit in [&pair].into_iter().chain(&per_client).filter(|limit| limit.most > 0) {
            let at_once = (limit.most as usize / 2).max(1);
            login._places.push(throttle.queues.enter(limit.key.clone(), at_once).await?);
        }

        match throttle.charge(subject, network, per_client).await? {
            Admission::Charged(charge) => login.handle = Some(charge),
            Admission::Wait(wait) => return Err(LoginError::Throttled(wait)),
        }
        Ok(login)
    }

    /// Settles the login by how it went. Never fails: at worst it stays counted.
    pub async fn settle(self, password: &Secret, refusal: Option<&LoginError>) {
        let Some(handle) = &self.handle else { return };
        let tried = std::mem::take(&mut *self.tried());
        let ending = tried.ending(refusal);
        let now = self.throttle.clock.now();

        let mut additions = handle.settle(tried.settlement_of_handle(ending), now);
        let mut settle_account = |account: &Charge| {
            let Throttle { repeats, options, .. } = self.throttle;
            let settlement = match ending {
                Ending::NoGuess | Ending::Guess => Settlement::Keep,
                Ending::LoggedIn if tried.proven.contains(&account.subject) => Settlement::Forgive,
                _ if tried.proven.contains(&account.subject) => Settlement::Refund,
                _ if repeats.is_repeat(&account.subject, password, now, options.window) => {
                    Settlement::Refund
                }
                _ => Settlement::Keep,
            };
            additions.extend(account.settle(settlement, now));
            settlement
        };

        let mut was_a_guess = ending == Ending::Guess || tried.progress == Progress::TriedUnasked;
        for account in &tried.accounts {
            was_a_guess |= settle_account(account) == Settlement::Keep;
        }
        for account in &tried.hidden_accounts {
            settle_account(account);
        }
        if !was_a_guess {
            additions.extend(handle.client.as_ref().and_then(|counter| refund(counter, now)));
        }

        if let Err(error) = self.throttle.count(&additions, now).await {
            tracing::warn!("a login stays counted as a failure: {error}");
        }
    }

    /// What stands for an account that `container` will not show. If its look-alikes shared the one
    /// count, the owner of one could wipe it. If each spelling had only its own, there would be no
    /// end of them on a server that ignores accents.
    fn hidden_subjects(&self, handle: &Charge, container: &ContainerKey) -> [Subject; 2] {
        [&self.spelling, &handle.subject].map(|subject| subject.hidden_in(container))
    }

    fn tried(&self) -> MutexGuard<'_, Tried> {
        self.tried.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[async_trait]
impl Gate for CountedLogin<'_> {
    async fn admit(&self, target: Target<'_>) -> Result<Option<Duration>> {
        let Some(handle) = &self.handle else { return Ok(None) };
        let subjects = match target {
            Target::Account(identity) => vec![Subject::account(identity)],
            Target::HiddenAccount(container) => self.hidden_subjects(handle, container).into(),
        };

        for subject in subjects {
            if self.tried().has_charged(&subject) {
                continue;
            }
            let charge = match self.throttle.charge(subject, self.network, None).await? {
                Admission::Charged(charge) => *charge,
                Admission::Wait(wait) => return Ok(Some(wait)),
            };
            match target {
                Target::Account(_) => self.tried().accounts.push(charge),
                Target::HiddenAccount(_) => self.tried().hidden_accounts.push(charge),
            }
        }
        Ok(None)
    }

    fn report(&self, report: Report<'_>) {
        let Some(handle) = &self.handle else { return };
        let mut tried = self.tried();
        match report {
            Report::TurnedDown => tried.progress = tried.progress.max(Progress::TurnedDown),
            Report::TriedUnasked => tried.progress = Progress::TriedUnasked,
            Report::Right(identity) => {
                tried.proven = self.hidden_subjects(handle, identity.container()).into();
                tried.proven.push(Subject::account(identity));
            }
        }
    }
}

impl fmt::Debug for CountedLogin<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CountedLogin").field("network", &self.network).finish_non_exhaustive()
    }
}

impl Tried {
    fn has_charged(&self, subject: &Subject) -> bool {
        self.accounts.iter().chain(&self.hidden_accounts).any(|charge| charge.subject == *subject)
    }

    fn ending(&self, refusal: Option<&LoginError>) -> Ending {
        let met_an_account = !self.accounts.is_empty()
            || !self.hidden_accounts.is_empty()
            || self.progress == Progress::TriedUnasked;

        match refusal {
            None => Ending::LoggedIn,
            Some(_) if !self.proven.is_empty() => Ending::RightPassword,
            Some(_) if met_an_account => Ending::Guess,
            Some(LoginError::Throttled(_)) => Ending::NoGuess,
            // During an outage an unknown handle must count as a known one does.
            Some(LoginError::Unavailable(_)) if self.progress == Progress::Untried => {
                Ending::NoGuess
            }
            Some(_) => Ending::Guess,
        }
    }

    fn settlement_of_handle(&self, ending: Ending) -> Settlement {
        match ending {
            Ending::Guess => Settlement::Keep,
            _ if self.progress == Progress::TriedUnasked => Settlement::Keep,
            Ending::NoGuess | Ending::RightPassword => Settlement::Refund,
            Ending::LoggedIn => Settlement::Forgive,
        }
    }
}
