use std::{
    collections::{HashMap, HashSet},
    hash::{BuildHasher, RandomState},
};

use liveuser_core::{Passwords, Strength};

use super::Tally;
use crate::{AccountQuery, AuthUserId, Container, Finding, Result, Severity};

/// Large, since a container on a file or a directory goes through all its accounts for each page.
const PAGE: usize = 10_000;

/// What one pass over a container's accounts found.
#[derive(Default)]
pub(super) struct Census {
    ids: HashMap<AuthUserId, bool>,
    weak: Tally,
    unusable: Tally,
    duplicates: Tally,
}

impl Census {
    pub(super) async fn take(
        container: &Container,
        passwords: &Passwords,
        tick: &mut impl FnMut(usize),
    ) -> Result<Self> {
        let (mut census, mut query) = (Self::default(), AccountQuery::first(PAGE));
        // Hashes stand in for the handles, of which there may be millions.
        let (mut handles, hasher) = (HashSet::new(), RandomState::new());
        loop {
            let page = container.list(&query).await?;
            for account in &page {
                let name = || format!("{:?}", account.handle);
                let stored = account.stored_password.as_ref().filter(|_| account.active);
                match stored.map(|stored| {
                    passwords.strength(stored, container.options().password_encryption_mode)
                }) {
                    Some(Strength::Weak) => census.weak.add(name),
                    Some(Strength::Unusable) => census.unusable.add(name),
                    _ => {}
                }
                if !handles.insert(hasher.hash_one(&account.handle))
                    && !container.options().allow_duplicate_handles
                {
                    census.duplicates.add(name);
                }
                census.ids.insert(account.id.clone(), false);
            }
            tick(page.len());
            match page.last().filter(|_| page.len() == PAGE) {
                Some(last) => query.after = Some(last.id.clone()),
                None => return Ok(census),
            }
        }
    }

    pub(super) fn findings(&self, container: &Container) -> impl Iterator<Item = Finding> {
        let upgrade = match (container.is_writable(), container.options().upgrades()) {
            (true, true) => "each is rewritten at its next login, or now by `liveuser user passwd`",
            (true, false) => "set upgrade_passwords = true once PHP no longer reads the accounts",
            (false, _) => {
                "set these passwords anew with the tool that keeps them, in bcrypt or Argon2id"
            }
        };
        [
            self.weak.finding(Severity::Warning, "weak-hash", &format!("password(s) in {container} are plain or a fast hash"), upgrade),
            self.unusable.finding(
                Severity::Error,
                "unusable-hash",
                &format!("account(s) in {container} have a stored password that nothing matches"),
                "check password_encryption_mode, or use `liveuser user passwd` or `liveuser user disable`",
            ),
            self.duplicates.finding(
                Severity::Error,
                "duplicate-handle",
                &format!("handle(s) in {container} are shared, so they cannot log in"),
                "`liveuser user update @ID --handle NEW`, or set allow_duplicate_handles = true",
            ),
        ]
        .into_iter()
        .flatten()
    }

    /// Every id, marked as not yet seen in a mapping.
    pub(super) fn into_ids(self) -> HashMap<AuthUserId, bool> {
        self.ids
    }
}
