//! Creates the mapping at a first login, and keeps directory groups in step at every one.

use crate::{Account, Container, ErrorKind, LiveUser, PermType, Result};

impl LiveUser {
    /// A failure fails the login: a user must not keep a group that the directory has taken away.
    pub(crate) async fn provision(&self, container: &Container, account: &Account) -> Result<()> {
        let options = container.options();
        if !options.provision && options.group_map.is_empty() {
            return Ok(());
        }
        let (identity, permissions) = (container.identity(&account.id), self.permissions());
        let admin = permissions.admin(&format!("login to {container}"));
        let held: Vec<_> = account.directory_groups.iter().map(|name| comparable(name)).collect();
        let (mut join, mut leave) = (Vec::new(), Vec::new());
        for (directory_group, group) in &options.group_map {
            if held.contains(&comparable(directory_group)) { &mut join } else { &mut leave }
                .push(group.as_str());
        }

        let mut user = admin.perm_user(&identity).await?;
        if user.is_none() && options.provision {
            let groups: Vec<_> =
                options.default_groups.iter().map(String::as_str).chain(join.clone()).collect();
            let linked = admin.link(&identity, PermType::User, &groups).await;
            user = admin.perm_user(&identity).await?;
            match linked {
                // Another login got there first.
                Err(error) if error.kind() == ErrorKind::Conflict && user.is_some() => {}
                linked => drop(linked?),
            }
        }
        if let Some(user) = user {
            let scheme = permissions.scheme().await?;
            let ids = |names: &[&str]| {
                names.iter().map(|name| Ok(scheme.group(name)?.id)).collect::<Result<Vec<_>>>()
            };
            let wanted = ids(&join)?;
            let in_step = ids(&leave)?
                .iter()
                .chain(&wanted)
                .all(|id| user.groups.contains(id) == wanted.contains(id));
            if !in_step {
                admin.set_groups(user.id, &join, &leave).await?;
            }
        }
        // Another process may have done the work a moment ago.
        permissions.forget(&identity);
        Ok(())
    }
}

/// Fails if a container's options contradict each other.
pub(crate) fn check_options(container: &Container) -> Result<()> {
    let options = container.options();
    if !options.provision && !options.default_groups.is_empty() {
        return Err(crate::Error::config(format_args!(
            "{container}: default_groups has no effect without provision = true"
        )));
    }
    Ok(())
}

/// Directories ignore letter case in a DN, and spaces after its commas.
fn comparable(dn: &str) -> String {
    let mut plain = String::new();
    let (mut escaped, mut after_comma) = (false, true);
    for c in dn.trim_end().chars() {
        if !(after_comma && c == ' ') {
            plain.extend(c.to_lowercase());
            after_comma = c == ',' && !escaped;
            escaped = c == '\\' && !escaped;
        }
    }
    plain
}
