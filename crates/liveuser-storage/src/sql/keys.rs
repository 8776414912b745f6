//! A table's indexes and keys.

use liveuser_core::{Finding, Result, Severity};

use super::{Column, Dialect, Executor, Table};
use crate::lenient::flag;

/// The primary key, or a unique index on plain columns.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Key {
    /// Whether it is the primary key.
    pub is_primary: bool,
    /// The names of its columns, in order.
    pub columns: Vec<String>,
}

impl Table {
    /// Its keys. A view has none.
    pub async fn keys(&self, db: &dyn Executor) -> Result<Vec<Key>> {
        // Each gives, per column of a key: the key's name, whether it is primary, the column.
        let query = match db.dialect() {
            Dialect::Sqlite => db
                .sql("SELECT '', '1', name, CAST(pk AS TEXT) FROM pragma_table_info(")
                .bind(self.name())
                .push(") WHERE pk > 0 UNION ALL SELECT l.name, '0', i.name, CAST(i.seqno AS TEXT) FROM pragma_index_list(")
                .bind(self.name())
                .push(") l, pragma_index_info(l.name) i WHERE l.\"unique\" AND l.origin <> 'pk' ORDER BY 1, 4"),
            Dialect::Postgres => db
                .sql("SELECT i.indexrelid::text, i.indisprimary::text, a.attname::text FROM pg_index i, ")
                .push("unnest(i.indkey::smallint[]) WITH ORDINALITY k(attnum, place), pg_attribute a ")
                .push("WHERE i.indisunique AND a.attrelid = i.indrelid AND a.attnum = k.attnum AND i.indrelid = ")
                .postgres_oid_of(&self.place)
                .push(" ORDER BY 1, k.place"),
            Dialect::MySql => db
                .sql("SELECT index_name, CAST(index_name = 'PRIMARY' AS CHAR), column_name ")
                .push("FROM information_schema.statistics WHERE non_unique = 0 AND ")
                .mysql_is_about(&self.place)
                .push(" ORDER BY index_name, seq_in_index"),
        };

        let records = db.fetch(&query).await?;
        let keys = records.chunk_by(|a, b| a.text(0) == b.text(0)).map(|parts| Key {
            is_primary: parts.iter().any(|part| part.text(1).is_some_and(flag)),
            columns: parts.iter().map(|part| part.text(2).unwrap_or_default().to_owned()).collect(),
        });
        Ok(keys.collect())
    }

    /// Whether some index starts with `column`.
    pub async fn is_indexed(&self, db: &dyn Executor, column: &Column) -> Result<bool> {
        let query = match db.dialect() {
            // An INTEGER PRIMARY KEY is the table's own order, and has no index listed.
            Dialect::Sqlite if column.serial => return Ok(true),
            Dialect::Sqlite => db
                .sql("SELECT i.name FROM pragma_index_list(")
                .bind(self.name())
                .push(") l, pragma_index_info(l.name) i WHERE i.seqno = 0"),
            Dialect::Postgres => db
                .sql("SELECT a.attname::text FROM pg_index i JOIN pg_attribute a ON a.attrelid = i.indrelid ")
                .push("AND a.attnum = i.indkey[0] WHERE i.indrelid = ")
                .postgres_oid_of(&self.place),
            Dialect::MySql => db
                .sql("SELECT column_name FROM information_schema.statistics WHERE seq_in_index = 1 AND ")
                .mysql_is_about(&self.place),
        };
        Ok(db.fetch(&query).await?.iter().any(|record| record.text(0) == Some(column.name())))
    }

    /// A finding, unless lookups by `column` have an index or this is a view, which can have none.
    pub async fn missing_index(
        &self,
        db: &dyn Executor,
        column: &Column,
    ) -> Result<Option<Finding>> {
        if self.is_view(db).await? || self.is_indexed(db, column).await? {
            return Ok(None);
        }

        let message = format!(
            "no index starts with {}.{}, so each lookup reads the whole table",
            self.name(),
            column.name
        );
        let repair = self.create_index(db, column, "ix", &db.dialect().quote(&column.name));
        Ok(Some(Finding::new(Severity::Warning, "missing-index", message, repair)))
    }

    /// As [`missing_index`](Self::missing_index), for lookups in any letter case.
    pub async fn missing_caseless_index(
        &self,
        db: &dyn Executor,
        column: &Column,
    ) -> Result<Option<Finding>> {
        if column.ignores_case() || !column.is_text() {
            return self.missing_index(db, column).await;
        }

        let name = db.dialect().quote(&column.name);
        let (indexes, repair) = match db.dialect() {
            Dialect::Sqlite => (
                db.sql("SELECT i.name FROM pragma_index_list(")
                    .bind(self.name())
                    .push(") l, pragma_index_xinfo(l.name) i WHERE i.seqno = 0 AND upper(i.coll) = 'NOCASE' AND i.name = ")
                    .bind(column.name()),
                self.create_index(db, column, "caseless", &format!("{name} COLLATE NOCASE")),
            ),
            Dialect::Postgres => (
                db.sql("SELECT '' FROM pg_index WHERE indrelid = ")
                    .postgres_oid_of(&self.place)
                    .push(" AND translate(replace(pg_get_indexdef(indexrelid, 1, true), '::text', ''), '\"()', '') = ")
                    .bind(format!("lower{}", column.name)),
                self.create_index(db, column, "caseless", &format!("lower({name})")),
            ),
            Dialect::MySql => (
                db.sql("SELECT '' FROM DUAL WHERE 1 = 0"),
                format!("give {name} a collation whose name ends in _ci"),
            ),
        };
        if self.is_view(db).await? || !db.fetch(&indexes).await?.is_empty() {
            return Ok(None);
        }

        let message = format!(
            "no index on {}.{} ignores letter case, so each login reads the whole table",
            self.name(),
            column.name
        );
        Ok(Some(Finding::new(Severity::Warning, "missing-index", message, repair)))
    }

    fn create_index(&self, db: &dyn Executor, column: &Column, suffix: &str, on: &str) -> String {
        let index = db.dialect().quote(&format!("{}_{}_{suffix}", self.place.bare, column.name));
        format!("CREATE INDEX {index} ON {} ({on});", self.quoted(db.dialect()))
    }
}
