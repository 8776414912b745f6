//! Accounts in an LDAP directory or Active Directory, whose server checks the passwords.

mod connection;
mod entry;
mod options;

use async_trait::async_trait;
use ldap3::{Ldap, Scope, SearchEntry, dn_escape, ldap_escape};
use liveuser_core::{
    Account, AccountQuery, Attempt, AuthContainer, AuthUserId, Finding, Result, Severity, Verdict,
};
pub use options::LdapOptions;

use crate::connection::{Bind, Directory, Search};

/// A read-only authentication container on a directory.
///
/// It finds the entry by a search or a DN template, then binds as that entry.
#[derive(Debug)]
pub struct LdapContainer {
    options: LdapOptions,
    directory: Directory,
}

impl LdapContainer {
    /// Checks the options and reads the CA file. The server is first contacted on first use.
    pub fn new(options: LdapOptions) -> Result<Self> {
        options.check()?;
        Ok(Self { directory: Directory::new(&options)?, options })
    }

    fn search(&self, filter: String) -> Search<'_> {
        Search::new(self.options.base(), Scope::Subtree, filter, entry::attributes(&self.options))
    }

    fn templated_dn(&self, handle: &str) -> Option<String> {
        self.options
            .dn_template
            .as_ref()
            .map(|template| template.replace("{handle}", &dn_escape(handle)))
    }

    /// The search for the entry at `dn`, which must pass the filter like any other.
    fn read<'a>(&'a self, dn: &'a str) -> Search<'a> {
        Search {
            base: dn,
            scope: Scope::Base,
            may_be_absent: true,
            ..self.search(self.options.filter_for("*"))
        }
    }

    /// Runs a search as `bound`, or else as the service account.
    async fn accounts(&self, search: Search<'_>, bound: Option<&mut Ldap>) -> Result<Vec<Account>> {
        let entries = self.directory.search(&search, bound).await?;
        entries.iter().map(|entry| entry::account(entry, &self.options)).collect()
    }

    async fn add_groups(&self, account: &mut Account, bound: Option<&mut Ldap>) -> Result<()> {
        let Some(base) = &self.options.group_base_dn else { return Ok(()) };
        // In one pass, so that a value cannot bring in a placeholder.
        let (dn, handle) = (ldap_escape(entry::dn(account)), ldap_escape(&account.handle));
        let parts: Vec<_> = self
            .options
            .group_filter
            .split("{dn}")
            .map(|part| part.replace("{handle}", &handle))
            .collect();
        let search = Search {
            paged: true,
            ..Search::new(base, Scope::Subtree, parts.join(&dn), vec!["1.1"])
        };
        let groups = self.directory.search(&search, bound).await?;
        account.directory_groups.extend(groups.into_iter().map(|SearchEntry { dn, .. }| dn));
        Ok(())
    }

    async fn read_base(&self) -> Result<()> {
        let base =
            Search::new(self.options.base(), Scope::Base, "(objectClass=*)".into(), vec!["1.1"]);
        self.directory.search(&base, None).await.map(drop)
    }

    /// For a directory that shows an entry only to its owner: bind first, then read.
    async fn bind_then_read(&self, dn: &str, attempt: &Attempt<'_>) -> Result<Verdict> {
        attempt.admit_hidden().await?;
        let Bind::Accepted(mut bound) = self.directory.bind(dn, attempt.password()).await? else {
            // The server does not say whether the handle or the password was wrong, and for
            // `owns_handles` that matters. Unless the entries can be read, it is an error.
            if attempt.options().owns_handles {
                self.read_base().await.map_err(|error| error.context("owns_handles"))?;
            }
            return Ok(Verdict::UnknownHandle);
        };
        let Some(mut account) = self.accounts(self.read(dn), Some(&mut bound)).await?.pop() else {
            return Ok(Verdict::UnknownHandle);
        };
        attempt.admit(&account).await?;
        self.add_groups(&mut account, Some(&mut bound)).await?;
        Ok(Verdict::Accepted(account))
    }
}

#[async_trait]
impl AuthContainer for LdapContainer {
    async fn find_by_handle(&self, handle: &str) -> Result<Vec<Account>> {
        match self.templated_dn(handle) {
            Some(dn) => {
                let found = self.accounts(self.read(&dn), None).await?;
                // A mistyped template finds nobody either.
                if found.is_empty() && self.options.bind_dn.is_some() {
                    self.read_base().await?;
                }
                Ok(found)
            }
            None => {
                self.accounts(self.search(self.options.filter_for(&ldap_escape(handle))), None)
                    .await
            }
        }
    }

    async fn find_by_id(&self, id: &AuthUserId) -> Result<Option<Account>> {
        let Some(has_id) = entry::id_filter(id, &self.options) else { return Ok(None) };
        // An entry that no longer passes the login filter is gone, and its sessions with it.
        let search = self.search(format!("(&{has_id}{})", self.options.filter_for("*")));
        let Some(mut account) =
            self.accounts(search, None).await?.into_iter().find(|a| a.id == *id)
        else {
            return Ok(None);
        };
        self.add_groups(&mut account, None).await?;
        Ok(Some(account))
    }

    async fn authenticate(&self, attempt: &Attempt<'_>) -> Result<Verdict> {
        // Servers take an empty password as an anonymous bind, and report success.
        if attempt.password().expose().is_empty() {
            return Ok(Verdict::WrongPassword);
        }
        let accounts = self.find_by_handle(attempt.handle()).await?;
        let hidden = accounts.is_empty() && self.options.bind_dn.is_none();
        if let Some(dn) = self.templated_dn(attempt.handle()).filter(|_| hidden) {
            return self.bind_then_read(&dn, attempt).await;
        }
        let is_right = |account: Account| async move {
            Ok(match self.directory.bind(entry::dn(&account), attempt.password()).await? {
                Bind::Accepted(_) => true,
                Bind::Disabled => !account.active,
                Bind::Refused => false,
            })
        };
        let mut verdict = attempt.verify_with(accounts, is_right).await?;
        if let Verdict::Accepted(account) = &mut verdict {
            self.add_groups(account, None).await?;
        }
        Ok(verdict)
    }

    async fn list(&self, query: &AccountQuery) -> Result<Vec<Account>> {
        let search = Search { paged: true, ..self.search(self.options.filter_for("*")) };
        Ok(query.page(&self.accounts(search, None).await?))
    }

    async fn ping(&self) -> Result<()> {
        if self.options.bind_dn.is_some() || self.options.dn_template.is_none() {
            return self.read_base().await;
        }
        let root = Search {
            may_be_absent: true,
            ..Search::new("", Scope::Base, "(objectClass=*)".into(), vec!["1.1"])
        };
        self.directory.search(&root, None).await.map(drop)
    }

    async fn inspect(&self) -> Result<Vec<Finding>> {
        let risk = self.options.allow_plaintext.then(|| {
            Finding::new(
                Severity::Warning,
                "risky-setting",
                "allow_plaintext lets passwords cross the network unencrypted",
                "use an ldaps:// url or starttls = true, and remove allow_plaintext",
            )
        });
        Ok(risk.into_iter().collect())
    }
}
