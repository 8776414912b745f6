use std::{ops::Deref, sync::Arc};

use liveuser_session::Session;

use crate::{Account, Identity, Rights};

/// Somebody who has logged in, with their [`Rights`] at that moment, to which it dereferences.
///
/// Keep a session token or an [`Identity`] between requests, not this.
#[derive(Debug, Clone)]
pub struct User {
    origin: Origin,
    rights: Rights,
}

#[derive(Debug, Clone)]
enum Origin {
    Login(Arc<(Identity, Account)>),
    Session(Arc<Session>),
}

impl User {
    pub(crate) fn from_login(identity: Identity, account: Account, rights: Rights) -> Self {
        Self { origin: Origin::Login(Arc::new((identity, account))), rights }
    }

    pub(crate) fn from_session(session: Arc<Session>, rights: Rights) -> Self {
        Self { origin: Origin::Session(session), rights }
    }

    /// Who they are.
    pub fn identity(&self) -> &Identity {
        match &self.origin {
            Origin::Login(login) => &login.0,
            Origin::Session(session) => session.identity(),
        }
    }

    /// Their account, with its properties.
    pub fn account(&self) -> &Account {
        match &self.origin {
            Origin::Login(login) => &login.1,
            Origin::Session(session) => session.account(),
        }
    }

    /// Their handle. Another container may have the same one.
    pub fn handle(&self) -> &str {
        &self.account().handle
    }

    /// The [id](crate::SessionInfo::id) of the session that they came by, if they came by one.
    pub fn session_id(&self) -> Option<&str> {
        match &self.origin {
            Origin::Login(_) => None,
            Origin::Session(session) => Some(session.id()),
        }
    }
}

impl Deref for User {
    type Target = Rights;

    #[inline]
    fn deref(&self) -> &Rights {
        &self.rights
    }
}
