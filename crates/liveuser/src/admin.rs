mod new_user;

use std::ops::Deref;

use liveuser_perm::{AuditChange, PermAdmin};
pub use new_user::NewUser;
use serde_json::{Value, json};

use crate::{
    Account, AccountQuery, AccountUpdate, ContainerKey, Error, ErrorKind, Identity, LiveUser,
    PermType, PermUserId, Result, Secret,
};

/// Changes to accounts, and through [`PermAdmin`], to which it dereferences, to everything else.
///
/// Get one from [`LiveUser::admin`] or [`LiveUser::admin_as`].
#[derive(Debug, Clone)]
pub struct Admin {
    auth: LiveUser,
    perm: PermAdmin,
}

impl Admin {
    pub(crate) fn new(auth: LiveUser, perm: PermAdmin) -> Self {
        Self { auth, perm }
    }

    pub(crate) fn auth(&self) -> &LiveUser {
        &self.auth
    }

    /// Allows a change of several rows on tables that cannot roll back, such as MyISAM's.
    #[must_use]
    pub fn allow_non_atomic(self) -> Self {
        Self { perm: self.perm.allow_non_atomic(), ..self }
    }

    /// One page of the accounts in `container`.
    pub async fn accounts(
        &self,
        container: &ContainerKey,
        query: &AccountQuery,
    ) -> Result<Vec<Account>> {
        self.authority().await?;
        self.auth.container(container)?.list(query).await
    }

    /// Changes an account. Disabling it or changing its stored password ends its sessions.
    pub async fn update_account(&self, identity: &Identity, update: &AccountUpdate) -> Result<()> {
        let before = self.authorize(identity, update.active == Some(false)).await?;
        update.handle.as_deref().map(Account::check_handle).transpose()?;
        let container = self.auth.container(identity.container())?;
        let unique = !container.options().allow_duplicate_handles;
        container
            .bounded(container.writer()?.update(identity.auth_user_id(), update, unique))
            .await?;
        let mut after = before.clone();
        update.apply_to(&mut after);
        let (old, mut new) =
            (audited(identity, &before, update), audited(identity, &after, update));
        if let (Some(columns), Some(_)) = (new.as_object_mut(), &update.stored_password) {
            columns.insert("passwd".into(), "(changed)".into());
        }
        let ends_sessions = update.active == Some(false) || update.stored_password.is_some();
        self.conclude(
            identity,
            format!("update {identity}"),
            AuditChange::new("users", old, new),
            ends_sessions,
        )
        .await
    }

    /// Sets a password, in the form that the container stores, and ends the account's sessions.
    pub async fn set_password(
        &self,
        identity: &Identity,
        password: impl Into<Secret>,
    ) -> Result<()> {
        let password = password.into();
        self.authorize(identity, false).await?;
        let stored = self
            .auth
            .0
            .chain
            .hash_for(self.auth.container(identity.container())?, &password)
            .await?;
        self.update_account(identity, &AccountUpdate::default().with_stored_password(stored)).await
    }

    /// Enables an account, or disables it and ends its sessions.
    pub async fn set_account_active(&self, identity: &Identity, active: bool) -> Result<()> {
        self.update_account(identity, &AccountUpdate::default().with_active(active)).await
    }

    /// Deletes an account, its permission user and its sessions.
    pub async fn remove_user(&self, identity: &Identity) -> Result<()> {
        let account = self.authorize(identity, true).await?;
        let container = self.auth.container(identity.container())?;
        let writer = container.writer()?;
        // The mapping goes first. Cut short, this leaves an account without rights, never rights
        // that wait for the next account with that id.
        let mapped = self.perm_user(identity).await?;
        if let Some(user) = &mapped {
            self.perm.unlink(user.id).await?;
        }
        let removed = container.bounded(writer.remove(identity.auth_user_id())).await;
        removed.map_err(|error| {
            if mapped.is_some() {
                error.context("the mapping is gone, and the account is still there")
            } else {
                error
            }
        })?;
        let change = AuditChange::new(
            "users",
            audited(identity, &account, &AccountUpdate::default()),
            Value::Null,
        );
        self.conclude(identity, format!("remove {identity}"), change, true).await
    }

    /// Ends the sessions and remember-me tokens of `identity`, and says how many there were.
    pub async fn end_sessions(&self, identity: &Identity) -> Result<usize> {
        self.authorize(identity, false).await?;
        let ended = self.auth.end_sessions(identity).await?;
        let change = AuditChange::new("sessions", json!({ "count": ended }), json!({ "count": 0 }));
        self.conclude(identity, format!("end the sessions of {identity}"), change, false)
            .await
            .map(|()| ended)
    }

    /// Ends one entry of [`LiveUser::sessions_of`].
    pub async fn end_session(&self, identity: &Identity, id: &str) -> Result<()> {
        self.authorize(identity, false).await?;
        self.auth.end_session(identity, id).await?;
        let change = AuditChange::new("sessions", json!({ "id": id }), Value::Null);
        self.conclude(identity, format!("end a session of {identity}"), change, false).await
    }

    /// Moves `user`, with id, groups and rights, to the existing account `identity`, as when a
    /// contractor is hired. The old account stays, unmapped.
    pub async fn move_user(&self, user: PermUserId, identity: &Identity) -> Result<()> {
        let account = self.authorize(identity, false).await?;
        if !account.active {
            self.keep_a_master(user).await?;
        }
        self.perm.move_user(user, identity).await
    }

    /// Sets a user's rank.
    pub async fn set_perm_type(&self, user: PermUserId, perm_type: PermType) -> Result<bool> {
        if perm_type != PermType::MasterAdmin {
            self.keep_a_master(user).await?;
        }
        self.perm.set_perm_type(user, perm_type).await
    }

    /// Deletes a permission user with their grants and memberships. The account stays.
    pub async fn unlink(&self, user: PermUserId) -> Result<()> {
        self.keep_a_master(user).await?;
        self.perm.unlink(user).await
    }

    /// The permission container counts master admins' mappings. Only here is it known which of
    /// those have an account that can log in.
    async fn keep_a_master(&self, leaving: PermUserId) -> Result<()> {
        let master =
            self.perm_user(leaving).await?.filter(|user| user.perm_type == PermType::MasterAdmin);
        match master {
            Some(master) if !self.authority().await?.is_operator() => {
                self.require_another_master(&master.identity).await
            }
            _ => Ok(()),
        }
    }

    /// The account, if the actor may change it. `locks_out` says that it could no longer log in.
    async fn authorize(&self, identity: &Identity, locks_out: bool) -> Result<Account> {
        let authority = self.authority().await?;
        let perm_type =
            self.perm_user(identity).await?.map_or(PermType::Anonymous, |user| user.perm_type);
        if !authority.manages(perm_type) {
            let needed = perm_type.max(PermType::SuperAdmin);
            return Err(Error::new(
                ErrorKind::Forbidden,
                format_args!("changing this account takes a {needed}"),
            ));
        }
        if locks_out && perm_type == PermType::MasterAdmin && !authority.is_operator() {
            self.require_another_master(identity).await?;
        }
        self.auth
            .account(identity)
            .await?
            .ok_or_else(|| Error::not_found(format_args!("{identity} does not exist")))
    }

    async fn require_another_master(&self, leaving: &Identity) -> Result<()> {
        for master in self.masters().await?.iter().filter(|master| *master != leaving) {
            if self.auth.account(master).await?.is_some_and(|account| account.active) {
                return Ok(());
            }
        }
        Err(Error::new(ErrorKind::Forbidden, "the last master admin stays; appoint another first"))
    }

    /// What follows a change to an account. These are other stores, so no transaction spans them.
    async fn conclude(
        &self,
        identity: &Identity,
        action: String,
        change: AuditChange,
        end_sessions: bool,
    ) -> Result<()> {
        self.auth.0.sessions.accounts_changed();
        let ended =
            if end_sessions { self.auth.end_sessions(identity).await.map(drop) } else { Ok(()) };
        match self.record(action, change).await {
            Err(error) if error.kind() == ErrorKind::ReadOnly => {
                tracing::warn!("the change is in no audit trail: {error}")
            }
            recorded => recorded.map_err(|error| {
                error.context("the account was changed, and the audit trail lacks it")
            })?,
        }
        ended.map_err(|error| {
            error.context("the account was changed, and its sessions end only at their next use")
        })
    }
}

impl Deref for Admin {
    type Target = PermAdmin;

    fn deref(&self) -> &PermAdmin {
        &self.perm
    }
}

/// The account for the audit trail, with the properties that `update` touches.
fn audited(identity: &Identity, account: &Account, update: &AccountUpdate) -> Value {
    let own = [
        ("container", json!(identity.container())),
        ("auth_user_id", json!(account.id)),
        ("handle", json!(account.handle)),
        ("is_active", json!(account.active)),
    ];
    let touched = account
        .public_properties()
        .filter(|(name, _)| update.properties.keys().any(|key| key.eq_ignore_ascii_case(name)));
    touched.map(|(name, value)| (name, json!(value))).chain(own).collect()
}
