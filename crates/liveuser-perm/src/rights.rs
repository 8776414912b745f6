use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use liveuser_core::{AuthUserId, GroupId, Identity, PermUserId, RightId};
use serde::{Serialize, Serializer, ser::SerializeStruct};

use crate::{
    Explanation, GroupInfo, Level, Mode, PermType, PermUser, RightInfo, Scheme,
    profile::{LEVELS_PER_WORD, Profile, level_at},
};

/// What one user may do, at the moment when it was resolved. Checks never wait or allocate.
///
/// It does not follow later changes, so get a new one for each request. That is a cache hit.
#[derive(Clone)]
pub struct Rights {
    tag: u32,
    /// The profile's, one step nearer.
    levels: Arc<[u64]>,
    profile: Arc<Profile>,
    /// `None` for an account that is not mapped.
    holder: Option<(PermUserId, AuthUserId)>,
    /// Put together when it is first asked for.
    user: OnceLock<Arc<PermUser>>,
}

/// A right that is known to exist: resolve it once, at start-up, and copy it freely.
///
/// It stays good through every change to the scheme. Once deleted, it is held by nobody, and so is
/// a right that was resolved in another deployment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Right {
    id: RightId,
    tag: u32,
    slot: u32,
}

/// Who owns a thing, for [`Rights::can_on`].
#[derive(Debug, Clone, Default)]
pub struct Owners {
    users: Vec<PermUserId>,
    groups: Vec<GroupId>,
}

impl Rights {
    pub(crate) fn resolve(scheme: Arc<Scheme>, user: Option<PermUser>) -> Self {
        let holder = user.as_ref().map(|user| (user.id, user.identity.auth_user_id().clone()));
        let user = user.unwrap_or_else(|| PermUser::unmapped(Identity::new("", "")));

        let rights = Self::new(Arc::new(Profile::new(scheme, &user)), holder);
        Self { user: Arc::new(user).into(), ..rights }
    }

    #[inline]
    pub(crate) fn new(profile: Arc<Profile>, holder: Option<(PermUserId, AuthUserId)>) -> Self {
        let levels = profile.levels.clone();
        Self { tag: profile.scheme.tag, levels, profile, holder, user: OnceLock::new() }
    }

    /// What a user would have who is in `group` and has nothing else.
    #[doc(hidden)]
    pub fn of_group(scheme: Arc<Scheme>, group: GroupId) -> Self {
        let nobody = PermUser::unmapped(Identity::new("", ""));
        Self::resolve(
            scheme,
            Some(PermUser { perm_type: PermType::User, groups: vec![group], ..nobody }),
        )
    }

    /// Whether the user has `right`, at any level.
    #[inline]
    #[must_use]
    pub fn can(&self, right: Right) -> bool {
        right.tag == self.tag && self.bits(right.slot) != 0
    }

    /// The level at which the user has `right`.
    #[inline]
    #[must_use]
    pub fn level(&self, right: Right) -> Option<Level> {
        Level::new(self.bits(right.slot) as i64).filter(|_| right.tag == self.tag)
    }

    /// The lowest level among `rights`, if the user has them all. An empty list gives `None`.
    #[must_use]
    pub fn level_of_all(&self, rights: &[Right]) -> Option<Level> {
        rights.iter().map(|right| self.level(*right)).min().flatten()
    }

    /// As [`level_of_all`](Self::level_of_all), and `None` unless each right also reaches a thing that
    /// belongs to `owners`. With no `owners`, ownership plays no part.
    #[must_use]
    pub fn level_of_all_on(&self, rights: &[Right], owners: Option<&Owners>) -> Option<Level> {
        if owners.is_some_and(|owners| !rights.iter().all(|right| self.can_on(*right, owners))) {
            return None;
        }
        self.level_of_all(rights)
    }

    /// Whether the user may use `right` on a thing that belongs to `owners`.
    ///
    /// The simple and medium modes ignore ownership.
    #[must_use]
    pub fn can_on(&self, right: Right, owners: &Owners) -> bool {
        let owns = || self.perm_user_id().is_some_and(|id| owners.users.contains(&id));
        match self.level(right) {
            None => false,
            Some(_) if self.scheme().mode() != Mode::Complex => true,
            Some(Level::All) => true,
            Some(Level::Group) => owns() || owners.groups.iter().any(|group| self.is_in(*group)),
            Some(Level::Own) => owns(),
        }
    }

    /// Whether `group` is among the user's effective groups.
    #[must_use]
    pub fn is_in(&self, group: GroupId) -> bool {
        self.profile.groups.binary_search(&group).is_ok()
    }

    /// The permission user's id; `None` for an unmapped account.
    pub fn perm_user_id(&self) -> Option<PermUserId> {
        self.holder.as_ref().map(|(id, _)| *id)
    }

    /// The user's rank. An unmapped account is anonymous.
    pub fn perm_type(&self) -> PermType {
        self.profile.perm_type
    }

    /// The rows from which all this follows.
    pub fn perm_user(&self) -> Option<&PermUser> {
        let (id, auth_user_id) = self.holder.as_ref()?;
        let identity = || Identity::new(self.profile.container.clone(), auth_user_id.clone());
        Some(self.user.get_or_init(|| Arc::new(self.profile.user(*id, identity()))))
    }

    /// The effective groups: the active ones that the user is in, and their active subgroups.
    pub fn groups(&self) -> impl Iterator<Item = &GroupInfo> {
        self.profile.groups.iter().filter_map(|id| self.scheme().group_by_id(*id))
    }

    /// Every right that the user has, with its level, by id.
    pub fn held(&self) -> Vec<(&RightInfo, Level)> {
        let words = self.levels.iter().zip(0u32..).filter(|(word, _)| **word != 0);
        let slots =
            words.flat_map(|(_, index)| index * LEVELS_PER_WORD..(index + 1) * LEVELS_PER_WORD);
        let held = slots.filter_map(|slot| {
            Some((Level::new(self.bits(slot) as i64)?, self.scheme().right_at(slot)?))
        });
        let mut held: Vec<_> = held.map(|(level, right)| (right, level)).collect();
        held.sort_unstable_by_key(|(right, _)| right.id);
        held
    }

    /// Why the user has `right`, or why not.
    pub fn explain(&self, right: Right) -> Explanation {
        let info = self.scheme().right_at(right.slot).filter(|_| right.tag == self.tag);
        Explanation::new(self.scheme(), self.perm_user(), right.id, info, self.level(right))
    }

    /// The scheme under which this was resolved.
    pub fn scheme(&self) -> &Scheme {
        &self.profile.scheme
    }

    #[inline]
    pub(crate) fn bits(&self, slot: u32) -> u64 {
        level_at(&self.levels, slot)
    }
}

/// As `liveuser rights --json` prints it: the id and type, and the effective groups and rights.
impl Serialize for Rights {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Named<'a> {
            id: i64,
            name: &'a str,
            #[serde(skip_serializing_if = "Option::is_none")]
            level: Option<Level>,
        }
        let groups =
            self.groups().map(|group| Named { id: group.id.get(), name: &group.name, level: None });
        let rights = self.held().into_iter().map(|(right, level)| Named {
            id: right.id.get(),
            name: &right.full_name,
            level: Some(level),
        });
        let mut object = serializer.serialize_struct("Rights", 4)?;
        object.serialize_field("perm_user_id", &self.perm_user_id())?;
        object.serialize_field("perm_type", &self.perm_type().get())?;
        object.serialize_field("groups", &groups.collect::<Vec<_>>())?;
        object.serialize_field("rights", &rights.collect::<Vec<_>>())?;
        object.end()
    }
}

impl fmt::Debug for Rights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rights").field("perm_user_id", &self.perm_user_id()).finish_non_exhaustive()
    }
}

impl From<&RightInfo> for Right {
    fn from(right: &RightInfo) -> Self {
        Self { id: right.id, tag: right.tag, slot: right.slot }
    }
}

impl Right {
    /// Its id.
    pub fn id(self) -> RightId {
        self.id
    }
}

impl Owners {
    /// A thing that belongs to these users and these groups. An `Option` serves for either.
    pub fn new(
        users: impl IntoIterator<Item = PermUserId>,
        groups: impl IntoIterator<Item = GroupId>,
    ) -> Self {
        Self { users: users.into_iter().collect(), groups: groups.into_iter().collect() }
    }
}
