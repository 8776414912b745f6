mod argon;
#[cfg(feature = "foreign-hashes")]
mod foreign;
mod mode;

use std::{fmt, sync::Arc};

pub use mode::PasswordMode;
use tokio::sync::Semaphore;

use crate::{Error, Result, Secret};

pub(crate) const MAX_PASSWORD_BYTES: usize = 1024;

/// Hashes that may be running or waiting. More are turned away, so a flood has bounded memory.
const MAX_PENDING: usize = 1024;

/// Verifies and writes passwords, off the async threads and a few at a time.
#[derive(Clone)]
pub struct Passwords {
    schemes: Vec<Arc<dyn PasswordScheme>>,
    running: Arc<Semaphore>,
    pending: Arc<Semaphore>,
}

/// A format of stored password that names itself, as `$2y$…` does.
pub trait PasswordScheme: Send + Sync + 'static {
    /// Whether `stored` is in this format.
    fn recognizes(&self, stored: &str) -> bool;

    /// Fails if `stored` is malformed or asks for unreasonable work. Must be quick.
    ///
    /// The message completes "the stored password …" and must not quote it.
    fn check(&self, _stored: &str) -> Result<()> {
        Ok(())
    }

    /// Whether `password` gives `stored`, compared in constant time. Runs on a blocking thread.
    fn verify(&self, password: &[u8], stored: &str) -> bool;

    /// How well `stored` resists guessing.
    fn strength(&self, _stored: &str) -> Strength {
        Strength::Slow
    }
}

/// How well a stored password resists guessing, from worst to best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Strength {
    /// No password matches it: it is malformed, too costly or of an unknown scheme.
    Unusable,
    /// Plain text or a fast digest.
    Weak,
    /// A deliberately slow hash.
    Slow,
    /// Argon2id, at least as costly as what we write.
    Current,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Match,
    Mismatch,
    Unusable(String),
}

impl Passwords {
    /// The length of the Argon2id hashes that we write.
    pub const HASH_WIDTH: usize = 97;

    /// The built-in schemes, with at most `threads` hashes running at once.
    pub fn new(threads: usize) -> Self {
        let argon: Arc<dyn PasswordScheme> = Arc::new(argon::Argon);
        let schemes = std::iter::once(argon);
        #[cfg(feature = "foreign-hashes")]
        let schemes = schemes.chain(foreign::schemes());
        Self {
            schemes: schemes.collect(),
            running: Arc::new(Semaphore::new(threads.clamp(1, MAX_PENDING))),
            pending: Arc::new(Semaphore::new(MAX_PENDING)),
        }
    }

    /// Adds a scheme, which is asked before those already there.
    pub fn register(&mut self, scheme: impl PasswordScheme) {
        self.schemes.insert(0, Arc::new(scheme));
    }

    /// The value to store for `password` in `mode`.
    pub async fn hash(&self, password: &Secret, mode: PasswordMode) -> Result<Secret> {
        let text = password.expose();
        if text.len() > MAX_PASSWORD_BYTES {
            return Err(Error::invalid(format_args!(
                "a password has at most {MAX_PASSWORD_BYTES} bytes"
            )));
        }
        if mode == PasswordMode::Plain && (self.scheme(text).is_some() || names_a_scheme(text)) {
            return Err(Error::invalid(
                "in plain mode this password would be read back as a hash; choose another",
            ));
        }
        if let Some(stored) = mode.digest(text) {
            return Ok(stored);
        }
        let password = password.clone();
        self.run(move || argon::hash(password.expose().as_bytes())).await?
    }

    /// Rates `stored` without hashing anything.
    pub fn strength(&self, stored: &Secret, mode: PasswordMode) -> Strength {
        let stored = stored.expose();
        match self.scheme(stored) {
            Some(scheme) if scheme.check(stored.trim()).is_ok() => scheme.strength(stored.trim()),
            None if !names_a_scheme(stored) && mode.reads(stored) => Strength::Weak,
            _ => Strength::Unusable,
        }
    }

    pub(crate) async fn verify(
        &self,
        password: &Secret,
        stored: &Secret,
        mode: PasswordMode,
    ) -> Result<Outcome> {
        let text = stored.expose();
        let matched = match self.scheme(text) {
            Some(scheme) => {
                if let Err(why) = scheme.check(text.trim()) {
                    return Ok(Outcome::Unusable(why.to_string()));
                }
                let (scheme, password, stored) = (scheme.clone(), password.clone(), stored.clone());
                self.run(move || {
                    scheme.verify(password.expose().as_bytes(), stored.expose().trim())
                })
                .await?
            }
            None if names_a_scheme(text) => {
                return Err(Error::config(
                    "the stored password names a scheme that this build cannot verify; enable \
                     the feature `foreign-hashes`, register the scheme or set a new password",
                ));
            }
            None if mode.reads(text) => mode.matches(password.expose(), text),
            None => return Ok(Outcome::Unusable(format!("is not in the mode {mode}"))),
        };
        Ok(if matched { Outcome::Match } else { Outcome::Mismatch })
    }

    /// A value that costs as much to verify as one that we write.
    pub(crate) fn decoy() -> Secret {
        argon::decoy()
    }

    fn scheme(&self, stored: &str) -> Option<&Arc<dyn PasswordScheme>> {
        self.schemes.iter().find(|scheme| scheme.recognizes(stored.trim()))
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let busy = || Error::unavailable("too many logins are waiting to be hashed; try again");
        let pending = self.pending.clone().try_acquire_owned().map_err(|_| busy())?;
        let running = self.running.clone().acquire_owned().await.map_err(|_| busy())?;
        // The permits go with the work, which outlives a caller that gives up.
        let task = tokio::task::spawn_blocking(move || {
            let _permits = (pending, running);
            work()
        });
        task.await.map_err(|_| Error::unavailable("a password scheme panicked"))
    }
}

impl Default for Passwords {
    /// One hash at a time per core, up to eight.
    fn default() -> Self {
        Self::new(std::thread::available_parallelism().map_or(1, usize::from).min(8))
    }
}

impl fmt::Debug for Passwords {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Passwords").field("schemes", &self.schemes.len()).finish_non_exhaustive()
    }
}

/// Whether `stored` starts as hashes do. Such a value is never read as plain text, even where its
/// scheme is unknown, or the hash itself would serve as the password.
fn names_a_scheme(stored: &str) -> bool {
    let stored = stored.trim();
    let tagged = |open: char, close: char| {
        let tag = stored.strip_prefix(open).and_then(|rest| rest.split_once(close));
        tag.is_some_and(|(tag, rest)| {
            let word = tag.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_');
            word && !tag.is_empty() && rest.len() >= 13
        })
    };
    let django = ["pbkdf2_", "sha1$", "md5$", "argon2$", "bcrypt$", "bcrypt_sha256$", "scrypt$"];
    tagged('$', '$')
        || tagged('{', '}')
        || (django.iter().any(|name| stored.starts_with(name)) && stored.matches('$').count() >= 2)
}
