//! What the table keeps of one user, in two parts: what every check reads, and the rest.

use std::sync::Arc;

use liveuser_core::{AuthUserId, Identity, PermUserId};
use liveuser_storage::cache::{AtomicMoment, Moment};

use super::{idle::Idle, shard::Hashed};
use crate::{PermUser, Rights, holdings::Holdings, matrix::RowNumber, profile::Profile};

/// One user of the table.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub(super) head: &'a Head,
    pub(super) body: &'a Body,
}

/// All that a check by name reads of a user, where all are kept. Two fill a cache line.
#[derive(Clone)]
#[repr(align(32))]
pub(super) struct Head {
    auth_user_id: AuthUserId,
    /// A byte of the hash, which spares most comparisons of ids.
    tag: u8,
    /// Its place in the table's list of containers.
    pub(super) container: u8,
    pub(super) standing: Standing,
    /// Whether one of the user's own assignments is at the root, so that `row` is not the whole answer.
    pub(super) has_root_role: bool,
    /// That of the body's profile, which keeps it from being used again.
    pub(super) row: RowNumber,
}

#[derive(Clone)]
pub(super) struct Body {
    pub(super) hash: u32,
    pub(super) idle: Idle,
    pub(super) profile: Arc<Profile>,
    /// Meaningless unless the user is [`Standing::Mapped`] or was.
    id: PermUserId,
    /// When it was read, plus its life. A pass over all users can renew it without touching it.
    pub(super) until: AtomicMoment,
    /// The assignments that the user holds themselves.
    own: Option<Arc<Holdings>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Mapped,
    Unmapped,
    /// Only the store knows. Where all users are kept, a missing entry would say "unmapped".
    Unknown,
}

impl Entry<'_> {
    /// Whether it is the entry that mapped `user`, who holds `own`, would get.
    pub(super) fn agrees_with(self, user: &PermUser, own: Option<&Arc<Holdings>>) -> bool {
        self.id() == Some(user.id)
            && self.body.profile.fits(user)
            && Holdings::are_equal(self.body.own.as_ref(), own)
    }

    pub(super) fn identity(self) -> Identity {
        Identity::new(self.body.profile.container.clone(), self.head.auth_user_id.clone())
    }

    #[inline]
    pub(super) fn id(self) -> Option<PermUserId> {
        (self.head.standing == Standing::Mapped).then_some(self.body.id)
    }

    #[inline]
    pub(super) fn rights(self) -> Rights {
        let holder = self.id().map(|id| (id, self.head.auth_user_id.clone()));
        Rights::new(self.body.profile.clone(), holder, self.body.own.clone())
    }
}

impl<'a> From<(&'a Head, &'a Body)> for Entry<'a> {
    fn from((head, body): (&'a Head, &'a Body)) -> Self {
        Self { head, body }
    }
}

impl Head {
    /// The head for `body`, which has its hash by now.
    pub(super) fn new(
        auth_user_id: AuthUserId,
        container: u8,
        standing: Standing,
        body: &Body,
    ) -> Self {
        Self {
            auth_user_id,
            tag: body.hash as u8,
            container,
            standing,
            has_root_role: body.own.as_ref().is_some_and(|own| own.has_root()),
            row: body.profile.row,
        }
    }

    /// Whether it has the account id of `identity`, whose hash is `hash`, in whichever container.
    #[inline]
    pub(super) fn has_id_of(&self, identity: &Identity, hash: u32) -> bool {
        self.tag == hash as u8 && self.auth_user_id == *identity.auth_user_id()
    }
}

impl Body {
    pub(super) fn new(
        id: PermUserId,
        profile: Arc<Profile>,
        own: Option<Arc<Holdings>>,
        until: Moment,
    ) -> Self {
        Self { hash: 0, idle: Idle::default(), profile, id, until: AtomicMoment::new(until), own }
    }
}

impl Hashed for Body {
    fn hash(&self) -> u32 {
        self.hash
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_for_a_head_is_half_a_cache_line() {
        assert_eq!(size_of::<Option<Head>>(), 32);
    }
}
