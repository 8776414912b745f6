use clap::Subcommand;
use liveuser::{Error, Result};
use serde_json::json;

use crate::{Answer, context::Context, output::timestamp};

#[derive(Subcommand)]
pub(crate) enum Session {
    /// List a user's live sessions and remember-me tokens
    List { user: String },
    /// End all of a user's sessions and remember-me tokens, or one
    End {
        user: String,
        /// The start of an id from `session list`
        #[arg(long)]
        id: Option<String>,
    },
    /// Delete the records of dead sessions now
    Purge,
}

impl Session {
    pub(super) async fn run(self, context: &Context) -> Result<Answer> {
        let (auth, out) = (&context.auth, context.out);
        if !context.config.shares_sessions() {
            return Err(Error::config(
                "sessions live in each server's own memory, out of reach from here; set store = \"sql\" or \"redis\" in [sessions]",
            ));
        }
        context.admin.authority().await?;
        match self {
            Self::List { user } => {
                let mut listing =
                    out.listing(&["id", "kind", "started", "last used", "address", "user agent"]);
                for info in auth.sessions_of(&context.identity(&user).await?).await? {
                    let kind = if info.is_remember_token { "remember" } else { "session" };
                    let (created, last_seen, agent) = (
                        timestamp(info.created),
                        timestamp(info.last_seen),
                        info.client.user_agent(),
                    );
                    let address = info.client.address().map(|address| address.to_string());
                    let value = json!({ "id": info.id, "kind": kind, "created": created, "last_seen": last_seen, "address": address, "user_agent": agent });
                    listing.push(
                        &value,
                        &[
                            &format_args!("{:.12}", info.id),
                            &kind,
                            &created,
                            &last_seen,
                            &address.unwrap_or_default(),
                            &agent.unwrap_or_default(),
                        ],
                    )?;
                }
                listing.finish()
            }
            Self::End { user, id } => {
                let identity = context.identity(&user).await?;
                let Some(start) = id else {
                    return out.count(context.admin.end_sessions(&identity).await?, "ended");
                };
                let sessions = auth.sessions_of(&identity).await?;
                match *sessions
                    .iter()
                    .filter(|info| !start.is_empty() && info.id.starts_with(&start))
                    .collect::<Vec<_>>()
                {
                    [only] => context
                        .admin
                        .end_session(&identity, &only.id)
                        .await
                        .and_then(|()| out.count(1, "ended")),
                    ref fitting => Err(Error::not_found(format_args!(
                        "{} of their sessions have an id that starts with {start:?}",
                        fitting.len()
                    ))),
                }
            }
            Self::Purge => out.count(auth.purge_sessions().await? as usize, "deleted"),
        }
    }
}
