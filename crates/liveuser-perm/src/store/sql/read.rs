use liveuser_core::Result;
use liveuser_storage::sql::{Column, Executor, Record, Statement};

use super::layout::{Layout, Stored, in_place_of};
use crate::store::{Cell, Query, Revision, Row, Selection, Snapshot, Table, Users};

/// The most columns that a per-user table has.
const WIDTH: usize = 4;

/// The queries, over a pool or a transaction.
pub(super) struct Reader<'a> {
    pub(super) db: &'a dyn Executor,
    pub(super) layout: &'a Layout,
    pub(super) extended: bool,
}

impl Reader<'_> {
    pub(super) async fn read(&self, query: &Query) -> Result<Snapshot> {
        let mut snapshot = self.users(query.users.as_ref()).await?;
        for &table in Table::ALL.iter().filter(|table| query.scheme && table.is_scheme()) {
            snapshot.rows.append(&mut self.select(&Selection::of(table)).await?);
        }
        Ok(snapshot)
    }

    pub(super) async fn select(&self, selection: &Selection) -> Result<Vec<Row>> {
        let Some(stored) = self.layout.tables.get(&selection.table) else { return Ok(Vec::new()) };
        let sql =
            self.db
                .sql("SELECT ")
                .scope("t.")
                .list(&stored.columns, ", ", |sql, (_, column)| sql.read(column));
        let mut sql = sql.push(" FROM ").table(&stored.table).push(" t WHERE 1 = 1");
        for (name, cell) in &selection.equal {
            sql = equal(sql.push(" AND "), stored.column(name)?, cell);
        }
        if let Some((from, limit)) = selection.page {
            let first = stored.first()?;
            sql = sql
                .push(" AND ")
                .number(first)
                .push(" >= ")
                .bind(from)
                .push(" ORDER BY ")
                .number(first)
                .limit(limit);
        }
        Ok(self
            .db
            .fetch(&sql)
            .await?
            .into_iter()
            .filter_map(|record| row(selection.table, stored, &record, 0))
            .collect())
    }

    /// The users' rows from all four tables, and the revision, in one statement. Each branch of the
    /// union starts with its table's name.
    async fn users(&self, users: Option<&Users>) -> Result<Snapshot> {
        if users.is_none() && !self.extended {
            return Ok(Snapshot::new(Vec::new(), None));
        }
        let tables = || self.layout.tables.iter().filter(|(table, _)| table.is_per_user());
        let mut sql = self.db.sql("");
        let mut separator = "";
        for ((&table, stored), users) in tables().zip(users.into_iter().cycle()) {
            sql = self.branch(sql.push(separator), table, stored, users)?;
            separator = " UNION ALL ";
        }
        if self.extended {
            sql = self
                .layout
                .extra
                .revision(sql.push(separator).push("SELECT '', "), self.db.dialect())
                .push(", NULL, NULL");
        }
        let mut snapshot = Snapshot::new(Vec::new(), None);
        for record in self.db.fetch(&sql).await? {
            match tables().find(|(table, _)| record.text(0) == Some(table.name())) {
                Some((&table, stored)) => snapshot.rows.extend(row(table, stored, &record, 1)),
                None => {
                    snapshot.revision = Some(Revision::new(
                        record.number(1).unwrap_or(0),
                        record.number(2).unwrap_or(0),
                    ))
                }
            }
        }
        Ok(snapshot)
    }

    fn branch(
        &self,
        sql: Statement,
        table: Table,
        stored: &Stored,
        users: &Users,
    ) -> Result<Statement> {
        let sql = sql.push("SELECT '").push(table.name()).push("', ").scope("t.");
        let sql = sql.list(&stored.columns, ", ", |sql, (_, column)| sql.read(column));
        let sql = (stored.columns.len()..WIDTH).fold(sql, |sql, _| sql.push(", NULL"));
        let sql = sql.push(" FROM ").table(&stored.table).push(" t");
        let identity = match users {
            Users::Identity(identity) => identity,
            Users::Ids(ids) => {
                let sql = sql.push(" WHERE ").number(stored.first()?).push(" BETWEEN ");
                return Ok(sql.bind(ids.start().get()).push(" AND ").bind(ids.end().get()));
            }
        };
        let mappings = self.layout.stored(Table::PermUser)?;
        let sql = if table == Table::PermUser {
            sql
        } else {
            let sql =
                sql.push(" JOIN ").table(&mappings.table).push(" u ON ").number(stored.first()?);
            sql.push(" = ").scope("u.").number(mappings.first()?)
        };
        let sql = sql
            .push(" WHERE ")
            .is(mappings.column("auth_user_id")?, identity.auth_user_id().as_str());
        Ok(sql
            .push(" AND ")
            .is(mappings.column("auth_container_name")?, identity.container().as_str()))
    }
}

pub(super) fn equal(sql: Statement, column: &Column, cell: &Cell) -> Statement {
    match cell {
        Cell::Number(number) => sql.number(column).push(" = ").bind(*number),
        // NULL is read as the empty text.
        Cell::Text(text) if text.is_empty() => {
            sql.push("(").is(column, text).push(" OR ").column(column).push(" IS NULL)")
        }
        Cell::Text(text) => sql.is(column, text),
        Cell::Null | Cell::Flag(_) => sql.push("1 = 0"),
    }
}

fn row(table: Table, stored: &Stored, record: &Record, offset: usize) -> Option<Row> {
    let mut present = stored.columns.iter().zip(offset..).peekable();
    let cells = table.columns().iter().map(|name| {
        match present.next_if(|((stored_name, _), _)| stored_name == name) {
            Some(((_, column), index)) => {
                column.text(record, index).map(|text| Cell::Text(text.into()))
            }
            None => in_place_of(name),
        }
    });
    Row::from_cells(table, cells.map(|cell| cell.unwrap_or(Cell::Null)))
}
