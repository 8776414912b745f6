//! Accounts in a SQL table: PEAR's `liveuser_users`, or any table with an id, a handle and a
//! password.

mod ids;
mod layout;
mod options;
mod writer;

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use async_trait::async_trait;
use liveuser_core::{
    Account, AccountQuery, AccountWriter, AuthContainer, AuthUserId, Finding, Result,
};
use liveuser_storage::{
    cache::Cache,
    sql::{Database, Executor, Purpose},
};
pub use options::SqlOptions;

use crate::layout::Layout;

/// More accounts than a login will try, so that the chain can tell when there are too many.
const MAX_MATCHES: usize = 64;

/// An authentication container on SQLite, PostgreSQL or MySQL/MariaDB.
///
/// Columns that play no part in a login become the account's properties.
#[derive(Debug)]
pub struct SqlContainer {
    database: Database,
    /// The same, for what a login does before anybody is known.
    logins: Database,
    options: SqlOptions,
    layout: Cache<(), Arc<Layout>>,
}

impl SqlContainer {
    /// The accounts in `database`. The table is first looked at on first use.
    pub fn new(database: impl Into<Database>, options: SqlOptions) -> Result<Self> {
        options.check()?;
        let database = database.into();
        let logins = database.for_purpose(Purpose::Login);
        Ok(Self { database, logins, options, layout: Cache::new(1) })
    }

    /// Creates the table unless it exists. Returns its name if it is new.
    pub async fn install(&self) -> Result<Option<String>> {
        let definition = self.options.definition();
        Ok(definition.create(&self.database).await?.then_some(definition.name))
    }

    /// Not kept for long: an `is_active` column that is added later must start to count.
    async fn layout(&self) -> Result<Arc<Layout>> {
        self.layout
            .get_or_load(&(), Duration::from_secs(1), || async {
                self.current_layout().await.map(Arc::new)
            })
            .await
    }

    /// Writes look again, so that a column that has been widened needs no restart.
    async fn current_layout(&self) -> Result<Layout> {
        Layout::read(&self.database, &self.options).await
    }
}

#[async_trait]
impl AuthContainer for SqlContainer {
    async fn find_by_handle(&self, handle: &str) -> Result<Vec<Account>> {
        let layout = &*self.layout().await?;
        let query = layout.has_handle(layout.select(&self.logins), handle).limit(MAX_MATCHES);
        layout.accounts(&self.logins, &query).await
    }

    async fn find_by_id(&self, id: &AuthUserId) -> Result<Option<Account>> {
        let layout = &*self.layout().await?;
        let query = layout.select(&self.database).is(&layout.id, id.as_str());
        Ok(layout.accounts(&self.database, &query).await?.into_iter().next())
    }

    async fn list(&self, query: &AccountQuery) -> Result<Vec<Account>> {
        let layout = &*self.layout().await?;
        let mut sql = layout.select(&self.database).column(&layout.id).push(" IS NOT NULL");
        if let Some(after) = &query.after {
            sql = sql.push(" AND ").after(&layout.id, after.as_str());
        }
        if let Some(text) = &query.search {
            sql = sql
                .push(" AND (")
                .list(&layout.logins, " OR ", |sql, column| sql.contains(column, text))
                .push(")");
        }
        let sql = sql.push(" ORDER BY ").column(&layout.id).limit(query.limit);
        layout.accounts(&self.database, &sql).await
    }

    async fn record_login(&self, id: &AuthUserId, at: SystemTime) -> Result<()> {
        let layout = &*self.layout().await?;
        let Some(column) = &layout.last_login else { return Ok(()) };
        // The login is waiting, and this is not worth a long wait for a locked table.
        let database = self.logins.clone().with_timeout(Duration::from_secs(1));
        let update = layout.table.update(&database, [(column, Some(column.time(at)?))]);
        database.execute(&update.is(&layout.id, id.as_str())).await.map(drop)
    }

    fn writer(&self) -> Option<&dyn AccountWriter> {
        Some(self)
    }

    async fn inspect(&self) -> Result<Vec<Finding>> {
        self.current_layout().await?.findings(&self.database).await
    }

    async fn close(&self) {
        self.database.close().await;
    }
}
