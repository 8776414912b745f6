//! Code that is the same for each driver, and that Rust cannot make generic over them.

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
    ($statement:expr, $connection:expr, $preparing:expr, $method:ident) => {{
        let sql = AssertSqlSafe($statement.text());
        if $statement.values().is_empty() {
            sqlx::Executor::$method(&mut **$connection, sql)
        } else {
            let query = sqlx::query(sql).persistent($preparing == Preparing::ForTheSession);
            let query = $statement.values().iter().fold(query, |query, value| match value {
                Value::Number(number) => query.bind(*number),
                Value::Text(text) => query.bind(text.as_str()),
            });
            sqlx::Executor::$method(&mut **$connection, query)
        }
    }};
}

/// Awaits the records that a statement gives.
macro_rules! fetch {
    ($driver:ident, $statement:expr, $connection:expr, $preparing:expr) => {{
        let record = |row| {
            let cells = (0..Row::len(&row)).map(|index| $driver::bytes(&row, index).map(cell));
            std::future::ready(cells.collect::<sqlx::Result<_>>().map(Record))
        };
        run!($statement, $connection, $preparing, fetch).and_then(record).try_collect().await
    }};
}

/// Awaits the number of rows that a statement matches.
macro_rules! execute {
    ($driver:ident, $statement:expr, $connection:expr, $preparing:expr) => {{
        let done = run!($statement, $connection, $preparing, execute).await;
        done.map(|done: <$driver::Db as sqlx::Database>::QueryResult| done.rows_affected())
    }};
}
