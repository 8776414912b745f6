use std::{
    fmt,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
    time::Duration,
};

use crate::{
    Account, Container, ContainerOptions, Error, ErrorKind, Gate, Passwords, Result, Secret,
    Strength, Target,
    password::{Outcome, Stored},
};

/// One login, as one container sees it.
pub struct Attempt<'a> {
    handle: &'a str,
    password: &'a Secret,
    container: &'a Container,
    passwords: &'a Passwords,
    gate: Option<&'a dyn Gate>,
    trace: Arc<Mutex<Trace>>,
    /// Set once a stored password has turned out to be a hash that nothing here reads.
    unknown_format: Arc<OnceLock<Error>>,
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
        Self {
            handle,
            password,
            container,
            passwords,
            gate,
            trace: Arc::default(),
            unknown_format: Arc::default(),
        }
    }

    /// The same attempt, under another spelling of its handle.
    pub(crate) fn with_handle<'b>(&'b self, handle: &'b str) -> Attempt<'b> {
        let trace = self.trace.clone();
        Attempt { handle, trace, unknown_format: self.unknown_format.clone(), ..*self }
    }

    /// The handle: not empty, at most 512 bytes, and free of control characters. It is as typed,
    /// unless the container stores it in another letter case or Unicode form that counts as the same.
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
        self.container.pass_over_barred(&mut accounts);
        if accounts.is_empty() {
            return Ok(Verdict::UnknownHandle);
        }
        if accounts.len() > self.most_accounts() {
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

    /// How many accounts may share the handle.
    pub(crate) fn most_accounts(&self) -> usize {
        if self.options().allow_duplicate_handles { MAX_DUPLICATES } else { 1 }
    }

    pub(crate) fn unknown_format(&self) -> Option<Error> {
        self.unknown_format.get().cloned()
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
        let mode = self.options().password_encryption_mode;
        let salts = self.options().password_salt.as_ref().map(|field| account.values_of(field));
        let salt = salts.and_then(|salts| salts.first().copied()).unwrap_or_default();

        self.trace().is_hashing = true;
        let outcome =
            self.passwords.verify(self.password, Stored { value: stored, mode, salt }).await;
        self.trace().is_hashing = false;

        let outcome = outcome?;
        match &outcome {
            Outcome::Unusable(why) => {
                let identity = self.container.identity(&account.id);
                tracing::warn!(%identity, "login refused: the stored password {why}; set a new one");
            }
            // The login goes on, since a namesake in a later container may be meant.
            Outcome::UnknownFormat => {
                let why = match cfg!(feature = "foreign-hashes") {
                    true => {
                        "the stored password is in an unknown format; register its scheme or set a new password"
                    }
                    false => {
                        "the stored password is in a format that this build cannot verify; enable the \
                              feature `foreign-hashes`, register its scheme or set a new password"
                    }
                };
                let place = format!("{}: account {:?}", self.container, account.id.as_str());
                self.unknown_format.get_or_init(|| Error::config(why).context(place));
            }
            _ if self.passwords.strength(stored, mode) >= Strength::Slow => {
                self.trace().ran_slow_hash = true;
                self.container.set_decoy(stored);
            }
            _ => {}
        }
        Ok(outcome == Outcome::Match)
    }
}

impl fmt::Debug for Attempt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attempt").field("container", self.container.key()).finish_non_exhaustive()
    }
}
