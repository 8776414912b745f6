//! A new password ends an account's sessions. A new hash of the same password must not.

use std::time::Duration;

use liveuser_core::{Account, HashUpgrade, Identity, Result};

use super::{
    Sessions,
    entry::{Entry, stamp},
};
use crate::{key, store::Counter};

/// Longer than a session or a remember-me token is likely to lie unused.
const REMEMBER_UPGRADE: Duration = Duration::from_secs(400 * 24 * 3600);
/// High, since a full memory store drops the lowest counters first.
const MARK: i64 = 1_000_000;

impl Sessions {
    /// Tells every process that the new hash is of the old password. Call it before storing that.
    pub async fn announce_upgrade(
        &self,
        identity: &Identity,
        account: &Account,
        upgrade: &HashUpgrade<'_>,
    ) -> Result<()> {
        let [old, new] = [upgrade.old_hash(), upgrade.new_hash()]
            .map(|hash| stamp(identity, Some(hash), account));
        self.upgrade_mark(&old, &new, MARK).await.map(drop)
    }

    /// Brings the entry's stamp up to date where only the hash has changed.
    pub(super) async fn has_same_password(
        &self,
        entry: &mut Entry,
        account: &Account,
    ) -> Result<bool> {
        let current = stamp(&entry.identity, account.stored_password.as_ref(), account);
        let same =
            current == entry.stamp || self.upgrade_mark(&entry.stamp, &current, 0).await? > 0;
        if same {
            entry.stamp = current;
        }
        Ok(same)
    }

    async fn upgrade_mark(&self, old: &str, new: &str, add: i64) -> Result<i64> {
        let now = self.clock.now();
        let life = if add > 0 { REMEMBER_UPGRADE } else { Duration::from_secs(1) };
        let counted = self
            .store
            .count(&[Counter::new(key::digest(&["upgrade", old, new]), add, now + life)], now)
            .await?;
        Ok(counted.first().map_or(0, |counter| counter.value))
    }
}
