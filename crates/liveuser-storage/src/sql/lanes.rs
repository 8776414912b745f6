//! Keeps a share of each pool for permission checks, whatever else is waiting.

use std::sync::Arc;

use liveuser_core::{Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// What a [`Database`](super::Database) is used for, which decides how much of the pool it may hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Work that anybody can cause without logging in. Two fifths of the pool.
    Login,
    /// Sessions and accounts. Four fifths, the logins included.
    General,
    /// The permission store. All of it.
    Permissions,
}

pub(super) struct Lanes {
    login: Arc<Semaphore>,
    general: Arc<Semaphore>,
}

/// The right to hold one connection.
pub(super) type Permits = Vec<OwnedSemaphorePermit>;

impl Lanes {
    pub(super) fn new(pool_size: u32) -> Self {
        let fifths =
            |count: usize| Arc::new(Semaphore::new((pool_size as usize * count / 5).max(1)));
        Self { login: fifths(2), general: fifths(4) }
    }

    pub(super) async fn enter(&self, purpose: Purpose) -> Result<Permits> {
        let lanes: &[&Arc<Semaphore>] = match purpose {
            Purpose::Login => &[&self.login, &self.general],
            Purpose::General => &[&self.general],
            Purpose::Permissions => &[],
        };

        let mut permits = Vec::new();
        for lane in lanes {
            permits.push(Arc::clone(lane).acquire_owned().await.map_err(Error::unavailable)?);
        }
        Ok(permits)
    }
}
