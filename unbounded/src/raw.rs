//! Internal: what the `select!` macros and the workspace's tests reach in for. It may change in any
//! release, and nothing in this crate uses it.

#[cfg(feature = "std")]
pub use crate::channel::raw::{channel, channel_on};
#[cfg(feature = "std")]
pub use crate::channel::select::raw as select;
#[cfg(all(feature = "std", any(wcq_loom, wcq_sim)))]
pub use crate::channel::waiters::{Trust, Wait, Waiters};
use crate::concurrent::PopError;
pub use crate::concurrent::raw::{concurrent, with_permits};
pub use crate::engine::Tuning;
#[cfg(all(feature = "std", wcq_sim))]
pub use crate::sink::simulated::sink;
use crate::{Pauses, Queue};

/// A queue with these settings.
pub fn with_tuning<T>(tuning: Tuning) -> Queue<T> {
    Queue::with_tuning(tuning)
}

/// Makes all later pushes fail. Returns whether it was first to ask.
pub fn close<T>(queue: &Queue<T>) -> bool {
    queue.close()
}

/// Appends `value`, or returns it if the queue is closed.
pub fn push<T>(queue: &Queue<T>, value: T) -> Result<(), T> {
    queue.offer(value, Pauses::Allowed, |error| error.abort())
}

/// Removes the oldest value, and tells an empty queue from a closed one.
pub fn pop<T>(queue: &Queue<T>) -> Result<T, PopError> {
    queue.pop_or_why_not(Pauses::Allowed)
}

/// An injector with these settings.
#[cfg(feature = "injector")]
pub fn injector<T>(tuning: Tuning) -> crate::injector::Injector<T> {
    crate::injector::Injector(with_tuning(tuning))
}
