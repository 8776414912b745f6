//! Remember-me. A token is a series secret and a second secret that changes at each use, so a
//! stolen copy shows itself as soon as both holders have used it.

use std::{sync::Arc, time::Duration};

use liveuser_core::{Account, Identity, Result, Secret, SessionEnd};
use liveuser_storage::lenient::{from_millis, to_millis};
use subtle::ConstantTimeEq;

use super::{MAX_TRIES, Session, Sessions, Tokens, contended, entry::Entry};
use crate::{Client, key};

/// How long the token before still works, for tabs that were opened together.
const GRACE: Duration = Duration::from_secs(30);

impl Sessions {
    /// Trades a remember-me token for a new session and its own successor.
    ///
    /// Whatever else the login needs and may fail at goes into `prepare`, which runs while the old
    /// token still works.
    pub async fn recall<T, F>(
        &self,
        token: &str,
        client: &Client,
        prepare: impl Fn(Identity, Account) -> F,
    ) -> Result<Option<(Arc<Session>, Tokens, T)>>
    where
        F: Future<Output = Result<T>>,
    {
        let Some((series, secret)) = token.split_once('.') else { return Ok(None) };
        let presented = key::digest(&["secret", secret]);
        let is_presented = |hash: &String| bool::from(hash.as_bytes().ct_eq(presented.as_bytes()));
        for _ in 0..MAX_TRIES {
            let Some(mut entry) = self.entry(&series_id(series)).await? else { return Ok(None) };
            let (Some([current, previous]), None) = (entry.tokens.clone(), entry.ended) else {
                return Ok(None);
            };
            let now = self.clock.now();
            let is_twin = is_presented(&previous) && now < from_millis(entry.last_seen) + GRACE;
            if !is_presented(&current) && !is_twin {
                return self.end_family(&entry, SessionEnd::TokenReused).await.map(|()| None);
            }
            let account = match self.judge(&mut entry, now).await? {
                Ok(account) if entry.is_bound_to(client, &self.options.bind) => account,
                Ok(_) => return Ok(None),
                Err(reason) => return self.end_entry(&entry.id, reason).await.map(|()| None),
            };
            let prepared = prepare(entry.identity.clone(), account.clone()).await?;
            // The session comes first: had the token moved on and this failed, the client's next
            // try would look like theft.
            let (session, started) = self
                .insert_session(&entry.identity, &account, client, Some(entry.id.clone()))
                .await?;
            // A twin gets no successor, and its browser keeps the one that the first tab got.
            let successor = if is_twin { None } else { Some(Secret::random()?) };
            if let Some(successor) = &successor {
                entry.tokens = Some([key::digest(&["secret", successor.expose()]), current]);
                entry.last_seen = to_millis(now);
            }
            // A twin writes too, which proves that the series has not ended meanwhile.
            if self.save(&entry).await? {
                let remember =
                    successor.map(|successor| format!("{series}.{}", successor.expose()).into());
                let live = Arc::new(Session { entry: started, account, good_until: now });
                return Ok(Some((live, Tokens { session, remember }, prepared)));
            }
            self.discard(&session).await?;
        }
        Err(contended())
    }

    /// Ends the series of a remember-me token, and its sessions.
    pub async fn forget(&self, token: &str) -> Result<()> {
        match self.entry(&series_id(token.split('.').next().unwrap_or_default())).await? {
            Some(entry) => self.end_family(&entry, SessionEnd::LoggedOut).await,
            None => Ok(()),
        }
    }

    /// Returns the id of the new series and its first token.
    pub(super) async fn start_series(
        &self,
        identity: &Identity,
        account: &Account,
        client: &Client,
    ) -> Result<(String, Secret)> {
        let (series, secret, now) = (Secret::random()?, Secret::random()?, self.clock.now());
        let mut entry = Entry::new(series_id(series.expose()), identity, account, client, now);
        entry.tokens = Some([key::digest(&["secret", secret.expose()]), String::new()]);
        self.store.insert(&entry.next_record(self.limits(&entry), now)?, now).await?;
        Ok((entry.id, format!("{}.{}", series.expose(), secret.expose()).into()))
    }

    /// Takes back a session that nobody has used, and leaves its series alone. No event is due.
    async fn discard(&self, token: &Secret) -> Result<()> {
        if let Some(mut entry) = self.entry(&hex::encode(key::of_token(token.expose()))).await? {
            entry.ended = Some(SessionEnd::Revoked);
            self.save(&entry).await?;
        }
        Ok(())
    }
}

fn series_id(series: &str) -> String {
    key::digest(&["series", series])
}
