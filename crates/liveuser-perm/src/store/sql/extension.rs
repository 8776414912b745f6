//! Our own tables beside PEAR's: `ext_audit`, and counters in `ext_state`.

use liveuser_core::{Error, Result};
use liveuser_storage::{
    lenient::{from_millis, to_millis},
    sql::{Database, Definition, Dialect, Executor, Extension, Statement, Transaction, Type},
};

use crate::{
    AuditEntry,
    store::{Change, Revision, Table},
};

const VERSION: i64 = 1;

#[derive(Debug)]
pub(super) struct Extra {
    extension: Extension,
    audit: String,
}

impl Extra {
    pub(super) fn new(prefix: &str) -> Self {
        Self {
            extension: Extension::new(prefix, "perm", VERSION),
            audit: format!("{prefix}ext_audit"),
        }
    }

    pub(super) async fn is_installed(&self, db: &Database) -> Result<bool> {
        self.extension.is_installed(db).await
    }

    pub(super) async fn install(&self, db: &Database) -> Result<Vec<String>> {
        let columns = [
            ("audit_id", Type::Number),
            ("at_millis", Type::Number),
            ("actor", Type::LongText),
            ("action", Type::LongText),
            ("changes", Type::LongText),
        ];
        self.extension.install(db, vec![Definition::keyed(self.audit.clone(), &columns, &[])]).await
    }

    pub(super) async fn lock(&self, tx: &Transaction) -> Result<()> {
        self.extension.lock(tx).await
    }

    /// Appends two expressions: the numbers of the [`Revision`].
    pub(super) fn revision(&self, sql: Statement, dialect: Dialect) -> Statement {
        sql.list(["revision", "scheme_revision"], ", ", |sql, name| {
            self.extension.read(sql, dialect, name)
        })
    }

    /// Kept so that a table without a sequence never gives an id twice.
    pub(super) async fn highest_deleted(&self, tx: &Transaction, table: Table) -> Result<i64> {
        Ok(self.extension.get(tx, &deleted_key(table)).await?.unwrap_or(0))
    }

    pub(super) async fn record(
        &self,
        tx: &Transaction,

        changes: &[Change],
        audit: &mut (dyn Iterator<Item = AuditEntry> + Send),
    ) -> Result<()> {
        let any = self.extension.latest(tx, "revision").await?.unwrap_or(0);
        let scheme = self.extension.latest(tx, "scheme_revision").await?.unwrap_or(0);
        let revision = Revision::new(any, scheme).after(changes);
        self.extension.set(tx, "revision", revision.any).await?;
        self.extension.set(tx, "scheme_revision", revision.scheme).await?;
        for &table in Table::ALL.iter().filter(|table| table.key_columns() == 1) {
            let deleted = changes
                .iter()
                .filter(|change| change.after().is_none() && change.row().table() == table);
            if let Some(highest) = deleted.map(|change| change.row().key().1).max() {
                self.extension.raise(tx, &deleted_key(table), highest).await?;
            }
        }
        let last = tx
            .sql("SELECT ")
            .push(&tx.dialect().text("MAX(audit_id)"))
            .push(" FROM ")
            .name(&self.audit)
            .latest();
        for (entry, id) in audit.zip(tx.number(&last).await?.unwrap_or(0) + 1..) {
            let changes = serde_json::to_string(&entry.changes).map_err(Error::invalid)?;
            let insert = tx
                .sql("INSERT INTO ")
                .name(&self.audit)
                .push(" (audit_id, at_millis, actor, action, changes) VALUES (");
            let insert = insert.bind(id).push(", ").bind(to_millis(entry.at)).push(", ");
            let texts = [entry.actor.as_str(), &entry.action, &changes];
            tx.execute(&insert.list(texts, ", ", |sql, text| sql.bind(text)).push(")")).await?;
        }
        Ok(())
    }

    pub(super) async fn audit(
        &self,
        db: &Database,
        before: Option<i64>,
        limit: usize,
    ) -> Result<Vec<AuditEntry>> {
        let [id, at] = ["audit_id", "at_millis"].map(|column| db.dialect().text(column));
        let query =
            db.sql(&format!("SELECT {id}, {at}, actor, action, changes FROM ")).name(&self.audit);
        let query = query
            .push(" a WHERE audit_id < ")
            .bind(before.unwrap_or(i64::MAX))
            .push(" ORDER BY a.audit_id DESC");
        let entries = db.fetch(&query.limit(limit)).await?.into_iter().map(|record| {
            let id = record.number(0).unwrap_or(0);
            let changes = serde_json::from_str(record.required(4)?).map_err(|error| {
                Error::config(format_args!("audit entry {id} is damaged: {error}"))
            })?;
            let at = from_millis(record.number(1).unwrap_or(0));
            Ok(AuditEntry {
                id,
                at,
                actor: record.required(2)?.into(),
                action: record.required(3)?.into(),
                changes,
            })
        });
        entries.collect()
    }
}

fn deleted_key(table: Table) -> String {
    format!("highest_deleted_{}", table.name())
}
