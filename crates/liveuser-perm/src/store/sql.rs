mod extension;
mod layout;
mod read;
mod write;

use std::{
    any::Any,
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use arc_swap::ArcSwap;
use async_trait::async_trait;
use liveuser_core::{Error, ErrorKind, Finding, Result, Severity};
use liveuser_storage::sql::{Database, Naming, Purpose, Transaction};
use serde::Deserialize;

use self::{extension::Extra, layout::Layout, read::Reader, write::SqlTransaction};
use super::{PermReader, PermStore, PermTransaction, Query, Row, Selection, Snapshot, Table};
use crate::{AuditEntry, Mode};

/// PEAR's permission tables on SQLite, PostgreSQL or MySQL/MariaDB.
#[derive(Debug)]
pub struct SqlPermStore {
    database: Database,
    mode: Mode,
    layout: ArcSwap<Layout>,
    /// Whether our own tables have been seen.
    extended: AtomicBool,
}

/// Where a [`SqlPermStore`] finds its tables and columns.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SqlPermStoreOptions {
    /// What every table's name starts with. Default `liveuser_`.
    pub prefix: String,
    /// The real names of tables and columns. A column's alias holds in every table that has it.
    pub alias: BTreeMap<String, String>,
}

impl SqlPermStore {
    /// Looks at the tables, of which those that `mode` uses must exist. Changes nothing.
    pub async fn open(
        database: impl Into<Database>,
        options: SqlPermStoreOptions,
        mode: Mode,
    ) -> Result<Self> {
        let database = database.into().for_purpose(Purpose::Permissions);
        let layout = Arc::new(Layout::read(&database, options.naming()?, mode).await?);
        let extended = layout.extra.is_installed(&database).await?.into();
        Ok(Self { database, mode, layout: ArcSwap::new(layout), extended })
    }

    /// Creates whichever of PEAR's tables and ours are missing, and returns their names.
    pub async fn install(
        database: &Database,
        options: &SqlPermStoreOptions,
    ) -> Result<Vec<String>> {
        let naming = options.naming()?;
        let mut created = Vec::new();
        for &table in Table::ALL {
            let definition = layout::definition(table, &naming);
            created.extend(naming.create_table(database, table.name(), definition).await?);
        }
        created.extend(Self::migrate(database, options).await?);
        Ok(created)
    }

    /// Creates our own tables, for the audit trail and the revision, and leaves PEAR's alone.
    pub async fn migrate(
        database: &Database,
        options: &SqlPermStoreOptions,
    ) -> Result<Vec<String>> {
        Extra::new(&options.prefix).install(database).await
    }

    /// Looks again while our tables are absent: a change that skipped the revision would go
    /// unnoticed by a process that started after `migrate`.
    async fn is_extended(&self) -> Result<bool> {
        if !self.extended.load(Relaxed)
            && self.layout.load_full().extra.is_installed(&self.database).await?
        {
            self.extended.store(true, Relaxed);
        }
        Ok(self.extended.load(Relaxed))
    }

    /// So that a column which has been added or widened needs no restart.
    async fn look_again(&self) -> Result<Arc<Layout>> {
        let naming = self.layout.load().naming.clone();
        let layout = Arc::new(Layout::read(&self.database, naming, self.mode).await?);
        self.layout.store(layout.clone());
        Ok(layout)
    }

    fn reader<'a>(&'a self, layout: &'a Layout) -> Reader<'a> {
        Reader { db: &self.database, layout, extended: self.extended.load(Relaxed) }
    }
}

#[async_trait]
impl PermReader for SqlPermStore {
    async fn read(&self, query: &Query) -> Result<Snapshot> {
        let mut layout = self.layout.load_full();
        if !query.scheme {
            return self.reader(&layout).read(query).await;
        }
        if layout.has_gained_is_active(&self.database).await? {
            layout = self.look_again().await?;
        }
        let tx = Transaction::read(&self.database).await?;
        let snapshot = Reader { db: &tx, ..self.reader(&layout) }.read(query).await?;
        tx.commit().await.map(|()| snapshot)
    }

    async fn select(&self, selection: &Selection) -> Result<Vec<Row>> {
        self.reader(&self.layout.load_full()).select(selection).await
    }
}

#[async_trait]
impl PermStore for SqlPermStore {
    async fn begin(&self) -> Result<Box<dyn PermTransaction>> {
        let lock = self.layout.load().naming.table_name("perm_users");
        if self.database.is_lent() {
            // Before anything is read, which would fix the snapshot of the app's transaction.
            Transaction::write(&self.database, &lock).await?;
            if !self.is_extended().await? {
                return Err(Error::config(
                    "a change inside your own transaction needs LiveUser's tables in that database; \
                     run `liveuser migrate`",
                ));
            }
        }

        let layout = self.look_again().await?;
        let extended = self.is_extended().await?;
        let tx = Transaction::write(&self.database, &lock).await?;
        if extended {
            layout.extra.lock(&tx).await?;
        }
        Ok(Box::new(SqlTransaction { tx, layout, extended }))
    }

    async fn audit(&self, before: Option<i64>, limit: usize) -> Result<Vec<AuditEntry>> {
        if !self.is_extended().await? {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "there is no audit trail yet; start one with `liveuser migrate`",
            ));
        }
        self.layout.load_full().extra.audit(&self.database, before, limit).await
    }

    async fn inspect(&self) -> Result<Vec<Finding>> {
        let mut findings = self.layout.load_full().findings(&self.database).await?;
        if !self.is_extended().await? {
            let message = "there is no audit trail, and without a revision counter everything is read again each second";
            findings.push(Finding::new(
                Severity::Warning,
                "not-migrated",
                message,
                "liveuser migrate",
            ));
        }
        Ok(findings)
    }

    async fn close(&self) {
        self.database.close().await;
    }

    fn on_lent_connection(&self, connection: &dyn Any) -> Option<Arc<dyn PermStore>> {
        Some(Arc::new(Self {
            database: self.database.on_lent_connection(connection)?,
            mode: self.mode,
            layout: ArcSwap::new(self.layout.load_full()),
            extended: false.into(),
        }))
    }
}

impl SqlPermStoreOptions {
    /// The names that may have an alias.
    #[doc(hidden)]
    pub fn alias_keys() -> Vec<&'static str> {
        Table::ALL
            .iter()
            .flat_map(|table| table.columns().iter().copied().chain([table.name()]))
            .collect()
    }

    fn naming(&self) -> Result<Naming> {
        let naming = Naming { prefix: self.prefix.clone(), alias: self.alias.clone() };
        naming.check(&Self::alias_keys()).map(|()| naming)
    }
}

impl Default for SqlPermStoreOptions {
    fn default() -> Self {
        Self { prefix: Naming::default().prefix, alias: BTreeMap::new() }
    }
}
