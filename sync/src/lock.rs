//! A mutex that the model checkers can see, for calls that block by their nature.

use std::sync::PoisonError;
#[cfg(not(wcq_loom))]
use std::sync::{Mutex, MutexGuard};

#[cfg(wcq_loom)]
use loom::sync::{Mutex, MutexGuard};

/// A mutex with no poisoning. No user's code runs under it.
#[derive(Default)]
pub struct Lock<T>(Mutex<T>);

impl<T> Lock<T> {
    /// Runs `work` under the lock.
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.acquire())
    }

    fn acquire(&self) -> MutexGuard<'_, T> {
        // Simulated threads share a real one, so the holder runs only while this one takes steps.
        #[cfg(wcq_sim)]
        while crate::sim::with(|_| ()).is_some() {
            crate::facade::atomic::fence(crate::facade::atomic::Ordering::SeqCst);
            if let Ok(guard) = self.0.try_lock() {
                return guard;
            }
        }
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
