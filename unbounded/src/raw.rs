//! Internal: plumbing for this crate's modules and the workspace's tests, which may change in any
//! release.

use core::mem::{ManuallyDrop, MaybeUninit};

use wcq_turnlist::raw::Refused;

use crate::Queue;
pub use crate::engine::{Crowding, Tuning};
use crate::engine::{Found, Pauses};
#[cfg(all(wcq_sim, feature = "std"))]
pub use crate::sink::simulated::sink;

/// The outcome of [`pop`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Popped<T> {
    /// The oldest value.
    Value(T),
    /// The queue was empty and open.
    Empty,
    /// The queue is closed and empty.
    Closed,
}

/// A queue with these settings.
pub fn with_tuning<T>(tuning: Tuning) -> Queue<T> {
    Queue::with_tuning(tuning)
}

/// Makes all later pushes fail, wait-free and linearizably. Returns whether it was first to ask.
///
/// [`Queue::push`] and [`Queue::push_batch`] panic on a closed queue.
pub fn close<T>(queue: &Queue<T>) -> bool {
    queue.forms.close()
}

/// Whether the queue's pushes go to its rings.
pub fn is_large<T>(queue: &Queue<T>) -> bool {
    queue.forms.is_large()
}

/// Appends `value`, or returns it if the queue is closed.
#[inline]
pub fn push<T>(queue: &Queue<T>, value: T) -> Result<(), T> {
    let value = ManuallyDrop::new(value);
    // SAFETY: the value is valid, and is used again only if it was refused.
    match unsafe { queue.forms.push(&*value) } {
        Ok(()) => Ok(()),
        Err(Refused::Closed) => Err(ManuallyDrop::into_inner(value)),
        Err(Refused::OutOfMemory(error)) => error.abort(),
    }
}

/// Removes the oldest value, and tells an empty queue from a closed one.
#[inline]
pub fn pop<T>(queue: &Queue<T>) -> Popped<T> {
    pop_with(queue, Pauses::Allowed)
}

#[cfg_attr(debug_assertions, inline)]
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn pop_with<T>(queue: &Queue<T>, pauses: Pauses) -> Popped<T> {
    let mut value = MaybeUninit::uninit();
    // SAFETY: the place is valid, and is read only if the pop filled it.
    unsafe {
        match queue.forms.pop(value.as_mut_ptr(), pauses) {
            Found::Value => Popped::Value(value.assume_init_read()),
            Found::Empty => Popped::Empty,
            Found::Closed => Popped::Closed,
        }
    }
}

/// A channel over a queue with these settings.
#[cfg(feature = "std")]
pub fn channel<T>(tuning: Tuning) -> (crate::channel::Sender<T>, crate::channel::Receiver<T>) {
    crate::channel::over(with_tuning(tuning))
}

/// An injector over a queue with these settings.
#[cfg(feature = "injector")]
pub fn injector<T>(tuning: Tuning) -> crate::injector::Injector<T> {
    crate::injector::Injector(with_tuning(tuning))
}
