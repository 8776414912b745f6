use std::{fmt, sync::Arc, time::Duration};

/// A result whose error defaults to [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why something could not be done. The message says what, where and what to do, and holds no
/// secret.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
}

/// The class of an [`Error`], for code that reacts to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A store did not answer. Trying again later may work.
    Unavailable,
    /// The config is wrong, or a file or table that it names is missing or malformed.
    Config,
    /// An argument is malformed or does not fit its column.
    Invalid,
    /// A name or id refers to nothing.
    NotFound,
    /// A name refers to several things.
    Ambiguous,
    /// The change contradicts what is stored: a duplicate, a cycle, a deletion not approved.
    Conflict,
    /// The store cannot be changed.
    ReadOnly,
    /// The acting user may not do this.
    Forbidden,
    /// The backend does not offer this operation.
    Unsupported,
    /// A [`Gate`](crate::Gate) turned the login away.
    Throttled,
}

impl Error {
    /// An error of the given kind.
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string().into() }
    }

    /// An [`ErrorKind::Unavailable`] error.
    pub fn unavailable(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    /// An [`ErrorKind::Config`] error.
    pub fn config(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Config, message)
    }

    /// An [`ErrorKind::Invalid`] error.
    pub fn invalid(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// An [`ErrorKind::NotFound`] error.
    pub fn not_found(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::NotFound, message)
    }

    /// An [`ErrorKind::Conflict`] error.
    pub fn conflict(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Conflict, message)
    }

    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Puts `place` in front of the message.
    #[must_use]
    pub fn context(self, place: impl fmt::Display) -> Self {
        Self::new(self.kind, format_args!("{place}: {}", self.message))
    }
}

/// Why a login did not succeed.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum LoginError {
    /// The handle is unknown or the password is wrong. The two are never told apart.
    #[error("the handle or the password is wrong")]
    Failed,
    /// The password is right, and the account is disabled.
    #[error("the account is inactive")]
    Inactive,
    /// Too many logins failed. Holds the time until the next may be tried.
    #[error("too many failed logins; try again in {} s", .0.as_secs().max(1))]
    Throttled(Duration),
    /// A store could not answer, so nothing is known about the password.
    #[error(transparent)]
    Unavailable(#[from] Error),
}

impl LoginError {
    /// The word for this outcome in JSON, logs and metrics: `failed`, `inactive`, `throttled` or
    /// `unavailable`.
    pub fn status(&self) -> &'static str {
        match self {
            Self::Failed => "failed",
            Self::Inactive => "inactive",
            Self::Throttled(_) => "throttled",
            Self::Unavailable(_) => "unavailable",
        }
    }
}
