//! All that touches sqlx. Its `Any` driver misreads types that these tables use, hence the enums.

use std::{path::Path, time::Duration};

use futures_util::TryStreamExt;
use liveuser_core::{Error, ErrorKind, Result};
use sqlx::{AssertSqlSafe, ConnectOptions, Connection as _, Row, pool::PoolOptions};

use super::{Cell, Dialect, Record, Statement, Value};

#[derive(Clone)]
pub(super) enum Pool {
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqlitePool),
    #[cfg(feature = "postgres")]
    Postgres(sqlx::PgPool),
    #[cfg(feature = "mysql")]
    MySql(sqlx::MySqlPool),
}

enum Pooled {
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::pool::PoolConnection<sqlx::Sqlite>),
    #[cfg(feature = "postgres")]
    Postgres(sqlx::pool::PoolConnection<sqlx::Postgres>),
    #[cfg(feature = "mysql")]
    MySql(sqlx::pool::PoolConnection<sqlx::MySql>),
}

/// Compiles `$body` once per driver, with `$name` bound to that driver's value.
macro_rules! per_driver {
    ($kind:ident, $value:expr, |$name:pat_param, $driver:ident| $body:expr) => {
        match $value {
            #[cfg(feature = "sqlite")]
            $kind::Sqlite($name) => {
                use sqlite as $driver;
                $body
            }
            #[cfg(feature = "postgres")]
            $kind::Postgres($name) => {
                use postgres as $driver;
                $body
            }
            #[cfg(feature = "mysql")]
            $kind::MySql($name) => {
                use mysql as $driver;
                $body
            }
        }
    };
}

/// Binds the statement's values and calls `$method`. Without values it goes unprepared, which
/// MySQL needs for `START TRANSACTION`.
macro_rules! run {
    ($statement:expr, $connection:expr, $method:ident) => {{
        let sql = AssertSqlSafe($statement.text());
        if $statement.values().is_empty() {
            sqlx::Executor::$method(&mut **$connection, sql)
        } else {
            let query =
                $statement.values().iter().fold(sqlx::query(sql), |query, value| match value {
                    Value::Number(number) => query.bind(*number),
                    Value::Text(text) => query.bind(text.as_str()),
                });
            sqlx::Executor::$method(&mut **$connection, query)
        }
    }};
}

pub(super) const POOL_SIZE: u32 = 10;

impl Pool {
    /// A pool for `url` that has not connected yet.
    #[cfg_attr(not(feature = "sqlite"), allow(unused_variables, reason = "only SQLite has files"))]
    pub(super) fn new(url: &str, folder: &Path, create: bool) -> Result<Self> {
        match url.split_once(':').map(|(scheme, _)| scheme.to_ascii_lowercase()).as_deref() {
            #[cfg(feature = "sqlite")]
            Some("sqlite") => sqlite::pool(url, folder, create).map(Self::Sqlite),
            #[cfg(feature = "postgres")]
            Some("postgres" | "postgresql") => {
                Ok(Self::Postgres(lazy(url.parse().map_err(bad_url)?)))
            }
            #[cfg(feature = "mysql")]
            Some("mysql" | "mariadb") => Ok(Self::MySql(lazy(url.parse().map_err(bad_url)?))),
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

    pub(super) async fn acquire(&self) -> sqlx::Result<Connection> {
        let pooled =
            per_driver!(Self, *self, |ref pool, driver| driver::POOLED(pool.acquire().await?));
        Ok(Connection { pooled, busy: false, in_transaction: false })
    }

    /// Connects outside the pool, which retries in silence, to learn why it gets nowhere.
    pub(super) async fn probe(&self) -> sqlx::Result<()> {
        per_driver!(Self, *self, |ref pool, driver| {
            let options: &driver::Options = &pool.connect_options();
            options.connect().await?.close().await
        })
    }

    pub(super) async fn close(&self) {
        per_driver!(Self, *self, |ref pool, driver| sqlx::Pool::<driver::Db>::close(pool).await);
    }
}

/// A connection that goes back to its pool only if it is known to be idle.
pub(super) struct Connection {
    pooled: Pooled,
    /// A statement was sent and its answer not read to the end.
    pub(super) busy: bool,
    pub(super) in_transaction: bool,
}

impl Connection {
    pub(super) async fn fetch(&mut self, statement: &Statement) -> sqlx::Result<Vec<Record>> {
        self.busy = true;
        let records = per_driver!(Pooled, self.pooled, |ref mut connection, driver| {
            let record = |row| {
                let cells = (0..Row::len(&row)).map(|index| driver::bytes(&row, index).map(cell));
                std::future::ready(cells.collect::<sqlx::Result<_>>().map(Record))
            };
            run!(statement, connection, fetch).and_then(record).try_collect().await
        });
        self.settle(records)
    }

    pub(super) async fn execute(&mut self, statement: &Statement) -> sqlx::Result<u64> {
        self.busy = true;
        let matched = per_driver!(Pooled, self.pooled, |ref mut connection, driver| {
            let done = run!(statement, connection, execute).await;
            done.map(|done: <driver::Db as sqlx::Database>::QueryResult| done.rows_affected())
        });
        self.settle(matched)
    }

    fn settle<T>(&mut self, result: sqlx::Result<T>) -> sqlx::Result<T> {
        self.busy = result.as_ref().is_err_and(is_broken);
        result
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Closing makes the server roll back and unlock, and frees the slot even if it is frozen.
        if self.busy || self.in_transaction {
            per_driver!(Pooled, self.pooled, |ref mut connection, driver| {
                sqlx::pool::PoolConnection::<driver::Db>::close_on_drop(connection);
            });
        }
    }
}

/// Whether the connection itself failed, as it does after a server's restart.
pub(super) fn is_broken(error: &sqlx::Error) -> bool {
    match error {
        // PostgreSQL's and MySQL's codes for a shutdown and for a killed connection.
        sqlx::Error::Database(e) => {
            matches!(e.code().as_deref(), Some("57P01" | "57P02" | "08S01" | "70100"))
        }
        other => matches!(
            other,
            sqlx::Error::Io(_) | sqlx::Error::Protocol(_) | sqlx::Error::WorkerCrashed
        ),
    }
}

pub(super) fn translate(error: &sqlx::Error, writing: bool) -> Error {
    let sqlx::Error::Database(cause) = error else { return Error::unavailable(error) };
    let message = cause.message();
    let denied = matches!(cause.code().as_deref(), Some("42501" | "25006"))
        || ["readonly", "read-only", "command denied"].iter().any(|words| message.contains(words));
    if cause.is_unique_violation() || cause.is_foreign_key_violation() {
        Error::conflict(message)
    } else if denied && writing {
        Error::new(ErrorKind::ReadOnly, format_args!("the store is read-only ({message})"))
    } else {
        Error::unavailable(message)
    }
}

fn cell(bytes: Option<&[u8]>) -> Cell {
    bytes.map_or(Cell::Null, |bytes| {
        str::from_utf8(bytes).map_or(Cell::Binary, |text| Cell::Text(text.into()))
    })
}

/// The parser's message can quote part of the url, and so of its password.
fn bad_url(_: sqlx::Error) -> Error {
    Error::config(
        "the database url is malformed; expected scheme://user:password@host:port/database, \
         with special characters percent-encoded",
    )
}

fn lazy<Db: sqlx::Database>(
    options: <Db::Connection as sqlx::Connection>::Options,
) -> sqlx::Pool<Db> {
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
        .connect_lazy_with(options.disable_statement_logging())
}

#[cfg(feature = "sqlite")]
mod sqlite {
    use sqlx::sqlite::SqliteRow;
    pub(super) use sqlx::{Sqlite as Db, sqlite::SqliteConnectOptions as Options};

    use super::{Dialect, Duration, Error, Path, Pooled, Result, Row, bad_url, lazy};

    pub(super) const DIALECT: Dialect = Dialect::Sqlite;
    pub(super) const POOLED: fn(sqlx::pool::PoolConnection<Db>) -> Pooled = Pooled::Sqlite;

    pub(super) fn pool(url: &str, folder: &Path, create: bool) -> Result<sqlx::SqlitePool> {
        if url.contains(":memory:") || url.contains("mode=memory") {
            return Err(Error::config("an in-memory SQLite database would be empty; name a file"));
        }
        let options: Options = url.parse().map_err(bad_url)?;
        let path = folder.join(options.get_filename());
        let new = create && !path.exists();
        // Shorter than any timeout around it, so that the error can say "locked".
        let options =
            options.filename(&path).create_if_missing(new).busy_timeout(Duration::from_secs(4));
        if !new {
            let read_only = crate::file::is_read_only(&path);
            return Ok(lazy(if read_only { options.read_only(true) } else { options }));
        }
        // It will hold password hashes. An empty file is an empty database.
        crate::file::create(&path, "")?;
        // So that checks go on during a change. An existing file keeps its journal mode.
        Ok(lazy(options.journal_mode(sqlx::sqlite::SqliteJournalMode::Wal)))
    }

    pub(super) fn describe(options: &Options) -> String {
        format!("SQLite database {}", options.get_filename().display())
    }

    pub(super) fn bytes(row: &SqliteRow, index: usize) -> sqlx::Result<Option<&[u8]>> {
        row.try_get_unchecked(index)
    }
}

#[cfg(feature = "postgres")]
mod postgres {
    use sqlx::postgres::PgRow;
    pub(super) use sqlx::{Postgres as Db, postgres::PgConnectOptions as Options};

    use super::{Dialect, Pooled, Row};

    pub(super) const DIALECT: Dialect = Dialect::Postgres;
    pub(super) const POOLED: fn(sqlx::pool::PoolConnection<Db>) -> Pooled = Pooled::Postgres;

    pub(super) fn describe(options: &Options) -> String {
        let name = options.get_database().unwrap_or_default();
        format!("PostgreSQL database {name:?} at {}:{}", options.get_host(), options.get_port())
    }

    pub(super) fn bytes(row: &PgRow, index: usize) -> sqlx::Result<Option<&[u8]>> {
        Ok(row.try_get_unchecked::<Option<&str>, _>(index)?.map(str::as_bytes))
    }
}

#[cfg(feature = "mysql")]
mod mysql {
    use sqlx::mysql::MySqlRow;
    pub(super) use sqlx::{MySql as Db, mysql::MySqlConnectOptions as Options};

    use super::{Dialect, Pooled, Row};

    pub(super) const DIALECT: Dialect = Dialect::MySql;
    pub(super) const POOLED: fn(sqlx::pool::PoolConnection<Db>) -> Pooled = Pooled::MySql;

    pub(super) fn describe(options: &Options) -> String {
        let name = options.get_database().unwrap_or_default();
        format!("MySQL database {name:?} at {}:{}", options.get_host(), options.get_port())
    }

    pub(super) fn bytes(row: &MySqlRow, index: usize) -> sqlx::Result<Option<&[u8]>> {
        row.try_get_unchecked(index)
    }
}
