use std::{
    fmt,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use async_trait::async_trait;

use crate::{
    Account, Container, ContainerOptions, Error, ErrorKind, Identity, Passwords, Result, Secret,
    Strength, password::Outcome,
};

/// One login, as one container sees it.
pub struct Attempt<'a> {
    handle: &'a str,
    password: &'a Secret,
    container: &'a Container,
    passwords: &'a Passwords,
    gate: Option<&'a dyn Gate>,
    hashing: AtomicBool,
    paid: AtomicBool,
    throttled: OnceLock<Duration>,
}

/// A container's answer to an [`Attempt`].
#[derive(Debug)]
#[non_exhaustive]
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

/// Decides whether an account's password may be tried just now.
#[async_trait]
pub trait Gate: Send + Sync {
    /// `None` lets the attempt through; a duration says how long it must wait.
    async fn admit(&self, identity: &Identity) -> Result<Option<Duration>>;

    /// Hears that a container has turned the login down, so it was a guess however it ends.
    fn turned_down(&self);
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
            hashing: AtomicBool::new(false),
            paid: AtomicBool::new(false),
            throttled: OnceLock::new(),
        }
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
        let Some(gate) = self.gate else { return Ok(()) };
        match gate.admit(&self.container.identity(&account.id)).await? {
            None => Ok(()),
            Some(wait) => {
                self.throttled.get_or_init(|| wait);
                Err(Error::new(ErrorKind::Throttled, "too many failed logins"))
            }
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
        accounts.sort_by_key(|account| !account.active);
        let mut verdict = Ok(Verdict::WrongPassword);
        for account in accounts {
            self.admit(&account).await?;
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

    async fn matches(&self, account: &Account) -> Result<bool> {
        let Some(stored) = &account.stored_password else { return Ok(false) };
        let mode = self.container.options().password_encryption_mode;
        self.hashing.store(true, Relaxed);
        let outcome = self.passwords.verify(self.password, stored, mode).await;
        self.hashing.store(false, Relaxed);
        let outcome = outcome?;
        if let Outcome::Unusable(why) = &outcome {
            let identity = self.container.identity(&account.id);
            tracing::warn!(%identity, "login refused: the stored password {why}; set a new one");
        } else if self.passwords.strength(stored, mode) >= Strength::Slow {
            self.paid.store(true, Relaxed);
            self.container.set_decoy(stored);
        }
        Ok(outcome == Outcome::Match)
    }

    pub(crate) fn is_hashing(&self) -> bool {
        self.hashing.load(Relaxed)
    }

    /// Whether a slow hash was computed.
    pub(crate) fn paid(&self) -> bool {
        self.paid.load(Relaxed)
    }

    pub(crate) fn throttled(&self) -> Option<Duration> {
        self.throttled.get().copied()
    }
}

impl fmt::Debug for Attempt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attempt").field("container", self.container.key()).finish_non_exhaustive()
    }
}
