//! Stores that hang, are locked, are full or have lost something.

use std::{error::Error as _, fs::File, process::Command, time::Duration};

use futures_util::future::join_all;
use liveuser::{
    Account, AccountUpdate, AuthUserId, Client, Config, ContainerOptions, Database, Identity,
    LiveUser, Mode, NewUser, PasswordMode, PermOptions, Result,
    container::{AuthContainer, SqlContainer, SqlOptions, async_trait},
    store::{SqlPermStore, SqlPermStoreOptions, SqlSessionStore},
};
use sqlx::{AssertSqlSafe, Connection, Executor};
use test_servers::{Engine, Server, TestDb, eventually};

use crate::site::{Log, Site, open, status};

async fn with_joe(site: Site) -> (Site, LiveUser) {
    let site = site.with_manual().await;
    let auth = site.open().await;
    let joe = NewUser::new("db", "joe", "pw").with_id("1").with_group("STAFF");
    auth.admin("test").add_user(joe).await.unwrap();
    (site, auth)
}

fn joe() -> Identity {
    Identity::new("db", "1")
}

#[test]
#[cfg(unix)]
fn a_file_that_hangs_takes_no_threads_from_the_other_containers() {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .max_blocking_threads(16)
        .enable_all()
        .build()
        .unwrap();

    let logged_in = runtime.block_on(async {
        let dir = tempfile::tempdir().unwrap();
        assert!(Command::new("mkfifo").arg(dir.path().join("hangs")).status().unwrap().success());
        std::fs::write(dir.path().join("works"), "joe:pw\n").unwrap();
        let config = "auth_containers = [
            { type = 'htpasswd', file = 'hangs', on_error = 'skip', timeout = '100ms' },
            { type = 'htpasswd', file = 'works', password_encryption_mode = 'plain' },
        ]";
        let auth = open(Config::parse(config, &dir).unwrap()).await.unwrap();

        join_all((0..530).map(|_| auth.health())).await;
        status(&auth, "joe", "pw").await
    });
    runtime.shutdown_background();
    assert_eq!(logged_in, "ok");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_xml_change_that_times_out_behind_a_lock_is_not_made_later() {
    let mut site = Site::empty(Engine::Sqlite).await;
    site.extra[2] = "[[auth_containers]]\nname = 'xml'\ntype = 'xml'\nfile = 'accounts.xml'".into();
    let mut site = site.with_manual().await;
    let (ann, _) =
        site.open().await.admin("test").add_user(NewUser::new("xml", "ann", "pw")).await.unwrap();
    site.extra[2] += "\ntimeout = '300ms'";
    let auth = site.open().await;

    let other_writer = File::open(site.db.dir.path().join(".accounts.xml.lock")).unwrap();
    other_writer.lock().unwrap();
    let rename = AccountUpdate::default().with_handle("late");
    assert!(auth.admin("test").update_account(&ann, &rename).await.is_err());
    drop(other_writer);

    tokio::time::sleep(Duration::from_millis(500)).await;
    assert_eq!(auth.account(&ann).await.unwrap().unwrap().handle, "ann");
}

/// Twelve callers keep asking for an account while its table is locked.
async fn poll_a_locked_table(site: &Site, auth: &LiveUser) -> (sqlx::PgConnection, usize) {
    let mut locker = sqlx::PgConnection::connect(&site.db.url).await.unwrap();
    locker.execute("BEGIN; LOCK TABLE liveuser_users").await.unwrap();
    for _ in 0..6 {
        let answers = join_all((0..12).map(async |_| auth.account(&joe()).await)).await;
        assert!(answers.iter().all(Result::is_err));
    }

    tokio::time::sleep(Duration::from_secs(2)).await;
    let waiting =
        "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    (locker, site.db.count(waiting).await)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: scripts/servers run"]
async fn postgres_ends_the_statements_that_we_gave_up_on() {
    let (mut site, _) = with_joe(Site::empty(Engine::Postgres).await).await;
    site.extra[0] += "\ntimeout = '500ms'";
    let auth = site.open().await;

    let (locker, waiting) = poll_a_locked_table(&site, &auth).await;
    assert_eq!(waiting, 0);

    drop(locker);
    eventually("logins work again", async || status(&auth, "joe", "pw").await == "ok").await;
}

/// Each store gets the app's pool by itself, as the manual has it.
async fn on_own_pool(database: impl Fn() -> Database) -> LiveUser {
    let options = ContainerOptions::named("db").with_password_encryption_mode(PasswordMode::Md5);
    let permissions = SqlPermStore::open(database(), SqlPermStoreOptions::default(), Mode::Complex);
    SqlSessionStore::install(&database(), "liveuser_").await.unwrap();
    LiveUser::builder()
        .container(options, SqlContainer::new(database(), SqlOptions::default()).unwrap())
        .perm_store(permissions.await.unwrap(), PermOptions::default())
        .session_store(SqlSessionStore::open(database(), "liveuser_").await.unwrap())
        .build()
        .await
        .unwrap()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: scripts/servers run"]
async fn an_apps_own_pool_leaves_no_growing_pile_of_statements() {
    let (site, _) = with_joe(Site::empty(Engine::Postgres).await).await;
    let pool = sqlx::PgPool::connect(&site.db.url).await.unwrap();
    let auth =
        on_own_pool(|| Database::from(pool.clone()).with_timeout(Duration::from_secs(1))).await;

    let (_locker, waiting) = poll_a_locked_table(&site, &auth).await;
    assert!(waiting <= 10, "{waiting}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: scripts/servers run"]
async fn checks_and_sessions_go_on_while_logins_hold_up_sql_counters() {
    let (site, _) = with_joe(Site::empty(Engine::Postgres).await).await;
    let pool = sqlx::PgPool::connect(&site.db.url).await.unwrap();
    let auth =
        on_own_pool(|| Database::from(pool.clone()).with_timeout(Duration::from_secs(120))).await;
    let client = Client::default();
    let token = auth
        .start_session(&client, &auth.login("joe", "pw").await.unwrap(), false)
        .await
        .unwrap()
        .session;

    let mut locker = sqlx::PgConnection::connect(&site.db.url).await.unwrap();
    locker.execute("BEGIN; LOCK TABLE liveuser_ext_counters").await.unwrap();
    let mut flood = tokio::task::JoinSet::new();
    for n in 0..200 {
        let auth = auth.clone();
        flood.spawn(async move { status(&auth, &format!("nobody{n}"), "pw").await });
    }
    let waiting =
        "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    eventually("the flood has arrived", async || site.db.count(waiting).await >= 4).await;
    tokio::time::sleep(Duration::from_secs(1)).await;

    // The limit only tells a wait for the lock from an answer.
    let checks = async {
        assert!(!auth.can(&Identity::new("db", "2"), "EVE_VIEW").await.unwrap());
        assert!(auth.resume_session(&client, token.expose()).await.unwrap().user().is_some());
    };
    tokio::time::timeout(Duration::from_secs(20), checks).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs MariaDB: scripts/servers run"]
async fn the_write_lock_needs_no_sha1_and_keeps_its_name() {
    let server = Server::start("mariadb");
    let mut site = Site::empty(Engine::Sqlite).await;
    site.db = TestDb::on(Engine::MariaDb, &server.url()).await;
    site.db.run("SET GLOBAL log_output = 'TABLE', general_log = 1").await;
    let mut site = site.with_manual().await;
    assert!(
        site.db.count("mysql.general_log WHERE argument LIKE CONCAT('%GET', '_LOCK%')").await > 0
    );
    assert_eq!(
        site.db.count("mysql.general_log WHERE argument LIKE CONCAT('%SHA', '1(%')").await,
        0
    );

    site.extra[1] = "timeout = 1".into();
    let admin = site.open().await.admin("test");
    let mut older = sqlx::MySqlConnection::connect(&site.db.url).await.unwrap();
    older.execute("DO GET_LOCK(SHA1(CONCAT(DATABASE(), 'liveuser_perm_users')), 5)").await.unwrap();
    assert!(admin.add_group("NEW").await.is_err());

    drop(older);
    eventually("the lock is free", async || admin.add_group("NEW").await.is_ok()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs MariaDB: scripts/servers run"]
async fn sessions_are_stored_where_autocommit_is_off() {
    let server = Server::start("mariadb");
    let mut site = Site::empty(Engine::Sqlite).await;
    site.db = TestDb::on(Engine::MariaDb, &server.url()).await;
    site.extra[2] = format!("[sessions]\nstore = 'sql'\nurl = '{}'", site.db.url);
    let (site, _) = with_joe(site).await;
    site.db.run("SET GLOBAL autocommit = 0").await;

    let pool = sqlx::MySqlPool::connect(&site.db.url).await.unwrap();
    for auth in [site.open().await, on_own_pool(|| pool.clone().into()).await] {
        let client = Client::default();
        let user = auth.login("joe", "pw").await.unwrap();
        let token = auth.start_session(&client, &user, false).await.unwrap().session;
        assert!(
            site.open()
                .await
                .resume_session(&client, token.expose())
                .await
                .unwrap()
                .user()
                .is_some()
        );
    }

    let name = site.db.url.rsplit('/').next().unwrap();
    let reader =
        format!("CREATE USER reader@localhost; GRANT SELECT ON {name}.* TO reader@localhost");
    sqlx::raw_sql(AssertSqlSafe(reader)).execute(&pool).await.unwrap();
    let read_only =
        format!("[sessions]\nstore = 'sql'\nurl = '{}'", site.db.url.replace("root@", "reader@"));
    assert!(
        open(Config::parse(&read_only, "").unwrap())
            .await
            .unwrap()
            .health()
            .await
            .sessions
            .is_err()
    );
}

async fn on_redis() -> (Server, Site, LiveUser) {
    let server = Server::start("redis");
    let mut site = Site::empty(Engine::Sqlite).await;
    site.extra[2] = format!("[sessions]\nstore = 'redis'\nurl = '{}'", server.url());
    let (site, auth) = with_joe(site).await;
    (server, site, auth)
}

fn redis_cli(server: &Server, line: &str) -> String {
    let mut command = Command::new("redis-cli");
    let output =
        command.args(["-p", &server.port.to_string()]).args(line.split(' ')).output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis: scripts/servers run"]
async fn a_session_ends_although_redis_has_evicted_its_owners_index() {
    let (server, site, auth) = on_redis().await;
    let client = Client::default();

    for by_logout in [true, false] {
        let user = auth.login("joe", "pw").await.unwrap();
        let token = auth.start_session(&client, &user, true).await.unwrap().session;
        let index = redis_cli(&server, "KEYS liveuser:owner:*");
        assert_eq!(redis_cli(&server, &format!("DEL {index}")), "1");

        if by_logout {
            auth.logout(token.expose()).await.unwrap();
        } else {
            auth.end_sessions(&joe()).await.unwrap();
        }
        assert!(
            site.open()
                .await
                .resume_session(&client, token.expose())
                .await
                .unwrap()
                .user()
                .is_none()
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis: scripts/servers run"]
async fn doctor_reports_a_redis_that_evicts() {
    let (server, _site, auth) = on_redis().await;
    let report = async || format!("{:?}", auth.admin("test").doctor(|_| {}).await.unwrap());
    assert!(!report().await.contains("maxmemory-policy"));

    redis_cli(&server, "CONFIG SET maxmemory-policy volatile-lru");
    assert!(report().await.contains("maxmemory-policy volatile-lru"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis: scripts/servers run"]
async fn a_redis_that_is_full_or_a_replica_is_not_healthy() {
    let (server, _site, auth) = on_redis().await;
    let primary = Server::start("redis");
    let follow = format!("REPLICAOF 127.0.0.1 {}", primary.port);

    for (fault, cure) in
        [("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"), (&follow, "REPLICAOF NO ONE")]
    {
        assert_eq!(redis_cli(&server, fault), "OK");
        assert!(auth.health().await.sessions.is_err(), "{fault}");

        assert_eq!(redis_cli(&server, cure), "OK");
        eventually("it is healthy again", async || auth.health().await.sessions.is_ok()).await;
    }
}

#[tokio::test]
async fn an_error_keeps_its_cause() {
    let missing = Config::from_file("no such file.toml").unwrap_err().context("start-up");
    let cause = missing.source().unwrap().downcast_ref::<std::io::Error>().unwrap();
    assert_eq!(cause.kind(), std::io::ErrorKind::NotFound);

    let site = Site::new(Engine::Sqlite).await;
    let admin = site.open().await.admin("test");
    site.db.run("DROP TABLE liveuser_ext_audit").await;
    assert!(admin.add_group("NEW").await.unwrap_err().source().unwrap().is::<sqlx::Error>());
}

#[tokio::test]
async fn closing_a_shared_pool_is_no_outage() {
    /// Closes the pool, and then takes long enough for the permissions to be due for a poll.
    struct SlowToClose(Database);
    #[async_trait]
    impl AuthContainer for SlowToClose {
        async fn find_by_handle(&self, _: &str) -> Result<Vec<Account>> {
            Ok(Vec::new())
        }
        async fn find_by_id(&self, _: &AuthUserId) -> Result<Option<Account>> {
            Ok(None)
        }
        async fn close(&self) {
            self.0.close().await;
            tokio::time::sleep(Duration::from_millis(1500)).await;
        }
    }

    let site = Site::new(Engine::Sqlite).await;
    let database = Database::open(&site.db.url, ".").unwrap();
    let store = SqlPermStore::open(&database, SqlPermStoreOptions::default(), Mode::Complex);
    let keeps_all = PermOptions::default().with_cache_size(PermOptions::ALL_USERS);
    let auth = LiveUser::builder()
        .perm_store(store.await.unwrap(), keeps_all)
        .container(ContainerOptions::named("db"), SlowToClose(database))
        .build()
        .await
        .unwrap();

    let log = Log::start();
    auth.close().await;
    assert_eq!(log.text(), "");
}
