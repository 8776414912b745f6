use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use liveuser_core::{Error, Result};
use tokio::sync::Mutex;

/// A store that is down is not asked again by every check.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);

/// Work that one task does while the others wait, and whose failure they share.
#[derive(Default)]
pub(super) struct Job {
    last_failure: Mutex<Option<(Instant, Error)>>,
    spawned: AtomicBool,
}

impl Job {
    pub(super) async fn run(
        &self,
        is_needed: impl FnOnce() -> bool,
        work: impl Future<Output = Result<()>>,
    ) -> Result<()> {
        let asked = Instant::now();
        let mut last_failure = self.last_failure.lock().await;
        if !is_needed() {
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

    #[inline]
    pub(super) fn is_in_background(&self) -> bool {
        self.spawned.load(Relaxed)
    }

    /// Whether the caller is the one to start it in the background.
    pub(super) fn claim(&self) -> bool {
        !self.spawned.swap(true, Relaxed)
    }

    /// Ends what [`claim`](Self::claim) began.
    pub(super) async fn release(&self, outcome: Result<()>) {
        if let Err(error) = outcome {
            tracing::debug!("permissions were not renewed: {error}");
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
        }
        self.spawned.store(false, Relaxed);
    }
}
