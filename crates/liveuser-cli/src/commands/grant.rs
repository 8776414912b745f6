use clap::Args;
use liveuser::{Error, Grant, Level, Result};

use crate::{Answer, context::Context};

#[derive(Args)]
#[group(required = true, multiple = false)]
struct Holder {
    /// The user
    #[arg(long)]
    user: Option<String>,
    /// The group
    #[arg(long)]
    group: Option<String>,
}

#[derive(Args)]
pub(crate) struct Give {
    right: String,
    #[command(flatten)]
    holder: Holder,
    /// 1 own things, 2 also their groups', 3 everything. For a user also 0 to deny, -1 to cap at 2,
    /// -2 to cap at 1
    #[arg(long, value_name = "N", default_value_t = 3, allow_negative_numbers = true)]
    level: i64,
}

#[derive(Args)]
pub(crate) struct Take {
    right: String,
    #[command(flatten)]
    holder: Holder,
}

impl Give {
    pub(super) async fn run(self, context: &Context) -> Result<Answer> {
        let changed = match &self.holder.user {
            Some(user) => {
                context
                    .admin
                    .grant_user(
                        context.perm_user(user).await?,
                        &self.right,
                        Grant::try_from(self.level)?,
                    )
                    .await?
            }
            None => {
                let level = Level::new(self.level).ok_or_else(|| {
                    Error::invalid(
                        "a group's level is 1, 2 or 3; only a user can have a denial or a cap",
                    )
                })?;
                context
                    .admin
                    .grant_group(&self.holder.group.unwrap_or_default(), &self.right, level)
                    .await?
            }
        };
        context.out.changed(changed)
    }
}

impl Take {
    pub(super) async fn run(self, context: &Context) -> Result<Answer> {
        let Some(user) = &self.holder.user else {
            return context.out.changed(
                context
                    .admin
                    .revoke_group(&self.holder.group.unwrap_or_default(), &self.right)
                    .await?,
            );
        };
        let id = context.perm_user(user).await?;
        let changed = context.admin.revoke_user(id, &self.right).await?;
        let rights = context.auth.permissions().rights_of_id(id).await?;
        if let Some(level) = rights.level(rights.scheme().resolve(&self.right)?) {
            crate::output::note(format_args!(
                "they still have it at level {level}; see why with `liveuser explain`, or deny it with `liveuser grant --level 0`"
            ));
        }
        context.out.changed(changed)
    }
}
