use liveuser_core::Result;
use sqlx::{ConnectOptions, Connection, Executor, Row, postgres::PgRow};
pub(super) use sqlx::{Postgres as Db, postgres::PgConnectOptions as Options};

use super::{Dialect, Pooled, failure::parse_url, pool_options};

pub(super) const DIALECT: Dialect = Dialect::Postgres;
pub(super) const POOLED: fn(sqlx::pool::PoolConnection<Db>) -> Pooled = Pooled::Postgres;

/// Those that sqlx reads.
const URL_KEYS: [&str; 19] = [
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "options[]",
    "password",
    "port",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "ssl-mode",
    "ssl-root-cert",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "user",
];

/// Otherwise a statement that waits for a lock outlives the connection that we closed on it.
const WATCH_THE_CLIENT: &str = "SET client_connection_check_interval = 250";

pub(super) fn pool(url: &str) -> Result<sqlx::PgPool> {
    let options: Options = parse_url(url, &URL_KEYS, "for TLS, write sslmode=verify-full")?;
    // PgBouncer turns away a client that sets this, and we read no floats.
    let options = options.extra_float_digits(None);

    let pool = pool_options::<Db>().after_connect(|connection, _| {
        Box::pin(async move {
            match connection.execute(WATCH_THE_CLIENT).await {
                // Servers before version 14, and those on Windows, refuse it.
                Ok(_) | Err(sqlx::Error::Database(_)) => Ok(()),
                Err(error) => Err(error),
            }
        })
    });
    Ok(pool.connect_lazy_with(options))
}

/// Whether each connection is one session of the server itself. A pooler such as PgBouncer shows
/// itself by refusing or dropping a setting that is made while connecting.
pub(super) async fn is_direct(options: &Options) -> sqlx::Result<bool> {
    let marked = options.clone().options([("liveuser.direct", "yes")]);
    let mut connection = match marked.connect().await {
        Ok(connection) => connection,
        Err(sqlx::Error::Database(_)) => return Ok(false),
        Err(error) => return Err(error),
    };

    let row = connection.fetch_one("SELECT current_setting('liveuser.direct', true)").await?;
    connection.close().await.ok();
    Ok(bytes(&row, 0)? == Some(b"yes"))
}

pub(super) fn describe(options: &Options) -> String {
    let name = options.get_database().unwrap_or_default();
    format!("PostgreSQL database {name:?} at {}:{}", options.get_host(), options.get_port())
}

pub(super) fn bytes(row: &PgRow, index: usize) -> sqlx::Result<Option<&[u8]>> {
    Ok(row.try_get_unchecked::<Option<&str>, _>(index)?.map(str::as_bytes))
}
