//! A small number for each live thread, shared by all queues and reused after the thread ends.
//!
//! A thread that gets an old index inherits the records that the index has in each queue, so a
//! thread's exit touches no queue, and a queue's drop touches no thread.

#[cfg(all(feature = "std", not(wcq_loom)))]
mod native;

#[cfg(wcq_sim)]
pub use native::{ThreadSlot, exit_thread};
#[cfg(all(feature = "std", not(wcq_loom)))]
pub(crate) use native::{claim, current};

#[cfg(any(not(feature = "std"), wcq_loom))]
pub(crate) use stand_in::{current, current as claim};

/// The most threads that can be inside, or hold a record of, one queue at once.
pub const MAX_THREADS: usize = 1 << 18;

#[cfg(any(not(feature = "std"), wcq_loom))]
mod stand_in {
    use crate::table::Place;

    /// Without thread-local storage no thread has an index, and each call borrows a record.
    #[cfg(not(wcq_loom))]
    #[inline(always)]
    pub fn current() -> Option<Place> {
        None
    }

    /// Under loom, indices are dealt afresh in each execution and never reused.
    #[cfg(wcq_loom)]
    pub fn current() -> Option<Place> {
        use core::sync::atomic::{AtomicUsize, Ordering::SeqCst};
        loom::lazy_static! {
            static ref NEXT: AtomicUsize = AtomicUsize::new(0);
        }
        loom::thread_local! {
            static INDEX: usize = NEXT.fetch_add(1, SeqCst);
        }
        INDEX.try_with(|index| Place::of(*index)).ok()
    }
}
