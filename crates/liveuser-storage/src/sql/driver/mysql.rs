use liveuser_core::Result;
use sqlx::{Executor, Row, mysql::MySqlRow};
pub(super) use sqlx::{MySql as Db, mysql::MySqlConnectOptions as Options};

use super::{Dialect, Pooled, failure::parse_url, pool_options};

pub(super) const DIALECT: Dialect = Dialect::MySql;
pub(super) const POOLED: fn(sqlx::pool::PoolConnection<Db>) -> Pooled = Pooled::MySql;

/// Those that sqlx reads.
const URL_KEYS: [&str; 15] = [
    "charset",
    "collation",
    "socket",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "ssl-mode",
    "sslca",
    "sslcert",
    "sslkey",
    "sslmode",
    "statement-cache-capacity",
    "time-zone",
    "timezone",
    "tls-sni-servername",
];

pub(super) fn pool(url: &str) -> Result<sqlx::MySqlPool> {
    let options = parse_url(url, &URL_KEYS, "for TLS, write ssl-mode=verify_identity")?;

    // Where the server's default is off, no write would be kept and every read would be stale.
    let pool = pool_options::<Db>().after_connect(|connection, _| {
        Box::pin(async move { connection.execute("SET autocommit = 1").await.map(drop) })
    });
    Ok(pool.connect_lazy_with(options))
}

pub(super) fn describe(options: &Options) -> String {
    let name = options.get_database().unwrap_or_default();
    format!("MySQL database {name:?} at {}:{}", options.get_host(), options.get_port())
}

pub(super) fn bytes(row: &MySqlRow, index: usize) -> sqlx::Result<Option<&[u8]>> {
    row.try_get_unchecked(index)
}
