//! What the login chain asks of a throttle, and what it tells it.

use std::time::Duration;

use async_trait::async_trait;

use crate::{ContainerKey, Identity, Result};

/// Decides whether a password may be tried just now. There is one for each login.
#[async_trait]
pub trait Gate: Send + Sync {
    /// `None` lets the password be tried on `target`; a duration says how long that must wait.
    async fn admit(&self, target: Target<'_>) -> Result<Option<Duration>>;

    /// Hears what a container has made of the password.
    fn report(&self, report: Report<'_>);
}

/// What a password is about to be tried on.
#[derive(Debug, Clone, Copy)]
pub enum Target<'a> {
    /// This account.
    Account(&'a Identity),
    /// Whoever has the typed handle in this container, which does not say whether anybody does.
    HiddenAccount(&'a ContainerKey),
}

/// What one container has made of a password.
#[derive(Debug, Clone, Copy)]
pub enum Report<'a> {
    /// It does not know the handle, or the password is wrong for what the gate admitted.
    TurnedDown,
    /// The password is wrong, and was tried without asking the gate.
    TriedUnasked,
    /// The password is this account's, whether or not that may log in.
    Right(&'a Identity),
}
