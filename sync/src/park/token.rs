//! A token by the standard library's parking, or a model checker's.

#[cfg(not(wcq_loom))]
use std::thread;
use std::time::Duration;

#[cfg(wcq_loom)]
use loom::thread;

pub struct Token(thread::Thread);

impl Token {
    pub fn new() -> Self {
        Self(thread::current())
    }

    pub fn give(&self) {
        self.0.unpark();
    }

    /// Waits for the token. It may return sooner.
    pub fn take(&self, timeout: Option<Duration>) {
        // A simulated thread spins, so a lost wake-up shows as a livelock.
        #[cfg(wcq_sim)]
        if crate::sim::with(|_| ()).is_some() {
            return;
        }
        match timeout {
            None => thread::park(),
            #[cfg(not(wcq_loom))]
            Some(timeout) => thread::park_timeout(timeout),
            #[cfg(wcq_loom)]
            Some(_) => thread::yield_now(),
        }
    }
}
