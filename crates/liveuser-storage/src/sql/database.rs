use std::{fmt, path::Path, sync::Arc, time::Duration};

use async_trait::async_trait;
use liveuser_core::{Error, Result};
use tokio::sync::Mutex;

use super::{
    Dialect, Executor, Record, Statement,
    driver::{self, Connection, POOL_SIZE, Pool},
};

/// A pool of connections to SQLite, PostgreSQL or MySQL/MariaDB. Clones share it.
///
/// Make one from a url, or from your app's own sqlx pool with `Database::from(pool)`.
#[derive(Clone)]
pub struct Database {
    pool: Pool,
    /// Whether the pool is ours to close.
    owned: bool,
    pub(super) timeout: Duration,
    /// Writers queue here, so that they wait their turn without holding a connection.
    pub(super) writer: Arc<Mutex<()>>,
    probing: Arc<Mutex<()>>,
}

impl Database {
    /// A pool for `url`, which connects on first use. A SQLite file is never created.
    ///
    /// A relative SQLite path starts at `folder`. Must be called within a tokio runtime.
    pub fn open(url: &str, folder: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::new(Pool::new(url.trim(), folder.as_ref(), false)?, true))
    }

    /// As [`open`](Self::open), but creates a missing SQLite file.
    pub fn open_or_create(url: &str, folder: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::new(Pool::new(url.trim(), folder.as_ref(), true)?, true))
    }

    /// Sets how long one statement may take, connecting included. Default 5 s.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Closes the connections, unless they belong to your own pool.
    pub async fn close(&self) {
        if self.owned {
            tokio::time::timeout(Duration::from_millis(500), self.pool.close()).await.ok();
        }
    }

    fn new(pool: Pool, owned: bool) -> Self {
        Self {
            pool,
            owned,
            timeout: Duration::from_secs(5),
            writer: Arc::default(),
            probing: Arc::default(),
        }
    }

    pub(super) async fn acquire(&self) -> Result<Connection> {
        let diagnosis = async {
            tokio::time::sleep(Duration::from_millis(200)).await;
            let probing = self.probing.lock().await;
            if let Err(error) = self.pool.probe().await {
                return error;
            }
            // The server is there and the pool is merely busy. Keeping the turn spares the server
            // a probe from everybody who waits.
            let _probing = probing;
            std::future::pending().await
        };
        let acquired = tokio::select! {
            biased;
            acquired = self.pool.acquire() => acquired,
            error = Box::pin(diagnosis) => Err(error),
        };
        acquired.map_err(|error| match self.dialect() {
            Dialect::Sqlite if error.to_string().contains("unable to open") => Error::config(
                "the file is missing or cannot be opened; check the path, or create it with `liveuser init`",
            ),
            _ => driver::translate(&error, false).context("cannot connect"),
        })
    }

    /// Awaits `work` within the timeout, and names the database in its error.
    pub(super) async fn bounded<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let late = || Error::unavailable(format_args!("no answer within {:?}", self.timeout));
        let answer = tokio::time::timeout(self.timeout, work).await;
        answer.unwrap_or_else(|_| Err(late())).map_err(|error| error.context(self))
    }
}

#[async_trait]
impl Executor for Database {
    fn dialect(&self) -> Dialect {
        self.pool.dialect()
    }

    async fn fetch(&self, statement: &Statement) -> Result<Vec<Record>> {
        self.bounded(async {
            // After a server's restart, each pooled connection fails once.
            let mut tries = 0..POOL_SIZE;
            loop {
                match self.acquire().await?.fetch(statement).await {
                    Err(error) if driver::is_broken(&error) && tries.next().is_some() => {}
                    answer => return answer.map_err(|error| driver::translate(&error, false)),
                }
            }
        })
        .await
    }

    async fn execute(&self, statement: &Statement) -> Result<u64> {
        self.bounded(async {
            let done = self.acquire().await?.execute(statement).await;
            done.map_err(|error| driver::translate(&error, true))
        })
        .await
    }
}

impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.pool.describe())
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(feature = "sqlite")]
impl From<sqlx::SqlitePool> for Database {
    fn from(pool: sqlx::SqlitePool) -> Self {
        Self::new(Pool::Sqlite(pool), false)
    }
}

#[cfg(feature = "postgres")]
impl From<sqlx::PgPool> for Database {
    fn from(pool: sqlx::PgPool) -> Self {
        Self::new(Pool::Postgres(pool), false)
    }
}

#[cfg(feature = "mysql")]
impl From<sqlx::MySqlPool> for Database {
    fn from(pool: sqlx::MySqlPool) -> Self {
        Self::new(Pool::MySql(pool), false)
    }
}
