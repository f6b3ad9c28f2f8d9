//! How a task waits, on any executor.

mod alarm;
mod recv;
mod send;
#[cfg(feature = "stream")]
mod stream;

use std::task::Waker;

pub use self::recv::RecvFuture;
pub use self::send::SendFuture;
#[cfg(feature = "stream")]
pub use self::stream::RecvStream;
use super::waiters::{Trust, Wait, Waiters};

/// A task's wait in a seat.
struct Seated<'a> {
    wait: Wait<'a>,
    /// The two words of its waker.
    waker: [usize; 2],
}

impl<'a> Seated<'a> {
    #[inline]
    fn new(waiters: &'a Waiters, waker: &Waker, trust: Trust) -> Self {
        // A borrowed waker's words may later be another task's, and those of the clone cannot.
        let kept = waker.clone();
        Self { waker: Self::words(&kept), wait: waiters.enlist(kept, trust) }
    }

    #[inline]
    fn words(waker: &Waker) -> [usize; 2] {
        [waker.data().addr(), std::ptr::from_ref(waker.vtable()).addr()]
    }

    /// Whether a new wait would be the same, but for its place in the line.
    #[inline]
    fn still_serves(&self, waker: &Waker, trust: Trust) -> bool {
        self.wait.trust() == Some(trust) && self.waker == Self::words(waker)
    }
}
