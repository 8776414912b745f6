//! Blocking work cannot be cancelled. These keep a timeout from leaving it to pile up, or to take
//! effect after its caller has reported a failure.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use liveuser_core::{Error, Result};
use tokio::sync::Mutex;

/// Runs blocking work one piece at a time. Callers wait without a thread, so a file that hangs
/// holds one thread however many ask for it.
#[derive(Debug, Default)]
pub struct Worker(Arc<Mutex<()>>);

/// Tells blocking work whether anybody still waits for it. The default never leaves.
#[derive(Debug, Clone, Default)]
pub struct Caller(Arc<AtomicBool>);

struct LeavesOnDrop(Caller);

impl Worker {
    /// Runs `work` when all earlier work has ended. If this future is dropped before, it never runs.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Caller) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = self.0.clone().lock_owned().await;
        let caller = Caller::default();
        let _waiting = LeavesOnDrop(caller.clone());

        blocking(move || {
            let _turn = turn;
            work(&caller)
        })
        .await
    }

    /// Whether some work is under way.
    pub fn is_busy(&self) -> bool {
        self.0.try_lock().is_err()
    }
}

impl Caller {
    /// Whether the caller has given up.
    pub fn has_left(&self) -> bool {
        self.0.load(SeqCst)
    }
}

impl Drop for LeavesOnDrop {
    fn drop(&mut self) {
        self.0.0.store(true, SeqCst);
    }
}

/// Runs work that is sure to end off the async threads.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|error| Error::unavailable(format_args!("file work was cut short: {error}")))?
}

#[cfg(test)]
mod tests {
    use std::{
        sync::{Barrier, atomic::AtomicUsize},
        time::Duration,
    };

    use super::*;

    #[tokio::test]
    async fn work_that_hangs_holds_one_thread_and_hears_that_its_caller_left() {
        let worker = Worker::default();
        let started = Arc::new(AtomicUsize::new(0));
        let hang = Arc::new(Barrier::new(2));
        let was_abandoned = Arc::new(AtomicBool::new(false));

        for _ in 0..50 {
            let shared = (started.clone(), hang.clone(), was_abandoned.clone());
            let call = worker.run(move |caller| {
                let (started, hang, was_abandoned) = shared;
                started.fetch_add(1, SeqCst);
                hang.wait();
                was_abandoned.store(caller.has_left(), SeqCst);
                Ok(())
            });
            assert!(tokio::time::timeout(Duration::from_millis(1), call).await.is_err());
        }
        hang.wait();
        worker.run(|_| Ok(())).await.unwrap();

        assert_eq!(started.load(SeqCst), 1);
        assert!(was_abandoned.load(SeqCst));
    }
}
