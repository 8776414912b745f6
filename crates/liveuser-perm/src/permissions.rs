mod freshness;

use std::{fmt, pin::Pin, sync::Arc, time::Duration};

use liveuser_core::{Finding, Identity, PermUserId, Result};
use liveuser_storage::cache::Moment;

use self::freshness::{Keeper, View};
use crate::{
    Deployment, Mode, PermAdmin, PermUser, Right, Rights, Scheme, UserKey,
    store::{PermStore, Query},
    user::Pages,
};

/// The permission container: answers from a store, through a compiled scheme and a cache of users.
///
/// A change made through [`PermAdmin`] applies at once here and within a second in other processes.
/// Any other applies within [`PermOptions::max_age`]. Clones share everything.
#[derive(Clone)]
pub struct Permissions(Arc<Keeper>);

/// The work of a cache miss, out of line and boxed so that a hit pays nothing for its state.
type Miss<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

/// The settings of [`Permissions`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PermOptions {
    /// Which rules apply. Default complex.
    pub mode: Mode,
    /// How old an answer may be. Past that, an unreachable store is an error. Default 10 s.
    pub max_age: Duration,
    /// The most users to keep resolved. Default 20,000.
    pub cache_size: usize,
    /// Whether a change of several rows may go to tables that cannot roll back, such as MyISAM's.
    pub allow_non_atomic: bool,
}

impl Permissions {
    /// Reads and compiles the scheme.
    pub async fn open(store: Arc<dyn PermStore>, options: PermOptions) -> Result<Self> {
        Ok(Self(Keeper::open(store, options).await?))
    }

    /// The current scheme.
    pub async fn scheme(&self) -> Result<Arc<Scheme>> {
        Ok(self.0.fresh().await?.scheme.clone())
    }

    /// The right `name`: `APP.AREA.RIGHT`, an unambiguous tail of that, or `@3`.
    pub async fn right(&self, name: &str) -> Result<Right> {
        self.scheme().await?.resolve(name)
    }

    /// The rights of the user mapped to `identity`. An unmapped one has none.
    #[inline]
    pub async fn rights_of(&self, identity: &Identity) -> Result<Rights> {
        match self.cached(identity) {
            Some(rights) => Ok(rights),
            None => self.load(identity).await,
        }
    }

    /// The rights of the permission user `id`, who must exist. This always asks the store.
    pub async fn rights_of_id(&self, id: PermUserId) -> Result<Rights> {
        self.resolve(&*self.0.fresh().await?, &id.into()).await
    }

    /// Whether the user mapped to `identity` has the right `name`. An unknown right is an error.
    #[inline]
    pub async fn can(&self, identity: &Identity, name: &str) -> Result<bool> {
        let now = Moment::now();
        let known = self.0.peek(now, |view| {
            let slot = view.scheme.slot_of(name)?;
            view.users.peek(identity, now, |rights| rights.bits(slot) != 0)
        });
        match known {
            Some(allowed) => Ok(allowed),
            None => self.can_after_load(identity, name).await,
        }
    }

    /// Goes through all users by id, a page at a time, in memory that does not grow with them.
    pub async fn scan(&self) -> Result<Scan> {
        Ok(Scan { store: self.0.store.clone(), scheme: self.scheme().await?, pages: Pages::new() })
    }

    /// Administration with no limits, recorded in the audit trail under the name `operator`.
    pub fn admin(&self, operator: &str) -> PermAdmin {
        PermAdmin::new(self.clone(), operator.to_owned(), None)
    }

    /// Administration limited to what the user mapped to `identity` may do, as of each change.
    ///
    /// Where the deployment has their container, their account must be active too.
    pub fn admin_as(&self, identity: &Identity, handle: &str) -> PermAdmin {
        PermAdmin::new(self.clone(), format!("{handle} ({identity})"), Some(identity.clone()))
    }

    /// `doctor`'s findings about the permission rows. Each user is shown to `visit` on the way.
    #[doc(hidden)]
    pub async fn inspect(&self, visit: &mut (dyn FnMut(&PermUser) + Send)) -> Result<Vec<Finding>> {
        crate::doctor::inspect(self.store(), self.options().mode, visit).await
    }

    /// Succeeds if the store answers.
    pub async fn ping(&self) -> Result<()> {
        self.store().read(&UserKey::Id(0.into()).query()).await.map(drop)
    }

    /// Closes the store's connections.
    pub async fn close(&self) {
        self.store().close().await;
    }

    /// The settings.
    pub fn options(&self) -> &PermOptions {
        &self.0.options
    }

    /// What changes are held against.
    #[doc(hidden)]
    pub fn deployment(&self) -> &Deployment {
        &self.0.deployment
    }

    /// The rights of `identity` if they are at hand and fresh.
    #[inline]
    #[doc(hidden)]
    pub fn cached(&self, identity: &Identity) -> Option<Rights> {
        let now = Moment::now();
        self.0.peek(now, |view| view.users.peek(identity, now, Rights::clone))
    }

    /// Makes the next check of `identity` ask the store.
    #[doc(hidden)]
    pub fn forget(&self, identity: &Identity) {
        self.0.forget(identity);
    }

    pub(crate) fn store(&self) -> &dyn PermStore {
        &*self.0.store
    }

    /// Makes a change that this process has committed apply at once.
    pub(crate) async fn changed(&self, scheme: bool) {
        self.0.changed(scheme).await;
    }

    #[cold]
    fn can_after_load<'a>(&'a self, identity: &'a Identity, name: &'a str) -> Miss<'a, bool> {
        Box::pin(async move {
            let rights = self.load(identity).await?;
            Ok(rights.can(rights.scheme().resolve(name)?))
        })
    }

    /// The cache belongs to the view. A load that a change overtakes lands in a view that is gone.
    #[cold]
    fn load<'a>(&'a self, identity: &'a Identity) -> Miss<'a, Rights> {
        Box::pin(async move {
            let view = self.0.fresh().await?;
            let key = UserKey::from(identity);
            view.users.get_or_load(identity, view.life, || self.resolve(&view, &key)).await
        })
    }

    async fn resolve(&self, view: &View, key: &UserKey) -> Result<Rights> {
        let snapshot = self.store().read(&key.query()).await?;
        let scheme_at =
            |revision: Option<crate::store::Revision>| revision.map(|revision| revision.scheme);
        if scheme_at(snapshot.revision) == scheme_at(view.revision) {
            return Ok(Rights::resolve(view.scheme.clone(), key.pick(&snapshot.rows)?));
        }
        // The scheme has moved on. New rows under the old scheme could add up to a right that the
        // user never had, so both must come from one moment.
        let view = self.0.reloaded(view).await?;
        if scheme_at(snapshot.revision) == scheme_at(view.revision) {
            return Ok(Rights::resolve(view.scheme.clone(), key.pick(&snapshot.rows)?));
        }
        let rows = self.store().read(&Query { scheme: true, ..key.query() }).await?.rows;
        let user = key.pick(&rows)?;
        Ok(Rights::resolve(self.0.compile(rows).await?, user))
    }
}

impl fmt::Debug for Permissions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permissions").field("options", self.options()).finish_non_exhaustive()
    }
}

impl Default for PermOptions {
    fn default() -> Self {
        Self {
            mode: Mode::default(),
            max_age: Duration::from_secs(10),
            cache_size: 20_000,
            allow_non_atomic: false,
        }
    }
}

/// A walk through all users, under the scheme as it stood at the start.
pub struct Scan {
    store: Arc<dyn PermStore>,
    scheme: Arc<Scheme>,
    pages: Pages,
}

impl Scan {
    /// The scheme that applies throughout.
    pub fn scheme(&self) -> &Arc<Scheme> {
        &self.scheme
    }

    /// The next users, who may be none; `None` after the last.
    pub async fn next_page(&mut self) -> Result<Option<Vec<Rights>>> {
        let Some(rows) = self.pages.next(&*self.store).await? else { return Ok(None) };
        let users = PermUser::assemble(&rows).into_iter();
        Ok(Some(users.map(|user| Rights::resolve(self.scheme.clone(), Some(user))).collect()))
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scan").field("pages", &self.pages).finish_non_exhaustive()
    }
}
