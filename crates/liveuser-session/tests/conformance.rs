//! The kit on each store.
#![cfg(test)]

use liveuser_session::store::MemorySessionStore;
use liveuser_testkit::{SessionSubject, session_store_tests};

session_store_tests!(memory, || async { SessionSubject::new(MemorySessionStore::default()) });

#[cfg(feature = "sql")]
mod sql {
    use liveuser_session::store::SqlSessionStore;
    use test_servers::{Engine, TestDb};

    use super::*;

    async fn setup(engine: Engine) -> SessionSubject {
        let db = TestDb::new(engine).await;
        SqlSessionStore::install(&db.database, "liveuser_").await.unwrap();
        SessionSubject::new(SqlSessionStore::open(db.database.clone(), "liveuser_").await.unwrap())
            .keep(db)
    }

    session_store_tests!(sqlite, || setup(Engine::Sqlite));
    session_store_tests!(
        #[ignore = "needs PostgreSQL"]
        postgres,
        || setup(Engine::Postgres)
    );
    session_store_tests!(
        #[ignore = "needs MariaDB"]
        mariadb,
        || setup(Engine::MariaDb)
    );
}

#[cfg(feature = "redis")]
session_store_tests!(
    #[ignore = "needs Redis"]
    redis,
    || async {
        let (url, prefix) = test_servers::redis();
        SessionSubject::new(liveuser_session::store::RedisSessionStore::new(&url, &prefix).unwrap())
    }
);
