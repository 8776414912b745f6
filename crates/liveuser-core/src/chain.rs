mod container;
mod options;
mod upgrade;

use std::sync::Arc;

pub use container::Container;
pub use options::{ContainerOptions, OnError};
pub use upgrade::HashUpgrade;

use crate::{
    Account, Attempt, AuthContainer, ContainerKey, Error, Gate, Identity, LoginError, Passwords,
    Result, Secret, Verdict, password::MAX_PASSWORD_BYTES,
};

pub(crate) const MAX_HANDLE_BYTES: usize = 512;

/// The authentication containers in order, and the rules by which a login walks them.
#[derive(Debug)]
pub struct Chain {
    containers: Vec<Container>,
    passwords: Passwords,
}

/// An active account, and the container that holds it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Authenticated<'a> {
    /// The container.
    pub container: &'a Container,
    /// The account.
    pub account: Account,
}

impl Authenticated<'_> {
    /// Who it is.
    pub fn identity(&self) -> Identity {
        self.container.identity(&self.account.id)
    }

    /// Notes the time of this login in the container. A failure is logged once.
    pub async fn record(&self) {
        self.container.record_login(&self.account.id).await;
    }
}

impl Chain {
    /// A chain with no containers.
    pub fn new(passwords: Passwords) -> Self {
        Self { containers: Vec::new(), passwords }
    }

    /// Appends a container. Fails if its key is taken.
    pub fn push(
        &mut self,
        options: ContainerOptions,
        backend: Arc<dyn AuthContainer>,
    ) -> Result<()> {
        let key = options.name.clone().unwrap_or_else(|| self.next_number().into());
        if key.as_str().is_empty() {
            return Err(Error::config("a container's name is empty; give one or leave it out"));
        }
        if self.container(&key).is_ok() {
            return Err(Error::config(format_args!(
                "two containers have the key {:?}; give each its own name",
                key.as_str()
            )));
        }
        if options.timeout.is_zero() {
            return Err(Error::config(format_args!("container {:?}: timeout is 0", key.as_str())));
        }
        self.containers.push(Container::new(key, options, backend));
        Ok(())
    }

    /// The containers, in order.
    pub fn containers(&self) -> &[Container] {
        &self.containers
    }

    /// The container with this key.
    pub fn container(&self, key: &ContainerKey) -> Result<&Container> {
        self.containers.iter().find(|container| container.key() == key).ok_or_else(|| {
            let keys: Vec<_> = self.containers.iter().map(|c| c.key().as_str()).collect();
            Error::not_found(format_args!(
                "no container has the key {:?}; there are {keys:?}",
                key.as_str()
            ))
        })
    }

    /// The password schemes in use.
    pub fn passwords(&self) -> &Passwords {
        &self.passwords
    }

    /// Tries `handle` and `password` on each container until one accepts.
    pub async fn authenticate(
        &self,
        handle: &str,
        password: &Secret,
        gate: Option<&dyn Gate>,
    ) -> Result<Authenticated<'_>, LoginError> {
        self.walk(&self.containers, None, handle, password, gate).await
    }

    /// Tries `password` on one account, as a change of password does with the old one.
    pub async fn confirm(
        &self,
        identity: &Identity,
        password: &Secret,
        gate: Option<&dyn Gate>,
    ) -> Result<Authenticated<'_>, LoginError> {
        let Authenticated { container, account } = self.trust(identity).await?;
        // By its stored password where it has one: its handle may not be among those that log in.
        let known = account.stored_password.as_ref().map(|_| &account);
        let login = self
            .walk(std::slice::from_ref(container), known, &account.handle, password, gate)
            .await?;
        if login.account.id == account.id { Ok(login) } else { Err(LoginError::Failed) }
    }

    /// Finds an account without a password. It must exist and be active.
    pub async fn trust(&self, identity: &Identity) -> Result<Authenticated<'_>, LoginError> {
        let container = self.container(identity.container()).map_err(|_| LoginError::Failed)?;
        let account = container.find_by_id(identity.auth_user_id()).await?;
        active(container, account.ok_or(LoginError::Failed)?)
    }

    /// Lets each container write out what is pending.
    pub async fn close(&self) {
        for container in &self.containers {
            container.close().await;
        }
    }

    async fn walk<'a>(
        &self,
        containers: &'a [Container],
        known: Option<&Account>,
        handle: &str,
        password: &Secret,
        gate: Option<&dyn Gate>,
    ) -> Result<Authenticated<'a>, LoginError> {
        if !is_handle(handle) || password.expose().len() > MAX_PASSWORD_BYTES {
            return Err(LoginError::Failed);
        }
        let takes = |container: &&Container| {
            !password.expose().is_empty() || container.options().allow_empty_passwords
        };
        let mut unpaid: Vec<&Container> = containers.iter().filter(takes).collect();
        let mut outage = None;
        for container in containers {
            let attempt = Attempt::new(handle, password, container, &self.passwords, gate);
            let owns = container.options().owns_handles;
            let verdict = if let Some(account) = known.filter(|_| takes(&container)) {
                attempt.verify(vec![account.clone()]).await
            } else if takes(&container) {
                container.authenticate(&attempt).await
            } else if owns {
                // It refuses the empty password, and must still keep its handles from the others.
                let known = container.find_by_handle(handle).await.map(|found| !found.is_empty());
                known.map(
                    |known| if known { Verdict::WrongPassword } else { Verdict::UnknownHandle },
                )
            } else {
                continue;
            };
            if let Some(wait) = attempt.throttled() {
                return Err(LoginError::Throttled(wait));
            }
            if attempt.paid() {
                unpaid.retain(|other| other.key() != container.key());
            }
            if let (Some(gate), Ok(Verdict::WrongPassword | Verdict::UnknownHandle)) =
                (gate, &verdict)
            {
                gate.turned_down();
            }
            match verdict {
                Ok(Verdict::Accepted(account)) => return active(container, account),
                Ok(Verdict::WrongPassword) if owns => break,
                Ok(Verdict::WrongPassword | Verdict::UnknownHandle) => {}
                Ok(Verdict::DuplicateHandle) => {
                    tracing::warn!(
                        ?handle,
                        "login refused: {container} has duplicates of this handle"
                    );
                    break;
                }
                Err(error) if container.options().on_error == OnError::Skip => {
                    tracing::warn!("skipped {error}");
                    outage.get_or_insert(error);
                }
                Err(error) => return Err(error.into()),
            }
        }
        // A failure costs one hash per container, wherever the handle was known. Paying at the
        // end spares the logins that succeed.
        for container in unpaid {
            if let Some(decoy) = container.decoy() {
                let mode = container.options().password_encryption_mode;
                self.passwords.verify(password, &decoy, mode).await?;
            }
        }
        Err(outage.map_or(LoginError::Failed, LoginError::Unavailable))
    }

    /// As in a PHP array, only a number in its plain form counts: `"007"` is a name.
    fn next_number(&self) -> i64 {
        let keys = self.containers.iter().map(|container| container.key().as_str());
        let numbers =
            keys.filter_map(|key| key.parse::<i64>().ok().filter(|n| n.to_string() == key));
        numbers.max().map_or(0, |highest| highest.saturating_add(1).max(0))
    }
}

fn active(container: &Container, account: Account) -> Result<Authenticated<'_>, LoginError> {
    if account.active {
        Ok(Authenticated { container, account })
    } else {
        Err(LoginError::Inactive)
    }
}

fn is_handle(text: &str) -> bool {
    !text.is_empty() && text.len() <= MAX_HANDLE_BYTES && !text.contains(char::is_control)
}

impl Account {
    /// Fails unless somebody could log in with `handle`.
    pub fn check_handle(handle: &str) -> Result<()> {
        if is_handle(handle) && handle.trim() == handle {
            return Ok(());
        }
        Err(Error::invalid(format_args!(
            "a handle has 1 to {MAX_HANDLE_BYTES} bytes, no control characters and no space at either end"
        )))
    }
}
