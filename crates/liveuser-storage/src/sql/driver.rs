//! All that touches sqlx. Its `Any` driver misreads types that these tables use, hence the enums.

#[macro_use]
mod macros;

#[cfg_attr(
    not(any(feature = "sqlite", feature = "postgres", feature = "mysql")),
    path = "driver/never_borrowed.rs"
)]
mod borrowed;
mod failure;
#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::{
    path::Path,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

pub(super) use borrowed::Borrowed;
pub(super) use failure::{Access, is_broken, is_denied_by_mysql, translate};
use futures_util::TryStreamExt;
use liveuser_core::{Error, Result};
use sqlx::{AssertSqlSafe, ConnectOptions, Connection as _, Row, pool::PoolOptions};

use super::{Cell, Dialect, Record, Statement, Value, lanes::Permits};

#[derive(Clone)]
pub(super) enum Pool {
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqlitePool),
    #[cfg(feature = "postgres")]
    Postgres(sqlx::PgPool),
    #[cfg(feature = "mysql")]
    MySql(sqlx::MySqlPool),
}

/// What to do about a SQLite file that does not exist.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum MissingFile {
    Fail,
    Create,
}

enum Pooled {
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::pool::PoolConnection<sqlx::Sqlite>),
    #[cfg(feature = "postgres")]
    Postgres(sqlx::pool::PoolConnection<sqlx::Postgres>),
    #[cfg(feature = "mysql")]
    MySql(sqlx::pool::PoolConnection<sqlx::MySql>),
}

/// How long a prepared statement is kept.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Preparing {
    ForTheSession,
    /// A pooler may give each transaction another session, where that name is another statement.
    Once,
}

const POOL_SIZE: u32 = 10;

impl Pool {
    /// A pool for `url` that has not connected yet.
    #[cfg_attr(not(feature = "sqlite"), allow(unused_variables, reason = "only SQLite has files"))]
    pub(super) fn new(url: &str, folder: &Path, missing: MissingFile) -> Result<Self> {
        match url.split_once(':').map(|(scheme, _)| scheme.to_ascii_lowercase()).as_deref() {
            #[cfg(feature = "sqlite")]
            Some("sqlite") => sqlite::pool(url, folder, missing).map(Self::Sqlite),
            #[cfg(feature = "postgres")]
            Some("postgres" | "postgresql") => postgres::pool(url).map(Self::Postgres),
            #[cfg(feature = "mysql")]
            Some("mysql" | "mariadb") => mysql::pool(url).map(Self::MySql),
            _ => Err(Error::config(
                "the database url must start with sqlite:, postgres: or mysql:, and the crate \
                 feature of that name must be on",
            )),
        }
    }

    pub(super) fn dialect(&self) -> Dialect {
        per_driver!(Self, *self, |_, driver| driver::DIALECT)
    }

    /// Names the database without its credentials.
    pub(super) fn describe(&self) -> String {
        per_driver!(Self, *self, |ref pool, driver| driver::describe(&pool.connect_options()))
    }

    /// The most connections that it opens.
    pub(super) fn size(&self) -> u32 {
        per_driver!(Self, *self, |ref pool, driver| {
            sqlx::Pool::<driver::Db>::options(pool).get_max_connections()
        })
    }

    /// Whether the two are clones of one pool.
    pub(super) fn is(&self, other: &Self) -> bool {
        let address = |pool: &Self| {
            per_driver!(Self, *pool, |ref pool, driver| {
                std::ptr::from_ref(sqlx::Pool::<driver::Db>::options(pool)).addr()
            })
        };
        address(self) == address(other)
    }

    pub(super) fn explain(&self, error: sqlx::Error, access: Access) -> Error {
        #[cfg(feature = "sqlite")]
        #[allow(irrefutable_let_patterns, reason = "it may be the only driver")]
        if let Self::Sqlite(pool) = self
            && let Some(advice) = sqlite::advice(&pool.connect_options(), &error, access)
        {
            return Error::config(advice).with_source(error);
        }
        failure::translate(error, access)
    }

    pub(super) async fn acquire(
        &self,
        permits: Permits,
        stalls: Arc<Stalls>,
    ) -> sqlx::Result<Connection> {
        let pooled =
            per_driver!(Self, *self, |ref pool, driver| driver::POOLED(pool.acquire().await?));
        Ok(Connection {
            pooled,
            busy_since: None,
            in_transaction: false,
            preparing: Preparing::ForTheSession,
            stalls,
            _permits: permits,
        })
    }

    /// Connects outside the pool, which retries in silence, to learn why it gets nowhere.
    pub(super) async fn probe(&self) -> sqlx::Result<()> {
        per_driver!(Self, *self, |ref pool, driver| {
            let options: &driver::Options = &pool.connect_options();
            options.connect().await?.close().await
        })
    }

    /// Finds out how long this server keeps a prepared statement for us.
    pub(super) async fn preparing(&self) -> sqlx::Result<Preparing> {
        #[cfg(feature = "postgres")]
        #[allow(irrefutable_let_patterns, reason = "it may be the only driver")]
        if let Self::Postgres(pool) = self
            && !postgres::is_direct(&pool.connect_options()).await?
        {
            return Ok(Preparing::Once);
        }
        Ok(Preparing::ForTheSession)
    }

    pub(super) async fn close(&self) {
        per_driver!(Self, *self, |ref pool, driver| sqlx::Pool::<driver::Db>::close(pool).await);
    }
}

/// A connection that goes back to its pool only if it is known to be idle.
pub(super) struct Connection {
    pooled: Pooled,
    /// When a statement was sent whose answer has not been read to the end.
    busy_since: Option<Instant>,
    pub(super) in_transaction: bool,
    pub(super) preparing: Preparing,
    stalls: Arc<Stalls>,
    _permits: Permits,
}

/// When a pool last gave up on a statement that had kept it waiting.
#[derive(Default)]
pub(super) struct Stalls(Mutex<Option<Instant>>);

impl Stalls {
    /// A statement that is given up sooner was dropped by its caller, and not held up.
    const AFTER: Duration = Duration::from_millis(200);
    const RECENT: Duration = Duration::from_secs(60);

    pub(super) fn is_recent(&self) -> bool {
        let last = *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        last.is_some_and(|last| last.elapsed() < Self::RECENT)
    }

    fn note(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }
}

impl Connection {
    pub(super) fn is_busy(&self) -> bool {
        self.busy_since.is_some()
    }

    pub(super) async fn fetch(&mut self, statement: &Statement) -> sqlx::Result<Vec<Record>> {
        self.busy_since = Some(Instant::now());
        let records = per_driver!(Pooled, self.pooled, |ref mut connection, driver| {
            fetch!(driver, statement, connection, self.preparing)
        });
        self.settle(records)
    }

    pub(super) async fn execute(&mut self, statement: &Statement) -> sqlx::Result<u64> {
        self.busy_since = Some(Instant::now());
        let matched = per_driver!(Pooled, self.pooled, |ref mut connection, driver| {
            execute!(driver, statement, connection, self.preparing)
        });
        self.settle(matched)
    }

    fn settle<T>(&mut self, result: sqlx::Result<T>) -> sqlx::Result<T> {
        match &result {
            Err(error) if is_broken(error) => {}
            Err(error) if failure::is_server_timeout(error) => {
                self.stalls.note();
                self.busy_since = None;
            }
            _ => self.busy_since = None,
        }
        result
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if self.busy_since.is_some_and(|since| since.elapsed() > Stalls::AFTER) {
            self.stalls.note();
        }

        // Closing makes the server roll back and unlock, and frees the slot even if it is frozen.
        if self.is_busy() || self.in_transaction {
            per_driver!(Pooled, self.pooled, |ref mut connection, driver| {
                sqlx::pool::PoolConnection::<driver::Db>::close_on_drop(connection);
            });
        }
    }
}

fn cell(bytes: Option<&[u8]>) -> Cell {
    bytes.map_or(Cell::Null, |bytes| {
        str::from_utf8(bytes).map_or(Cell::Binary, |text| Cell::Text(text.into()))
    })
}

fn pool_options<Db: sqlx::Database>() -> PoolOptions<Db> {
    PoolOptions::<Db>::new()
        .max_connections(POOL_SIZE)
        // A ping before every query would double its round trips.
        .test_before_acquire(false)
        .before_acquire(|connection, about| {
            Box::pin(async move {
                if about.idle_for > Duration::from_secs(1) {
                    connection.ping().await?;
                }
                Ok(true)
            })
        })
}
