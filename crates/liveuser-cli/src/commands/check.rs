//! What one user may do, and why.

use clap::Args;
use liveuser::{Level, Owners, Result, Rights};
use serde_json::json;

use crate::{
    Answer,
    context::Context,
    output::{Output, progress_of_listing},
};

#[derive(Args)]
pub(crate) struct Check {
    user: String,
    #[arg(required = true, value_name = "RIGHT")]
    rights: Vec<String>,
    /// Check for a thing that this user owns
    #[arg(long, value_name = "USER")]
    owner: Vec<String>,
    /// Check for a thing that this group owns
    #[arg(long, value_name = "GROUP")]
    owner_group: Vec<String>,
}

#[derive(Args)]
pub(crate) struct ListRights {
    #[arg(required_unless_present = "all", conflicts_with = "all")]
    user: Option<String>,
    /// Every permission user
    #[arg(long)]
    all: bool,
}

impl Check {
    pub(super) async fn run(self, context: &Context) -> Result<Answer> {
        let user = context.rights(&self.user).await?;
        let rights = self
            .rights
            .iter()
            .map(|name| user.scheme().resolve(name))
            .collect::<Result<Vec<_>>>()?;
        let mut owners = Vec::new();
        for owner in &self.owner {
            // An owner who has been deleted since is still a valid owner, and is nobody.
            owners.extend(match context.perm_user_id(owner).await? {
                Some(id) => Some(id),
                None => context
                    .auth
                    .rights_of(&context.other_identity(owner).await?)
                    .await?
                    .perm_user_id(),
            });
        }
        let groups = self
            .owner_group
            .iter()
            .map(|name| Ok(user.scheme().group(name)?.id))
            .collect::<Result<Vec<_>>>()?;
        let is_owned = !self.owner.is_empty() || !groups.is_empty();
        let owners = Owners::new(owners, groups);
        let held = user.level_of_all(&rights);
        let level = user.level_of_all_on(&rights, is_owned.then_some(&owners));

        let text = match (level, held) {
            (Some(level), _) => format!("allowed at level {level}"),
            (None, Some(held)) => {
                format!("denied: level {held} does not reach what these owners own")
            }
            (None, None) => "denied".into(),
        };
        context.out.result(
            &json!({ "allowed": level.is_some(), "level": level.map_or(0, Level::get) }),
            text,
        )?;
        Ok(level.is_some().into())
    }
}

impl ListRights {
    pub(super) async fn run(self, context: &Context) -> Result<Answer> {
        if let Some(user) = &self.user {
            return show(context.out, &context.rights(user).await?);
        }
        let (mut scan, progress) =
            (context.auth.permissions().scan().await?, progress_of_listing());
        let mut listing = context.out.listing(&["user", "type", "groups", "rights"]);
        while let Some(page) = scan.next_page().await? {
            progress.inc(page.len() as u64);
            for user in &page {
                let id = user.perm_user_id().map_or(0, |id| id.get());
                let rights = std::fmt::from_fn(|f| {
                    user.held()
                        .iter()
                        .try_for_each(|(right, level)| write!(f, "{}={level} ", right.full_name))
                });
                listing.push(
                    user,
                    &[
                        &format_args!("@{id}"),
                        &user.perm_type(),
                        &std::fmt::from_fn(|f| f.write_str(&groups(user))),
                        &rights,
                    ],
                )?;
            }
        }
        listing.finish()
    }
}

pub(super) fn show(out: Output, user: &Rights) -> Result<Answer> {
    let Some(id) = user.perm_user_id().filter(|_| !out.json) else {
        return out.result(user, "not mapped, so in no group and without rights");
    };
    let names = Some(groups(user)).filter(|names| !names.is_empty());
    out.result(
        user,
        format_args!(
            "@{id}, {}, in {}",
            user.perm_type(),
            names.as_deref().unwrap_or("no group").escape_debug()
        ),
    )?;
    let mut listing = out.listing(&["right", "level", "on"]);
    for (right, level) in user.held() {
        let reach = match level {
            Level::Own => "their own things",
            Level::Group => "their groups' things too",
            _ => "everything",
        };
        listing.push(&(), &[&right.full_name, &level, &reach])?;
    }
    listing.finish()
}

pub(super) async fn explain(context: &Context, user: &str, right: &str) -> Result<Answer> {
    let user = context.rights(user).await?;
    let explanation = user.explain(user.scheme().resolve(right)?);
    context.out.result(&explanation, &explanation).map(|_| explanation.allowed.into())
}

fn groups(user: &Rights) -> String {
    user.groups().map(|group| group.name.as_str()).collect::<Vec<_>>().join(", ")
}
