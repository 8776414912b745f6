//! Who was touched by each commit, so that other processes read only those users again.

use liveuser_core::{Identity, PermUserId};
use serde::{Deserialize, Serialize};

use super::{Change, Revision, Row};

/// The users whose rows some changes have touched. A store may keep it in any of serde's formats.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Touched {
    /// Set in place of lists that would be too long.
    pub(crate) everybody: bool,
    pub(crate) ids: Vec<PermUserId>,
    /// The accounts that were mapped or unmapped, which a cache may know without an id.
    pub(crate) identities: Vec<Identity>,
}

/// One commit in a store's [log](super::PermStore::log).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogEntry {
    /// The [`Revision::any`] that it led to.
    pub number: i64,
    /// The [`Revision::stamp`] before it.
    pub stamp_before: i64,
    /// The [`Revision::stamp`] after it.
    pub stamp: i64,
    /// Whose rows it changed.
    pub touched: Touched,
}

impl Touched {
    /// Past this, reading everybody in bulk is about as quick.
    const MOST: usize = 10_000;

    /// Those of one commit.
    pub fn by(changes: &[Change]) -> Self {
        let mut touched = Self::default();
        let rows =
            changes.iter().flat_map(|change| change.before().into_iter().chain(change.after()));
        for row in rows.filter(|row| row.table().is_per_user()) {
            let id = row.key().1.into();
            if touched.ids.last() != Some(&id) {
                touched.ids.push(id);
            }
            if let Row::PermUser { container, auth_user_id, .. } = row {
                touched.identities.push(Identity::new(container.clone(), auth_user_id.clone()));
            }
            if touched.is_too_long() {
                return Self::everybody();
            }
        }
        touched.identities.dedup();
        touched
    }

    pub(crate) fn everybody() -> Self {
        Self { everybody: true, ..Self::default() }
    }

    pub(crate) fn add(&mut self, more: &Self) {
        self.ids.extend_from_slice(&more.ids);
        self.identities.extend_from_slice(&more.identities);
        if self.everybody || more.everybody || self.is_too_long() {
            *self = Self::everybody();
        }
    }

    fn is_too_long(&self) -> bool {
        self.ids.len().max(self.identities.len()) > Self::MOST
    }
}

impl LogEntry {
    /// How many of the latest a store should keep. A process that is further behind starts afresh.
    pub const KEPT: usize = 10_000;

    /// The commit that took a store from the stamp `stamp_before` to `number` and `stamp`.
    pub fn new(number: i64, stamp_before: i64, stamp: i64, touched: Touched) -> Self {
        Self { number, stamp_before, stamp, touched }
    }

    /// Whether it led to `revision`.
    pub(crate) fn ends_at(&self, revision: Revision) -> bool {
        (self.number, self.stamp) == (revision.any, revision.stamp)
    }
}
