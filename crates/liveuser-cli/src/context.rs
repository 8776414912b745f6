use liveuser::{
    Admin, Config, ContainerKey, Error, ErrorKind, Identity, LiveUser, PermUserId, Result, Rights,
};

use crate::{Globals, output::Output};

/// An open deployment, and the ways in which the command line names its users.
pub(crate) struct Context {
    pub(crate) config: Config,
    pub(crate) auth: LiveUser,
    pub(crate) admin: Admin,
    pub(crate) container: Option<ContainerKey>,
    pub(crate) out: Output,
}

impl Globals {
    pub(crate) fn read_config(&self) -> Result<Config> {
        if !self.config.exists() {
            let path = self.config.display();
            return Err(Error::config(format_args!(
                "{path} does not exist; name a config with --config, or make one with `liveuser demo`"
            )));
        }
        let config = Config::from_file(&self.config)?;
        // Every command reports a mistake in the file, not only the one that uses that section.
        liveuser_server::ServerOptions::from_config(&config).map(|_| config)
    }
}

impl Context {
    pub(crate) async fn open(globals: &Globals) -> Result<Self> {
        let config = globals.read_config()?;
        let auth = LiveUser::builder().config(config.clone()).build().await?;
        let operator = ["SUDO_USER", "USER", "LOGNAME", "USERNAME"]
            .iter()
            .find_map(|name| std::env::var(name).ok());
        let admin = auth.admin(
            &operator.map_or("command line".into(), |name| format!("{name} (command line)")),
        );
        let container = globals.container.as_deref().map(Into::into);
        let mut context = Self { config, auth, admin, container, out: Output::new(globals.json) };
        if let Some(name) = &globals.acting_as {
            let user = context.auth.user(&context.other_identity(name).await?).await?;
            let user = user.ok_or_else(|| {
                Error::new(ErrorKind::Forbidden, format_args!("{name:?} is not an active account"))
            })?;
            context.admin = context.auth.admin_as(&user);
        }
        if globals.allow_non_atomic {
            context.admin = context.admin.allow_non_atomic();
        }
        Ok(context)
    }

    /// The account behind a USER.
    pub(crate) async fn identity(&self, user: &str) -> Result<Identity> {
        self.identity_in(user, self.container.as_ref()).await
    }

    /// For a second USER on the line, to which `--container` applies only if it is ambiguous.
    pub(crate) async fn other_identity(&self, user: &str) -> Result<Identity> {
        match self.identity_in(user, None).await {
            Err(error) if error.kind() != ErrorKind::NotFound && self.container.is_some() => {
                self.identity(user).await
            }
            found => found,
        }
    }

    pub(crate) async fn identity_in(
        &self,
        user: &str,
        container: Option<&ContainerKey>,
    ) -> Result<Identity> {
        match perm_user_id(user) {
            Some(id) => {
                let rights = self.auth.permissions().rights_of_id(id).await?;
                rights.perm_user().map(|user| user.identity.clone()).ok_or_else(|| unmapped(user))
            }
            None => match self.auth.find_account(user, container).await {
                Err(error) if error.kind() == ErrorKind::Ambiguous => Err(Error::new(
                    error.kind(),
                    format_args!("{error}; add --container KEY, or use @ID"),
                )),
                found => Ok(found?.0),
            },
        }
    }

    pub(crate) async fn rights(&self, user: &str) -> Result<Rights> {
        match perm_user_id(user) {
            Some(id) => self.auth.permissions().rights_of_id(id).await,
            None => self.auth.rights_of(&self.identity(user).await?).await,
        }
    }

    /// The permission user behind a USER, who must be mapped.
    pub(crate) async fn perm_user(&self, user: &str) -> Result<PermUserId> {
        self.rights(user).await?.perm_user_id().ok_or_else(|| unmapped(user))
    }

    /// The handle of a permission user's account, or nothing if that is gone.
    pub(crate) async fn handle(&self, identity: &Identity) -> Result<String> {
        Ok(self.auth.account(identity).await?.map(|account| account.handle).unwrap_or_default())
    }
}

pub(crate) fn perm_user_id(user: &str) -> Option<PermUserId> {
    user.strip_prefix('@')?.parse().ok().map(PermUserId::new)
}

fn unmapped(user: &str) -> Error {
    Error::not_found(format_args!(
        "{user:?} has no permission user; create one with `liveuser user link`"
    ))
}
