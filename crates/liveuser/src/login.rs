//! The path of a login: throttle, chain, hash upgrade, provisioning, mapping, events.

use liveuser_core::Authenticated;

use crate::{
    AccountUpdate, Client, Error, ErrorKind, Identity, LiveUser, LoginError, Secret, User,
};

impl LiveUser {
    /// Logs in with a handle and a password. In a server, prefer [`login_from`](Self::login_from).
    pub async fn login(
        &self,
        handle: &str,
        password: impl Into<Secret>,
    ) -> Result<User, LoginError> {
        self.login_from(&Client::default(), handle, password).await
    }

    /// Logs in for `client`, whose address lets the throttle tell the owner from a stranger.
    pub async fn login_from(
        &self,
        client: &Client,
        handle: &str,
        password: impl Into<Secret>,
    ) -> Result<User, LoginError> {
        let password = password.into();
        // Boxed, so that this large future is not part of every caller's.
        let user = Box::pin(async {
            let counted = self.0.sessions.throttle(handle, client).await?;
            let login = self.0.chain.authenticate(handle, &password, Some(&counted)).await;
            counted.settle(&password, login.as_ref().err()).await;

            let mut login = login?;
            self.upgrade_hash(&mut login, &password).await;
            self.admit(login).await
        });
        user.await.inspect_err(|error| self.0.events.login_failed(handle, error))
    }

    /// Logs in somebody whom your app has authenticated in another way, such as single sign-on.
    ///
    /// The account must exist and be active. No password is asked for.
    pub async fn login_trusted(&self, identity: &Identity) -> Result<User, LoginError> {
        let user = Box::pin(async { self.admit(self.0.chain.trust(identity).await?).await });
        user.await.inspect_err(|error| {
            self.0.events.login_failed(identity.auth_user_id().as_str(), error)
        })
    }

    /// The user `identity` as they are now, for an app that keeps its own sessions. This is no
    /// login, and raises no event. `None` if the account is gone or inactive.
    pub async fn user(&self, identity: &Identity) -> crate::Result<Option<User>> {
        let Some(account) = self.account(identity).await?.filter(|account| account.active) else {
            return Ok(None);
        };
        let rights = self.rights_in_step(identity, &account).await?;
        Ok(Some(User::from_login(identity.clone(), account, rights)))
    }

    /// Changes a user's own password, and ends all their sessions. `old` is throttled as a login is.
    ///
    /// A new password that is empty, too long or for a read-only container is
    /// [`LoginError::PasswordRefused`]. Start a new session for the `User` that is returned.
    pub async fn change_password(
        &self,
        client: &Client,
        user: &User,
        old: impl Into<Secret>,
        new: impl Into<Secret>,
    ) -> Result<User, LoginError> {
        let identity = user.identity();
        let old = old.into();
        let new = new.into();

        let counted = self.0.sessions.throttle(user.handle(), client).await?;
        let login = self.0.chain.confirm(identity, &old, Some(&counted)).await;
        counted.settle(&old, login.as_ref().err()).await;
        let mut login = login?;

        let stored = self.0.chain.hash_for(login.container, &new).await.map_err(refusal)?;
        let update = AccountUpdate::default().with_stored_password(stored);
        let admin = self.admin(&format!("{} ({identity})", user.handle()));
        admin.update_account(identity, &update).await.map_err(|error| match error.kind() {
            // These name the container and its columns, which are for the log.
            ErrorKind::Invalid => {
                tracing::warn!("a new password was refused: {error}");
                refusal(Error::invalid("it does not fit where passwords are stored"))
            }
            _ => refusal(error),
        })?;

        update.apply_to(&mut login.account);
        Ok(User::from_login(identity.clone(), login.account, self.rights_of(identity).await?))
    }

    async fn upgrade_hash(&self, login: &mut Authenticated<'_>, password: &Secret) {
        let Some(upgrade) = self.0.chain.upgrade_for(login, password).await else { return };
        match self.0.sessions.announce_upgrade(&login.identity(), &login.account, &upgrade).await {
            Ok(()) => upgrade.store(&mut login.account).await,
            Err(error) => tracing::warn!("a hash stays as it is until the next login: {error}"),
        }
    }

    async fn admit(&self, login: Authenticated<'_>) -> Result<User, LoginError> {
        let identity = login.identity();
        self.provision(login.container, &login.account).await?;
        let rights = self.rights_of(&identity).await?;
        login.record().await;
        self.0.events.login(&identity, rights.perm_user_id());
        Ok(User::from_login(identity, login.account, rights))
    }
}

/// Tells a new password that can never be stored from an outage.
fn refusal(error: Error) -> LoginError {
    match error.kind() {
        ErrorKind::Invalid => LoginError::PasswordRefused(error),
        ErrorKind::ReadOnly => {
            let refusal =
                Error::new(ErrorKind::ReadOnly, "this account's password cannot be changed here");
            LoginError::PasswordRefused(refusal.with_source(error))
        }
        _ => LoginError::Unavailable(error),
    }
}
