//! Our statements on an app's own connection, so that they are part of its transaction.
//!
//! The stores hold no borrowed values, so they send each statement to the task that has the
//! connection, and [`AppConnection::lend`] runs it there.

use std::fmt;

use liveuser_core::{Error, Result};
use tokio::sync::{mpsc, oneshot};

use super::{
    Dialect, Record, Statement,
    driver::{Access, Borrowed, translate},
};

/// An app's sqlx transaction or connection: `&mut tx` converts to it.
pub struct AppConnection<'a>(pub(super) Borrowed<'a>);

/// The far end of an [`AppConnection`] that is being lent.
#[derive(Debug, Clone)]
pub struct Lent {
    pub(super) dialect: Dialect,
    requests: mpsc::Sender<Request>,
}

pub(super) enum Request {
    Fetch(Statement, oneshot::Sender<sqlx::Result<Vec<Record>>>),
    Execute(Statement, oneshot::Sender<sqlx::Result<u64>>),
}

impl AppConnection<'_> {
    /// Runs `work` under a savepoint. If it fails or is dropped, the app's transaction is as before.
    #[doc(hidden)]
    pub async fn lend<T, F>(self, work: impl FnOnce(Lent) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let (requests, queue) = mpsc::channel(1);
        let work = work(Lent { dialect: self.0.dialect(), requests });

        let served = self.0.serve(queue, work).await;
        served.map_err(|error| translate(error, Access::Write).context("the app's transaction"))?
    }
}

impl Lent {
    pub(super) async fn fetch(&self, statement: &Statement) -> Result<Vec<Record>> {
        self.ask(|answer| Request::Fetch(statement.clone(), answer)).await
    }

    pub(super) async fn execute(&self, statement: &Statement) -> Result<u64> {
        self.ask(|answer| Request::Execute(statement.clone(), answer)).await
    }

    async fn ask<T>(
        &self,
        request: impl FnOnce(oneshot::Sender<sqlx::Result<T>>) -> Request,
    ) -> Result<T> {
        let returned = || Error::unavailable("the app has its connection back");
        let (sender, answer) = oneshot::channel();

        self.requests.send(request(sender)).await.map_err(|_| returned())?;
        answer.await.map_err(|_| returned())?.map_err(|error| translate(error, Access::Write))
    }
}

impl fmt::Debug for AppConnection<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AppConnection").field(&self.0.dialect()).finish()
    }
}

macro_rules! from_sqlx {
    ($feature:literal, $variant:ident, $connection:ident) => {
        #[cfg(feature = $feature)]
        impl<'a> From<&'a mut sqlx::$connection> for AppConnection<'a> {
            fn from(connection: &'a mut sqlx::$connection) -> Self {
                Self(Borrowed::$variant(connection))
            }
        }

        #[cfg(feature = $feature)]
        impl<'a> From<&'a mut sqlx::Transaction<'_, sqlx::$variant>> for AppConnection<'a> {
            fn from(transaction: &'a mut sqlx::Transaction<'_, sqlx::$variant>) -> Self {
                Self(Borrowed::$variant(transaction))
            }
        }
    };
}

from_sqlx!("sqlite", Sqlite, SqliteConnection);
from_sqlx!("postgres", Postgres, PgConnection);
from_sqlx!("mysql", MySql, MySqlConnection);
