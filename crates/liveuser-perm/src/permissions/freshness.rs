//! Keeps a view of the store within the freshness bounds.
//!
//! A view serves while its revision was confirmed under a second ago and its scheme read under
//! `max_age` ago. A check that finds either half used up renews it in the background, so steady
//! traffic never waits. An idle process asks nothing.

use std::{
    hash::BuildHasher,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use liveuser_core::{Error, Identity, Result};
use liveuser_storage::{
    cache::{Cache, Moment},
    file::blocking,
};
use tokio::sync::Mutex;

use crate::{
    Deployment, PermOptions, Rights, Scheme,
    scheme::Slots,
    store::{PermStore, Query, Revision, Row},
};

/// Under the promised second, with room for the coarse clock.
const TRUST: Duration = Duration::from_millis(900);

pub(super) struct Keeper {
    pub(super) store: Arc<dyn PermStore>,
    pub(super) options: PermOptions,
    pub(super) deployment: Deployment,
    slots: Slots,
    view: ArcSwap<View>,
    /// Two jobs, so that a long reload does not keep the revision from being confirmed.
    poll: Job,
    reload: Job,
    fingerprints: foldhash::quality::RandomState,
}

#[derive(Clone)]
pub(super) struct View {
    pub(super) scheme: Arc<Scheme>,
    pub(super) users: Arc<Cache<Identity, Rights>>,
    pub(super) revision: Option<Revision>,
    /// How long the scheme and each user may be kept.
    pub(super) life: Duration,
    fingerprint: u64,
    loaded: Lease,
    confirmed: Lease,
}

#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
struct Lease {
    until: Moment,
    renew_at: Moment,
}

/// Work that one task does while the others wait, and whose failure they share.
#[derive(Default)]
struct Job {
    last_failure: Mutex<Option<(Instant, Error)>>,
    spawned: AtomicBool,
}

impl Keeper {
    pub(super) async fn open(store: Arc<dyn PermStore>, options: PermOptions) -> Result<Arc<Self>> {
        let slots = Slots::new();
        let view = View {
            scheme: Arc::new(Scheme::compile(options.mode, [], &slots)),
            users: Arc::new(Cache::new(options.cache_size)),
            revision: None,
            life: Duration::ZERO,
            fingerprint: 0,
            loaded: Lease::OVER,
            confirmed: Lease::OVER,
        };
        let (poll, reload, fingerprints) = Default::default();
        let keeper = Arc::new(Self {
            store,
            options,
            deployment: Deployment::default(),
            slots,
            view: ArcSwap::from_pointee(view),
            poll,
            reload,
            fingerprints,
        });
        keeper.reload(|_| true).await.map(|()| keeper)
    }

    /// Lets `read` look at the view, unless it needs renewing.
    #[inline]
    pub(super) fn peek<T>(&self, now: Moment, read: impl FnOnce(&View) -> Option<T>) -> Option<T> {
        let view = self.view.load();
        let serves = |lease: Lease, job: &Job| {
            now < lease.renew_at || (now < lease.until && job.spawned.load(Relaxed))
        };
        if serves(view.confirmed, &self.poll) && serves(view.loaded, &self.reload) {
            read(&view)
        } else {
            None
        }
    }

    /// A view that is within the bounds as of this call.
    pub(super) async fn fresh(self: &Arc<Self>) -> Result<Arc<View>> {
        let asked = Moment::now();
        if asked >= self.view.load().loaded.until {
            self.reload(|view| asked >= view.loaded.until).await?;
        }
        if asked >= self.view.load().confirmed.until {
            self.poll(|view| asked >= view.confirmed.until).await?;
        }
        let view = self.view.load_full();
        if !view.life.is_zero() {
            self.renew_in_background(&view);
        }
        Ok(view)
    }

    /// The view that follows `outdated`, whose scheme is known to have changed.
    pub(super) async fn reloaded(&self, outdated: &View) -> Result<Arc<View>> {
        self.reload(|view| view.revision == outdated.revision).await?;
        Ok(self.view.load_full())
    }

    pub(super) async fn changed(&self, scheme: bool) {
        // Checks go on under the old scheme until the new one is ready, unless it cannot be had.
        if scheme && self.reload(|_| true).await.is_err() {
            self.update(|view| view.loaded = Lease::OVER);
        }
        self.update(|view| view.users = self.no_users());
    }

    pub(super) fn forget(&self, identity: &Identity) {
        self.view.load().users.remove(identity);
    }

    pub(super) async fn compile(&self, rows: Vec<Row>) -> Result<Arc<Scheme>> {
        let (mode, slots) = (self.options.mode, self.slots.clone());
        blocking(move || Ok(Arc::new(Scheme::compile(mode, &rows, &slots)))).await
    }

    fn renew_in_background(self: &Arc<Self>, view: &View) {
        let now = Moment::now();
        if now >= view.loaded.renew_at && !self.reload.spawned.swap(true, Relaxed) {
            let this = self.clone();
            tokio::spawn(async move {
                if this.reload(|view| now >= view.loaded.renew_at).await.is_err() {
                    // A store that is down is not asked again by every check.
                    tokio::time::sleep(TRUST / 4).await;
                }
                this.reload.spawned.store(false, Relaxed);
            });
        }
        if now >= view.confirmed.renew_at && !self.poll.spawned.swap(true, Relaxed) {
            let this = self.clone();
            tokio::spawn(async move {
                this.poll(|view| now >= view.confirmed.renew_at).await.ok();
                this.poll.spawned.store(false, Relaxed);
            });
        }
    }

    async fn poll(&self, needed: impl Fn(&View) -> bool) -> Result<()> {
        self.poll
            .run(|| needed(&self.view.load()), async {
                let started = Moment::now();
                let seen = self.view.load_full();
                let revision = match self.store.read(&Query::default()).await {
                    Ok(snapshot) => snapshot.revision,
                    Err(error) if Moment::now() < self.view.load().loaded.until => {
                        tracing::warn!("answering from memory until max_age: {error}");
                        self.update(|view| view.confirmed = Lease::new(Moment::now(), TRUST / 2));
                        return Ok(());
                    }
                    Err(error) => return Err(error),
                };
                if revision.map(|r| r.scheme) != seen.revision.map(|r| r.scheme) {
                    return self.reload(|view| view.revision != revision).await;
                }
                self.update(|view| {
                    // A reload may have overtaken this poll, and then it knows better.
                    if view.revision == seen.revision {
                        self.confirm(view, revision, started);
                    }
                });
                Ok(())
            })
            .await
    }

    async fn reload(&self, needed: impl Fn(&View) -> bool) -> Result<()> {
        self.reload
            .run(|| needed(&self.view.load()), async {
                let started = Moment::now();
                let snapshot = self.store.read(&Query::scheme()).await?;
                let hashes = snapshot.rows.iter().map(|row| self.fingerprints.hash_one(row));
                let (fingerprint, revision) =
                    (hashes.fold(0, u64::wrapping_add), snapshot.revision);
                let scheme = match fingerprint == self.view.load().fingerprint {
                    true => None,
                    false => Some(self.compile(snapshot.rows).await?),
                };
                // Without a revision, reading again is the only way to notice another process.
                let life = if revision.is_some() {
                    self.options.max_age
                } else {
                    self.options.max_age.min(TRUST)
                };
                self.update(|view| {
                    if let Some(scheme) = &scheme {
                        (view.scheme, view.users) = (scheme.clone(), self.no_users());
                    }
                    (view.fingerprint, view.life, view.loaded) =
                        (fingerprint, life, Lease::new(started, life));
                    self.confirm(view, revision, started);
                });
                Ok(())
            })
            .await
    }

    /// Notes that the store was at `revision` at some time after `started`.
    fn confirm(&self, view: &mut View, revision: Option<Revision>, started: Moment) {
        let lease = Lease::new(started, TRUST);
        if view.revision == revision {
            view.confirmed = view.confirmed.max(lease);
        } else {
            (view.revision, view.users, view.confirmed) = (revision, self.no_users(), lease);
        }
    }

    fn update(&self, change: impl Fn(&mut View)) {
        self.view.rcu(|current| {
            let mut view = View::clone(current);
            change(&mut view);
            view
        });
    }

    fn no_users(&self) -> Arc<Cache<Identity, Rights>> {
        Arc::new(Cache::new(self.options.cache_size))
    }
}

impl Lease {
    const OVER: Self = Self { until: Moment::PAST, renew_at: Moment::PAST };

    fn new(from: Moment, life: Duration) -> Self {
        Self { until: from.after(life), renew_at: from.after(life / 2) }
    }
}

impl Job {
    async fn run(
        &self,
        needed: impl FnOnce() -> bool,
        work: impl Future<Output = Result<()>>,
    ) -> Result<()> {
        let asked = Instant::now();
        let mut last_failure = self.last_failure.lock().await;
        if !needed() {
            return Ok(());
        }
        // Each waiter trying in turn would multiply the timeout of a store that hangs.
        if let Some((_, error)) = last_failure.as_ref().filter(|(at, _)| *at > asked) {
            return Err(error.clone());
        }
        let done = work.await;
        *last_failure = done.clone().err().map(|error| (Instant::now(), error));
        done
    }
}
