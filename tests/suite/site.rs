//! Deployments to test on.

use std::{
    collections::BTreeMap,
    io,
    sync::{Arc, Mutex},
};

use liveuser::{
    Config, Identity, LiveUser, Mode, PermOptions, Policy, Rights,
    store::{Cell, MemoryPermStore, Row, Table},
};
use serde_json::Value;
use test_servers::{Engine, TestDb};

pub(crate) const MD5_OF_TEST: &str = "098f6bcd4621d373cade4e832627b4f6";

/// The manual's example, and a few groups.
pub(crate) const MANUAL: &str = "
areas = [
    { application = 'TEST', name = 'EVENT', rights = ['EVE_VIEW', 'EVE_CREATE', 'EVE_EDIT', 'EVE_DELETE'] },
    { application = 'TEST', name = 'RECEIPT', rights = ['REC_VIEW'] },
    { application = 'TEST', name = 'REAL_ESTATE' },
    { application = 'TEST', name = 'ADMIN' },
]
groups = { STAFF = { rights = { EVE_VIEW = 3 } }, EDITORS = { rights = { EVE_EDIT = 2 } } }
";

/// A database and a folder, with the container `db` and the permission container on the first.
pub(crate) struct Site {
    pub(crate) db: TestDb,
    /// Keys to add to the container, and to `[perm_container]`, and then whole sections.
    pub(crate) extra: [String; 3],
}

impl Site {
    pub(crate) async fn empty(engine: Engine) -> Self {
        Self {
            db: TestDb::new(engine).await,
            extra: ["password_encryption_mode = 'md5'".into(), String::new(), String::new()],
        }
    }

    /// With its tables, and the manual's example.
    pub(crate) async fn new(engine: Engine) -> Self {
        Self::empty(engine).await.with_manual().await
    }

    pub(crate) async fn with_manual(self) -> Self {
        self.config().init().await.unwrap();
        apply(&self.open().await, MANUAL).await;
        self
    }

    pub(crate) fn config(&self) -> Config {
        let url = &self.db.url;
        let [auth, perm, rest] = &self.extra;
        let text = format!(
            "[[auth_containers]]\nname = 'db'\ntype = 'sql'\nurl = '{url}'\n{auth}\n[perm_container]\nurl = '{url}'\n{perm}\n{rest}"
        );
        Config::parse(&text, &self.db.dir).unwrap()
    }

    /// Each call stands for another process.
    pub(crate) async fn open(&self) -> LiveUser {
        open(self.config()).await.unwrap()
    }

    /// Replaces the permission rows by plain SQL.
    pub(crate) async fn fill(&self, rows: &[Row]) {
        let mut sql: String = Table::ALL
            .iter()
            .map(|table| format!("DELETE FROM liveuser_{};", table.name()))
            .collect();

        for row in rows {
            let literal = |cell| match cell {
                Cell::Text(text) => format!("'{text}'"),
                other => other.to_string(),
            };
            let values: Vec<_> = row.cells().into_iter().map(literal).collect();
            sql += &format!(
                "INSERT INTO liveuser_{} ({}) VALUES ({});",
                row.table().name(),
                row.table().columns().join(", "),
                values.join(", ")
            );
        }
        self.db.run(&format!("BEGIN; {sql} COMMIT")).await;
    }
}

pub(crate) async fn open(config: Config) -> liveuser::Result<LiveUser> {
    LiveUser::builder().config(config).build().await
}

pub(crate) async fn in_memory(rows: &[Row], mode: Mode) -> LiveUser {
    in_memory_with(rows, PermOptions::default().with_mode(mode)).await
}

pub(crate) async fn in_memory_with(rows: &[Row], options: PermOptions) -> LiveUser {
    LiveUser::builder()
        .perm_store(MemoryPermStore::new(rows.to_vec()).unwrap(), options)
        .build()
        .await
        .unwrap()
}

pub(crate) async fn apply(auth: &LiveUser, policy: &str) -> usize {
    auth.admin("test").apply_policy(&Policy::parse(policy).unwrap(), None).await.unwrap()
}

pub(crate) async fn status(auth: &LiveUser, handle: &str, password: &str) -> &'static str {
    auth.login(handle, password).await.map_or_else(|error| error.status(), |_| "ok")
}

pub(crate) fn by_id(rights: &Rights) -> BTreeMap<i64, i64> {
    rights.held().iter().map(|(right, level)| (right.id.get(), level.get())).collect()
}

/// As `EVE_VIEW=3 EVE_EDIT=2`.
pub(crate) fn held(rights: &Rights) -> String {
    rights
        .held()
        .iter()
        .map(|(right, level)| format!("{}={level}", right.name))
        .collect::<Vec<_>>()
        .join(" ")
}

pub(crate) async fn everybody(auth: &LiveUser) -> Vec<Rights> {
    let mut scan = auth.permissions().scan().await.unwrap();
    let mut all = Vec::new();
    while let Some(page) = scan.next_page().await.unwrap() {
        all.extend(page);
    }
    all
}

/// Everybody's groups and rights, with no ids.
pub(crate) async fn by_names(auth: &LiveUser) -> BTreeMap<Identity, Vec<String>> {
    let standing = |user: &Rights| {
        let rights =
            user.held().into_iter().map(|(right, level)| format!("{}={level}", right.full_name));
        let mut lines: Vec<_> = rights
            .chain(user.groups().map(|group| group.name.clone()))
            .chain([user.perm_type().to_string()])
            .collect();
        lines.sort();
        (user.perm_user().unwrap().identity.clone(), lines)
    };
    everybody(auth).await.iter().map(standing).collect()
}

/// Rows from `{"table": [[values in the order of Table::columns], …]}`.
pub(crate) fn rows(tables: &Value) -> Vec<Row> {
    let cell = |value: &Value| {
        value.as_i64().map_or_else(|| Cell::Text(value.as_str().unwrap().into()), Cell::Number)
    };
    let of = |&table: &Table| {
        let rows = tables[table.name()].as_array().into_iter().flatten();
        rows.map(move |row| {
            Row::from_cells(table, row.as_array().unwrap().iter().map(cell)).unwrap()
        })
    };
    Table::ALL.iter().flat_map(of).collect()
}

/// What is logged on this thread while it lives.
pub(crate) struct Log(
    Lines,
    #[allow(dead_code, reason = "held for its drop")] tracing::subscriber::DefaultGuard,
);

#[derive(Clone, Default)]
struct Lines(Arc<Mutex<Vec<u8>>>);

impl Log {
    pub(crate) fn start() -> Self {
        // With one subscriber alone, tracing asks only the thread that first reaches a call site
        // whether anybody listens, and another test's thread would say no for us.
        tracing::subscriber::set_global_default(
            tracing_subscriber::fmt().with_writer(io::sink).finish(),
        )
        .ok();
        let lines = Lines::default();
        let writer = lines.clone();
        Self(
            lines,
            tracing::subscriber::set_default(
                tracing_subscriber::fmt().with_writer(move || writer.clone()).finish(),
            ),
        )
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8(self.0.0.lock().unwrap().clone()).unwrap()
    }
}

impl io::Write for Lines {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
