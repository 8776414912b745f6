use std::{
    fmt,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use crate::{
    Account, Container, ContainerOptions, Error, ErrorKind, Gate, Passwords, Result, Secret,
    Strength, Target, password::Outcome,
};

/// One login, as one container sees it.
pub struct Attempt<'a> {
    handle: &'a str,
    password: &'a Secret,
    container: &'a Container,
    passwords: &'a Passwords,
    gate: Option<&'a dyn Gate>,
    trace: Mutex<Trace>,
}

/// What has happened in an attempt, beyond what its verdict says.
#[derive(Clone, Copy, Default)]
pub(crate) struct Trace {
    /// The latest, where duplicates are tried in turn.
    pub(crate) gate: GateAnswer,
    pub(crate) is_hashing: bool,
    pub(crate) ran_slow_hash: bool,
    pub(crate) held_back: Option<HeldBack>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum GateAnswer {
    #[default]
    NotAsked,
    Admitted,
    HeldBack,
}

/// The gate has kept the password from an account.
#[derive(Clone, Copy)]
pub(crate) struct HeldBack {
    pub(crate) wait: Duration,
    pub(crate) account: Untried,
}

/// What is known of an account that was held back.
#[derive(Clone, Copy)]
pub(crate) enum Untried {
    Active,
    Inactive,
    MayNotExist,
}

/// A container's answer to an [`Attempt`].
#[derive(Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "backends build it, and there is one per login")]
pub enum Verdict {
    /// The password is this account's. The account may still be inactive.
    Accepted(Account),
    /// The handle is known, and the password is not its password.
    WrongPassword,
    /// No account has the handle.
    UnknownHandle,
    /// Several accounts have the handle where only one may. This ends the login.
    DuplicateHandle,
}

/// With `allow_duplicate_handles`, one login costs a hash per account. This bounds that.
const MAX_DUPLICATES: usize = 32;

impl<'a> Attempt<'a> {
    pub(crate) fn new(
        handle: &'a str,
        password: &'a Secret,
        container: &'a Container,
        passwords: &'a Passwords,
        gate: Option<&'a dyn Gate>,
    ) -> Self {
        Self { handle, password, container, passwords, gate, trace: Mutex::default() }
    }

    /// The handle as typed: not empty, at most 512 bytes, and free of control characters.
    pub fn handle(&self) -> &str {
        self.handle
    }

    /// The password as typed.
    pub fn password(&self) -> &Secret {
        self.password
    }

    /// The settings of the container that is being asked.
    pub fn options(&self) -> &ContainerOptions {
        self.container.options()
    }

    /// Counts this attempt against `account`. Fails if the account is throttled: pass that error on.
    pub async fn admit(&self, account: &Account) -> Result<()> {
        let identity = self.container.identity(&account.id);
        let account = if account.active { Untried::Active } else { Untried::Inactive };
        match self.ask_gate(Target::Account(&identity)).await? {
            None => Ok(()),
            Some(wait) => Err(self.hold_back(HeldBack { wait, account })),
        }
    }

    /// As [`admit`](Self::admit), for a source that is about to try the password without knowing
    /// whether anybody has the handle.
    pub async fn admit_hidden(&self) -> Result<()> {
        match self.ask_gate(Target::HiddenAccount(self.container.key())).await? {
            None => Ok(()),
            Some(wait) => Err(self.hold_back(HeldBack { wait, account: Untried::MayNotExist })),
        }
    }

    /// Compares the password with those stored in `accounts`, the accounts that have the handle.
    pub async fn verify(&self, accounts: Vec<Account>) -> Result<Verdict> {
        self.verify_with(accounts, |account| async move { self.matches(&account).await }).await
    }

    /// As [`verify`](Self::verify), for a source that checks passwords itself: `is_right` says
    /// whether the password is that account's.
    pub async fn verify_with<F>(
        &self,
        mut accounts: Vec<Account>,
        is_right: impl Fn(Account) -> F,
    ) -> Result<Verdict>
    where
        F: Future<Output = Result<bool>>,
    {
        let most =
            if self.container.options().allow_duplicate_handles { MAX_DUPLICATES } else { 1 };
        if accounts.is_empty() {
            return Ok(Verdict::UnknownHandle);
        }
        if accounts.len() > most {
            return Ok(Verdict::DuplicateHandle);
        }

        // Where two accounts share handle and password, the active one is meant.
        accounts.iter_mut().for_each(|account| self.container.apply_options(account));
        accounts.sort_by_key(|account| !account.active);

        let mut verdict = Ok(Verdict::WrongPassword);
        for account in accounts {
            match self.admit(&account).await {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::Throttled => {
                    verdict = Err(error);
                    continue;
                }
                Err(error) => return Err(error),
            }
            match is_right(account.clone()).await {
                Ok(true) => return Ok(Verdict::Accepted(account)),
                Ok(false) => {}
                Err(error) => {
                    verdict = Err(error.context(format_args!("account {:?}", account.id.as_str())))
                }
            }
        }
        verdict
    }

    pub(crate) fn trace(&self) -> MutexGuard<'_, Trace> {
        self.trace.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn ask_gate(&self, target: Target<'_>) -> Result<Option<Duration>> {
        self.trace().gate = GateAnswer::Admitted;
        match self.gate {
            Some(gate) => gate.admit(target).await,
            None => Ok(None),
        }
    }

    fn hold_back(&self, held_back: HeldBack) -> Error {
        let mut trace = self.trace();
        trace.gate = GateAnswer::HeldBack;
        trace.held_back = Some(held_back);
        Error::new(ErrorKind::Throttled, "too many failed logins")
    }

    async fn matches(&self, account: &Account) -> Result<bool> {
        let Some(stored) = &account.stored_password else { return Ok(false) };
        let mode = self.container.options().password_encryption_mode;

        self.trace().is_hashing = true;
        let outcome = self.passwords.verify(self.password, stored, mode).await;
        self.trace().is_hashing = false;

        let outcome = outcome?;
        if let Outcome::Unusable(why) = &outcome {
            let identity = self.container.identity(&account.id);
            tracing::warn!(%identity, "login refused: the stored password {why}; set a new one");
        } else if self.passwords.strength(stored, mode) >= Strength::Slow {
            self.trace().ran_slow_hash = true;
            self.container.set_decoy(stored);
        }
        Ok(outcome == Outcome::Match)
    }
}

impl fmt::Debug for Attempt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attempt").field("container", self.container.key()).finish_non_exhaustive()
    }
}
