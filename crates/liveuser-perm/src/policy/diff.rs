//! The row changes that turn what is stored into what a policy wants.

use std::collections::{BTreeMap, HashMap};

use liveuser_core::{Error, Identity, PermUserId, Result};

use liveuser_storage::memory::{self, Growth};

use super::{Content, Prune, UserEntry, listed_twice, target::Target};
use crate::{
    PermType, PermUser, Scheme,
    cycles::Cycle,
    scheme::Slots,
    store::{Change, Key, PermReader, Row, Selection, Table},
    user::{Pages, mapping},
};

pub(super) struct Diff {
    pub(super) changes: Vec<Change>,
    /// The scheme afterwards, with provisional ids for what is new.
    pub(super) scheme: Scheme,
}

/// Sees each user before and after, under the scheme afterwards.
pub(super) type Observer<'a> =
    dyn FnMut(&Scheme, Option<&PermUser>, Option<&PermUser>) -> Result<()> + Send + 'a;

impl Diff {
    pub(super) async fn new(
        policy: &Content,
        reader: &dyn PermReader,
        rows: &[Row],
        current: &Scheme,
        observe: &mut Observer<'_>,
    ) -> Result<Self> {
        let mut target = Target::new(policy, rows, current)?;
        let scheme = Scheme::compile(current.mode(), target.rows.values(), &Slots::new());
        let mut changes = between(rows.iter(), target.rows.clone());
        if !policy.allow_cycles {
            Cycle::refuse_new(target.rows.values(), &changes, &scheme)?;
        }
        let translations = reader.select(&Selection::of(Table::Translation)).await?;
        changes
            .extend(translations.into_iter().filter(|row| target.loses(row)).map(Change::Delete));

        memory::require(policy.users.len() * 2 * size_of::<(Identity, &UserEntry, bool)>())?;
        let mut entries = HashMap::with_capacity(policy.users.len());
        for entry in &policy.users {
            if entries.insert(entry.identity()?, (entry, false)).is_some() {
                return Err(listed_twice(entry.identity()?));
            }
        }
        let mut growth = Growth::new(2 * size_of::<Change>());
        let mut settle = |before: Option<&PermUser>, stored: &[&Row], after: BTreeMap<Key, Row>| {
            let rows: Vec<Row> = after.values().cloned().collect();
            observe(&scheme, before, PermUser::assemble(&rows).first())?;

            let own = between(stored.iter().copied(), after);
            growth.add(own.len()).map(|()| changes.extend(own))
        };
        let mut pages = Pages::new();
        while let Some(page) = pages.next(reader).await? {
            let mut by_user = HashMap::<i64, Vec<&Row>>::new();
            page.iter().for_each(|row| by_user.entry(row.key().1).or_default().push(row));
            for user in PermUser::assemble(&page) {
                let stored = by_user.remove(&user.id.get()).unwrap_or_default();
                let mut after: BTreeMap<_, _> = Row::that_count(stored.iter().copied())
                    .into_iter()
                    .filter(|row| !target.loses(row))
                    .map(|row| (row.key(), (*row).clone()))
                    .collect();
                match entries.get_mut(&user.identity) {
                    Some((entry, found)) => {
                        *found = true;
                        entry.apply(user.id, &mut after, &target, &scheme)?;
                    }
                    None if policy.prune.contains(&Prune::Users) => after.clear(),
                    None => {}
                }
                settle(Some(&user), &stored, after)?;
            }
        }
        for entry in &policy.users {
            let identity = entry.identity()?;
            if entries.get(&identity).is_some_and(|(_, found)| !found) {
                target.last_id += 1;
                let row = mapping(target.last_id.into(), &identity, PermType::User);
                let mut after = BTreeMap::from([(row.key(), row)]);
                entry.apply(target.last_id.into(), &mut after, &target, &scheme)?;
                settle(None, &[], after)?;
            }
        }
        Ok(Self { changes, scheme })
    }
}

impl Target {
    /// Whether `row` points at something that goes.
    fn loses(&self, row: &Row) -> bool {
        row.targets().any(|key| self.deleted.contains(&key))
    }
}

impl UserEntry {
    fn identity(&self) -> Result<Identity> {
        // PEAR's first layout has no name for its one container.
        if self.auth_user_id.as_str().is_empty() {
            return Err(Error::invalid("a user in the policy has an empty auth_user_id"));
        }
        Ok(Identity::new(self.container.clone(), self.auth_user_id.clone()))
    }

    /// Writes the keys that this entry gives into the user's `rows`.
    fn apply(
        &self,
        user: PermUserId,
        rows: &mut BTreeMap<Key, Row>,
        target: &Target,
        scheme: &Scheme,
    ) -> Result<()> {
        let groups = self.groups.as_ref().map(|names| {
            names
                .iter()
                .map(|name| Ok(Row::Member { user, group: scheme.group(name)?.id }))
                .collect::<Result<Vec<_>>>()
        });
        let areas = self.admin_of.as_ref().map(|names| {
            names
                .iter()
                .map(|name| Ok(Row::AreaAdmin { user, area: scheme.area(name)?.id }))
                .collect()
        });
        let rights = self.rights.as_ref().map(|rights| {
            rights
                .iter()
                .map(|(name, grant)| {
                    Ok(Row::UserRight { user, right: scheme.right(name)?.id, level: grant.get() })
                })
                .collect()
        });
        let identity = self.identity()?;
        for (table, wanted) in
            [(Table::Member, groups), (Table::AreaAdmin, areas), (Table::UserRight, rights)]
        {
            let Some(wanted) = wanted.transpose().map_err(|error| error.context(&identity))? else {
                continue;
            };
            let dangles = |row: &Row| {
                row.targets().any(|key| key.0.is_scheme() && !target.rows.contains_key(&key))
            };
            rows.retain(|key, row| key.0 != table || dangles(row));
            for row in wanted {
                if rows.insert(row.key(), row.clone()).is_some_and(|other| other != row) {
                    return Err(listed_twice(format_args!(
                        "a right of {identity}, at different levels,"
                    )));
                }
            }
        }
        if let Some(perm_type) = self.perm_type {
            rows.insert((Table::PermUser, user.get(), 0), mapping(user, &identity, perm_type));
        }
        Ok(())
    }
}

fn between<'a>(
    before: impl Iterator<Item = &'a Row>,
    mut after: BTreeMap<Key, Row>,
) -> Vec<Change> {
    // Where a table holds a key twice, a change reaches both rows.
    let mut changes: Vec<_> = Row::that_count(before)
        .into_iter()
        .filter_map(|row| Change::between(Some(row.clone()), after.remove(&row.key())))
        .collect();
    changes.extend(after.into_values().map(Change::Insert));
    changes
}
