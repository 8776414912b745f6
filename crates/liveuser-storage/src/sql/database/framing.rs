//! What must go round a statement that stands alone.

use super::{Database, Owner};
use crate::sql::{
    Dialect, Executor, Record, Statement,
    driver::{Connection, Preparing},
};

enum Framing {
    Bare,
    /// A transaction that has the server itself end the statement in time.
    TimedTransaction,
    /// The connection has autocommit off.
    CommitAfter,
}

impl Database {
    pub(super) async fn fetch_on(
        &self,
        mut connection: Connection,
        statement: &Statement,
    ) -> sqlx::Result<Vec<Record>> {
        let framing = self.frame(&mut connection).await?;
        let records = connection.fetch(statement).await;
        self.unframe(&mut connection, framing, records).await
    }

    pub(super) async fn execute_on(
        &self,
        mut connection: Connection,
        statement: &Statement,
    ) -> sqlx::Result<u64> {
        let framing = self.frame(&mut connection).await?;
        let matched = connection.execute(statement).await;
        self.unframe(&mut connection, framing, matched).await
    }

    /// Makes `connection` ready for one statement, and says how to follow that up.
    async fn frame(&self, connection: &mut Connection) -> sqlx::Result<Framing> {
        // Outside a transaction, a pooler may prepare a statement in one session and run it in another.
        let is_pooled = connection.preparing == Preparing::Once;

        match self.dialect() {
            // Our own connections have the server watch for a client that has gone. An app's do
            // not, nor can every server, and the statement that we gave up on would wait on there.
            Dialect::Postgres if is_pooled || self.shared.stalls.is_recent() => {
                connection.in_transaction = true;
                connection.execute(&self.timed("BEGIN")).await?;
                Ok(Framing::TimedTransaction)
            }
            Dialect::MySql if self.shared.owner == Owner::App => {
                if self.has_autocommit(connection).await? {
                    return Ok(Framing::Bare);
                }
                connection.in_transaction = true;
                Ok(Framing::CommitAfter)
            }
            _ => Ok(Framing::Bare),
        }
    }

    /// Ends what [`frame`](Self::frame) began. After an error, `COMMIT` has nothing to commit.
    async fn unframe<T>(
        &self,
        connection: &mut Connection,
        framing: Framing,
        answer: sqlx::Result<T>,
    ) -> sqlx::Result<T> {
        if matches!(framing, Framing::TimedTransaction | Framing::CommitAfter)
            && !connection.is_busy()
        {
            connection.execute(&self.sql("COMMIT")).await?;
            connection.in_transaction = false;
        }
        answer
    }

    async fn has_autocommit(&self, connection: &mut Connection) -> sqlx::Result<bool> {
        let ask = async {
            let answer =
                connection.fetch(&self.sql("SELECT CAST(@@autocommit + 0 AS CHAR)")).await?;
            Ok(answer.first().and_then(|record| record.number(0)) == Some(1))
        };
        self.shared.has_autocommit.get_or_try_init(|| ask).await.copied()
    }
}
