//! An app and three backends, as somebody would have written them against release 0.1.0.
//!
//! Never change this file to suit the library. It covers what `cargo-semver-checks` cannot see: the
//! items that `liveuser` re-exports from other crates, types and signatures, and behaviour.
#![cfg(test)]

use std::{
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use axum::{Router, body::Body, http::Request, routing::get};
use liveuser::{
    Account, AccountQuery, AccountUpdate, Admin, ApplicationId, AreaId, AuthUserId, Binding,
    Builder, Client, Clock, Config, Container, ContainerKey, ContainerOptions, Database, Error,
    ErrorKind, Event, Explanation, Finding, Grant, GroupId, Health, Identity, Level, LiveUser,
    LoginError, Mode, NewUser, OnError, Owners, PasswordMode, PermOptions, PermType, PermUserId,
    Policy, Result, Right, RightId, Rights, Scheme, Secret, Section, SessionEnd, SessionInfo,
    SessionOptions, SessionState, Settings, Severity, ThrottleOptions, Tokens, User,
    container::{
        AccountWriter, Attempt, AuthContainer, HtpasswdContainer, HtpasswdOptions, LdapContainer,
        LdapOptions, MemoryContainer, PasswordScheme, SqlContainer, SqlOptions, Strength, Verdict,
        XmlContainer, XmlOptions, async_trait,
    },
    perm::{
        Action, AuditEntry, Authority, PermAdmin, PermUser, Permissions, Plan, Source, UserKey,
    },
    store::{
        Change, Counter, MemoryPermStore, MemorySessionStore, PermReader, PermStore,
        PermTransaction, Query, Record, RedisSessionStore, Revision, Row, Selection, SessionStore,
        Snapshot, SqlPermStore, SqlPermStoreOptions, SqlSessionStore, Table, Users, XmlPermStore,
    },
};
use liveuser_axum::{AuthSession, CurrentUser, Guard, LiveUserLayer, Rejection, local_redirect};
use liveuser_server::{Server, ServerOptions};
use liveuser_testkit::{Fixture, ManualClock, PermSubject, Sample, SessionSubject, Subject};
use tower::ServiceExt;

/// A container that checks passwords itself, with only what the traits require.
struct OwnContainer(MemoryContainer);

#[async_trait]
impl AuthContainer for OwnContainer {
    async fn find_by_handle(&self, handle: &str) -> Result<Vec<Account>> {
        self.0.find_by_handle(handle).await
    }

    async fn find_by_id(&self, id: &AuthUserId) -> Result<Option<Account>> {
        self.0.find_by_id(id).await
    }

    async fn authenticate(&self, attempt: &Attempt<'_>) -> Result<Verdict> {
        let accounts = self.find_by_handle(attempt.handle()).await?;
        if attempt.options().owns_handles {
            let is_right = |_| async { Ok(attempt.password().expose() == "pw") };
            return attempt.verify_with(accounts, is_right).await;
        }
        attempt.verify(accounts).await
    }

    async fn list(&self, query: &AccountQuery) -> Result<Vec<Account>> {
        self.0.list(query).await
    }

    fn writer(&self) -> Option<&dyn AccountWriter> {
        Some(self)
    }
}

#[async_trait]
impl AccountWriter for OwnContainer {
    async fn add(
        &self,
        id: Option<&AuthUserId>,
        fields: &AccountUpdate,
        unique: bool,
    ) -> Result<AuthUserId> {
        self.0.add(id, fields, unique).await
    }

    async fn update(&self, id: &AuthUserId, fields: &AccountUpdate, unique: bool) -> Result<()> {
        self.0.update(id, fields, unique).await
    }

    async fn swap_password(&self, id: &AuthUserId, old: &Secret, new: &Secret) -> Result<bool> {
        self.0.swap_password(id, old, new).await
    }

    async fn remove(&self, id: &AuthUserId) -> Result<()> {
        self.0.remove(id).await
    }
}

/// It passes on only what a query, a snapshot and a revision held in 0.1.0.
struct OwnPermStore(MemoryPermStore);
struct OwnTransaction(Box<dyn PermTransaction>);

async fn read_as_released(reader: &dyn PermReader, query: &Query) -> Result<Snapshot> {
    let mut known = match &query.users {
        None => Query::default(),
        Some(Users::Identity(identity)) => Query::users(Users::Identity(identity.clone())),
        Some(Users::Ids(ids)) => Query::users(Users::Ids(ids.clone())),
    };
    known.scheme = query.scheme;

    let snapshot = reader.read(&known).await?;
    let revision = snapshot.revision.map(|revision| Revision::new(revision.any, revision.scheme));
    Ok(Snapshot::new(snapshot.rows, revision))
}

async fn select_as_released(reader: &dyn PermReader, selection: &Selection) -> Result<Vec<Row>> {
    let mut known = Selection::of(selection.table);
    known.equal.clone_from(&selection.equal);
    known.page = selection.page;
    reader.select(&known).await
}

#[async_trait]
impl PermReader for OwnPermStore {
    async fn read(&self, query: &Query) -> Result<Snapshot> {
        read_as_released(&self.0, query).await
    }

    async fn select(&self, selection: &Selection) -> Result<Vec<Row>> {
        select_as_released(&self.0, selection).await
    }
}

#[async_trait]
impl PermStore for OwnPermStore {
    async fn begin(&self) -> Result<Box<dyn PermTransaction>> {
        Ok(Box::new(OwnTransaction(self.0.begin().await?)))
    }

    async fn audit(&self, before: Option<i64>, limit: usize) -> Result<Vec<AuditEntry>> {
        self.0.audit(before, limit).await
    }
}

#[async_trait]
impl PermReader for OwnTransaction {
    async fn read(&self, query: &Query) -> Result<Snapshot> {
        read_as_released(&*self.0, query).await
    }

    async fn select(&self, selection: &Selection) -> Result<Vec<Row>> {
        select_as_released(&*self.0, selection).await
    }
}

#[async_trait]
impl PermTransaction for OwnTransaction {
    async fn next_ids(&self, table: Table, count: usize) -> Result<Vec<i64>> {
        self.0.next_ids(table, count).await
    }

    async fn commit(self: Box<Self>, changes: &[Change], audit: &[AuditEntry]) -> Result<()> {
        for change in changes {
            let (Change::Insert(row) | Change::Update(_, row) | Change::Delete(row)) = change;
            assert!(TABLES.contains(&row.table().name()), "{row}");
        }
        self.0.commit(changes, audit).await
    }
}

const TABLES: [&str; 12] = [
    "applications",
    "areas",
    "rights",
    "groups",
    "grouprights",
    "group_subgroups",
    "right_implied",
    "perm_users",
    "userrights",
    "groupusers",
    "area_admin_areas",
    "translations",
];

#[derive(Default)]
struct OwnSessionStore(MemorySessionStore);

#[async_trait]
impl SessionStore for OwnSessionStore {
    async fn insert(&self, record: &Record, now: SystemTime) -> Result<()> {
        self.0.insert(record, now).await
    }

    async fn get(&self, id: &str, now: SystemTime) -> Result<Option<Record>> {
        self.0.get(id, now).await
    }

    async fn replace(&self, record: &Record, now: SystemTime) -> Result<bool> {
        self.0.replace(record, now).await
    }

    async fn list(&self, owner: &str, now: SystemTime) -> Result<Vec<Record>> {
        self.0.list(owner, now).await
    }

    async fn count(&self, additions: &[Counter], now: SystemTime) -> Result<Vec<Counter>> {
        let known = additions.iter().map(|one| Counter::new(&one.key, one.value, one.resets_at));
        self.0.count(&known.collect::<Vec<_>>(), now).await
    }

    async fn purge(&self, now: SystemTime) -> Result<u64> {
        self.0.purge(now).await
    }
}

struct Reversed;

impl PasswordScheme for Reversed {
    fn recognizes(&self, stored: &str) -> bool {
        stored.starts_with("$reversed$")
    }

    fn verify(&self, password: &[u8], stored: &str) -> bool {
        stored["$reversed$".len()..].bytes().rev().eq(password.iter().copied())
    }

    fn strength(&self, _: &str) -> Strength {
        Strength::Current
    }
}

async fn container(samples: Vec<Sample>) -> Subject {
    Subject::new(OwnContainer(MemoryContainer::new(samples.iter().map(Sample::account))))
}

async fn perm_store(rows: Vec<Row>) -> PermSubject {
    PermSubject::new(OwnPermStore(MemoryPermStore::new(rows).unwrap()))
}

async fn session_store() -> SessionSubject {
    SessionSubject::new(OwnSessionStore::default())
}

liveuser_testkit::auth_container_tests!(own_container, container, writable, without outage);
liveuser_testkit::perm_store_tests!(own_perm_store, perm_store, writable);
liveuser_testkit::session_store_tests!(own_session_store, session_store);

const POLICY: &str = "
version = 1
areas = [{ application = 'NEWS', name = 'STORY', rights = ['READ', 'EDIT'] }]
implications = { EDIT = ['READ'] }
groups.WRITERS.rights = { EDIT = 1 }
";

/// The whole life of a user, on whatever `auth` is made of.
async fn use_deployment(auth: LiveUser) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let events = Arc::new(Mutex::new(0));
    let counted = events.clone();
    auth.on_event(move |event| {
        *counted.lock().unwrap() += usize::from(matches!(event, Event::Login { .. }))
    });

    let admin: Admin = auth.admin("sample");
    let policy = Policy::parse(POLICY)?;
    let plan: Plan = admin.plan_policy(&policy).await?;
    assert!(plan.changes.iter().all(|change| change.action == Action::Insert));
    assert_eq!(admin.apply_policy(&policy, Some(&plan)).await?, plan.changes.len());

    let new =
        NewUser::new("staff", "sample", "pw").with_group("WRITERS").with_perm_type(PermType::Admin);
    let (identity, id): (Identity, Option<PermUserId>) = admin.add_user(new).await?;
    let id = id.ok_or("unmapped")?;
    let edit: Right = auth.right("STORY.EDIT").await?;
    let client = Client::new(Some([192, 0, 2, 1].into()), Some("sample"));

    assert!(matches!(auth.login("sample", "wrong").await, Err(LoginError::Failed)));
    let user: User = auth.login_from(&client, "sample", "pw").await?;
    let rights: &Rights = &user;
    assert_eq!(rights.level(edit), Some(Level::Own));
    assert!(user.can_on(edit, &Owners::new(Some(id), None)));
    assert!(auth.can(&identity, "READ").await?);
    let explanation: Explanation = user.explain(edit);
    assert_eq!(explanation.reasons[0].source, Source::Group);

    let authority: Authority = auth.admin_as(&user).authority().await?;
    assert!(!authority.manages_everything());
    assert_eq!(
        auth.admin_as(&user).add_group("NEW").await.unwrap_err().kind(),
        ErrorKind::Forbidden
    );

    let Tokens { session, remember, .. } = auth.start_session(&client, &user, true).await?;
    assert!(matches!(
        auth.resume_session(&client, session.expose()).await?,
        SessionState::Active(_)
    ));
    assert!(auth.recall_session(&client, remember.ok_or("no token")?.expose()).await?.is_some());
    let sessions: Vec<SessionInfo> = auth.sessions_of(&identity).await?;
    assert_eq!(sessions.len(), 3);

    let perm: &PermAdmin = &admin;
    assert!(perm.grant_user(id, "EDIT", Grant::DENY).await?);
    assert!(!auth.rights_of(&identity).await?.can(edit));
    let _: (ApplicationId, AreaId, RightId, GroupId) = (
        perm.add_application("SHOP").await?,
        perm.add_area("SHOP", "TILL").await?,
        perm.add_right("TILL", "OPEN").await?,
        perm.add_group("CLERKS").await?,
    );
    assert!(perm.rename(Section::Group, "CLERKS", "SELLERS").await?);
    assert!(perm.add_member("SELLERS", id).await?);
    let stored: Option<PermUser> = perm.perm_user(UserKey::Id(id)).await?;
    assert_eq!(stored.ok_or("gone")?.groups.len(), 2);
    assert_eq!(perm.members("SELLERS").await?.len(), 1);
    assert!(Admin::set_perm_type(&admin, id, PermType::User).await?);
    assert_eq!(perm.apply_policy(&Policy::parse(perm.export_policy().await?)?, None).await?, 0);

    auth.change_password(&client, &user, "pw", "new").await?;
    let ended = auth.resume_session(&client, session.expose()).await?;
    assert!(matches!(ended, SessionState::Ended(SessionEnd::Revoked)));

    let findings: Vec<Finding> = admin.doctor(|_: u64| {}).await?;
    assert!(findings.iter().all(|finding| finding.severity != Severity::Error), "{findings:?}");
    let Health { containers, permissions, sessions, .. } = auth.health().await;
    assert!(containers[0].1.is_ok() && permissions.is_ok() && sessions.is_ok());
    let permissions: &Permissions = auth.permissions();
    let scheme: Arc<Scheme> = permissions.scheme().await?;
    assert_eq!(scheme.rights().count(), 3);
    let first: &Container = &auth.containers()[0];
    assert_eq!(first.key(), &ContainerKey::from("staff"));

    admin.remove_user(&identity).await?;
    assert_eq!(admin.audit(None, 1).await?[0].actor, "sample");
    assert_eq!(*events.lock().unwrap(), 2);
    auth.close().await;
    Ok(())
}

#[tokio::test]
async fn on_backends_of_its_own() {
    let mut container =
        ContainerOptions::named("staff").with_password_encryption_mode(PasswordMode::Sha256);
    container.on_error = OnError::Stop;
    container.timeout = Duration::from_secs(20);
    let mut perm = PermOptions::default();
    (perm.mode, perm.cache_size, perm.max_age) = (Mode::Complex, 100_usize, Duration::from_secs(5));
    let mut sessions = SessionOptions::default();
    sessions.bind = vec![Binding::UserAgent];
    let mut throttle = ThrottleOptions::default();
    throttle.per_account = 10_u32;
    let clock = ManualClock::default();
    assert!(clock.now() <= SystemTime::now());

    let builder: Builder = LiveUser::builder()
        .container(container, OwnContainer(MemoryContainer::default()))
        .perm_store(OwnPermStore(MemoryPermStore::default()), perm)
        .session_store(OwnSessionStore::default())
        .session_options(sessions)
        .throttle_options(throttle)
        .password_scheme(Reversed)
        .clock(clock);
    tokio::spawn(use_deployment(builder.build().await.unwrap())).await.unwrap().unwrap();
}

#[tokio::test]
async fn on_its_own_pool_of_one_connection() {
    let pool = sqlx::sqlite::SqlitePoolOptions::new()
        .max_connections(1)
        .connect("sqlite::memory:")
        .await
        .unwrap();
    let database = Database::from(pool.clone());
    let accounts = SqlContainer::new(pool.clone(), SqlOptions::default()).unwrap();
    let _: Option<String> = accounts.install().await.unwrap();
    SqlPermStore::install(&database, &SqlPermStoreOptions::default()).await.unwrap();
    SqlSessionStore::install(&database, "liveuser_").await.unwrap();

    let store = SqlPermStore::open(pool.clone(), SqlPermStoreOptions::default(), Mode::Complex)
        .await
        .unwrap();
    let builder = LiveUser::builder()
        .container(ContainerOptions::named("staff"), accounts)
        .perm_store(store, PermOptions::default())
        .session_store(SqlSessionStore::open(pool, "liveuser_").await.unwrap());
    use_deployment(builder.build().await.unwrap()).await.unwrap();
}

#[tokio::test]
async fn from_a_config_with_a_type_of_its_own() {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Keys {
        handle: String,
        disabled_when: String,
    }
    async fn open(settings: Settings) -> Result<OwnContainer> {
        let keys: Keys = settings.parse()?;
        assert_eq!(keys.disabled_when, "never");
        Ok(OwnContainer(MemoryContainer::new([Account::new("1", keys.handle)])))
    }

    let dir = tempfile::tempdir().unwrap();
    let text = "
        auth_containers = [
            { name = 'staff', type = 'xml', file = 'staff.xml', idle_time = '1h', upgrade_passwords = true },
            { name = 'own', type = 'own', handle = 'other', disabled_when = 'never', owns_handles = true },
        ]
        perm_container = { type = 'complex', url = 'sqlite://app.db', cache_size = 50, max_age = 5 }
        sessions = { store = 'sql', url = 'sqlite://app.db', remember_time = '14d' }
        throttle = { window = '1m', per_client = 0 }
        server = { path_prefix = '/liveuser', rules = [{ path = '/a', access = 'login' }] }";
    let config = Config::parse(text, &dir).unwrap();
    let _: Vec<String> = config.init().await.unwrap();
    let options = ServerOptions::from_config(&config).unwrap();
    let build = || LiveUser::builder().config(config.clone()).container_type("own", open).build();

    assert_eq!(build().await.unwrap().login("other", "pw").await.unwrap().handle(), "other");
    use_deployment(build().await.unwrap()).await.unwrap();

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    Server::new(build().await.unwrap(), options).await.unwrap().serve(listener, async {}).await;
}

#[tokio::test]
async fn behind_the_axum_layer() {
    let fixture = Fixture::new(POLICY).await;
    let writer = fixture.user("sample", &["WRITERS"]).await;
    let web = LiveUserLayer::new(fixture.auth().clone()).login_page("/login").insecure_cookies();
    let guard: Guard = web.require_level("EDIT", Level::Own).await.unwrap();
    let leave = async |session: AuthSession| -> Result<_, Rejection> {
        session.logout().await?;
        Ok(local_redirect(None, "/"))
    };
    let app = Router::new()
        .route("/edit", get(async |user: CurrentUser| user.handle().to_owned()))
        .route_layer(guard)
        .route("/leave", get(leave))
        .layer(web);

    let token = format!("Bearer {}", fixture.token(&writer).await);
    for (path, status) in [("/edit", 200), ("/leave", 303), ("/edit", 401)] {
        let request =
            Request::get(path).header("authorization", &token).body(Body::empty()).unwrap();
        assert_eq!(app.clone().oneshot(request).await.unwrap().status(), status);
    }
}

#[test]
fn its_types_keep_their_traits_and_constructors() {
    fn shareable<T: Send + Sync + Clone + std::fmt::Debug + 'static>() {}
    fn plain<T: Copy + Eq + Send + Sync + std::panic::UnwindSafe>() {}
    fn error<
        T: std::error::Error
            + Clone
            + Send
            + Sync
            + std::panic::UnwindSafe
            + std::panic::RefUnwindSafe,
    >() {
    }

    shareable::<(LiveUser, Admin, User, Rights, Config, Database, Account, Event, Permissions)>();
    shareable::<(ContainerOptions, PermOptions, LiveUserLayer, liveuser_axum::axum_login::Backend)>(
    );
    plain::<(
        Right,
        Level,
        Grant,
        PermType,
        Mode,
        PasswordMode,
        ErrorKind,
        Revision,
        Table,
        Strength,
    )>();
    error::<Error>();
    error::<LoginError>();

    let mut ldap = LdapOptions::default();
    ldap.url = "ldap://localhost".into();
    ldap.base_dn = Some("dc=example,dc=org".into());
    ldap.disabled_when.insert("employeeType".to_owned(), "former".to_owned());
    assert!(LdapContainer::new(ldap).is_ok());
    assert!(XmlContainer::new("accounts.xml", XmlOptions::default()).is_ok());
    assert!(RedisSessionStore::new("redis://localhost", "liveuser:").is_ok());
    drop((
        HtpasswdContainer::new("htpasswd", HtpasswdOptions::default()),
        XmlPermStore::new("perm.xml"),
    ));
}
