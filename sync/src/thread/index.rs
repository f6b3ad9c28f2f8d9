//! A small number for each live thread, shared by all queues and reused after the thread ends.
//!
//! A thread that gets an old index inherits the records that the index has in each queue, so a
//! thread's exit touches no queue, and a queue's drop touches no thread.

use crate::table::Place;

/// The most threads that can have an index, and the most records that one queue can have.
pub const MAX_THREADS: usize = 1 << 18;

/// An index, held as its place in a table.
///
/// ```text
/// | offset: 24 | bucket: 8 |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ThreadIndex(u32);

impl ThreadIndex {
    /// No index. It names a bucket that no table has.
    pub const NONE: Self = Self(0xff);

    /// Takes the lowest free index for the rest of this thread's life.
    pub fn take() -> Option<Self> {
        dealer::take().map(Self::of)
    }

    fn of(index: usize) -> Self {
        let place = Place::of(index);
        Self((place.offset << 8 | place.bucket) as u32)
    }

    #[inline(always)]
    pub fn place(self) -> Place {
        Place { bucket: self.0 as usize & 0xff, offset: self.0 as usize >> 8 }
    }
}

#[cfg(all(feature = "std", not(wcq_loom)))]
mod dealer {
    use super::{MAX_THREADS, ThreadIndex};
    use crate::facade::atomic::{AtomicBool, Ordering::SeqCst};
    use crate::facade::reached;

    /// It has its own copy of the index, since some platforms free the thread's slot first.
    struct OnExit(core::cell::Cell<ThreadIndex>);

    impl Drop for OnExit {
        fn drop(&mut self) {
            crate::thread::exit(self.0.get());
        }
    }

    /// Which indices are in use. Pages that no thread reaches are never touched.
    fn in_use() -> &'static [AtomicBool] {
        static IN_USE: [AtomicBool; MAX_THREADS] = [const { AtomicBool::new(false) }; MAX_THREADS];
        #[cfg(wcq_sim)]
        if let Some(in_use) = crate::sim::with(|scheduler| scheduler.thread_indices()) {
            return in_use;
        }
        &IN_USE
    }

    /// Out of line, so that a coroutine cannot keep the address of an earlier thread's `ON_EXIT`.
    /// It writes shared memory, so no two calls of it can be merged.
    #[inline(never)]
    pub fn take() -> Option<usize> {
        std::thread_local! {
            static ON_EXIT: OnExit = const { OnExit(core::cell::Cell::new(ThreadIndex::NONE)) };
        }
        #[cfg(wcq_sim)]
        if crate::sim::with(|_| ()).is_some() {
            return take_lowest();
        }
        let take_until_exit = |on_exit: &OnExit| {
            take_lowest().inspect(|index| on_exit.0.set(ThreadIndex::of(*index)))
        };
        ON_EXIT.try_with(take_until_exit).ok()?
    }

    fn take_lowest() -> Option<usize> {
        reached("thread: took an index");
        // Bound: index `i` is passed only if more than `i` other threads were alive at some instant.
        in_use().iter().position(|used| !used.load(SeqCst) && !used.swap(true, SeqCst))
    }

    impl ThreadIndex {
        pub fn give_back(self) {
            if self != Self::NONE {
                in_use()[self.place().index()].store(false, SeqCst);
            }
        }
    }
}

/// Under loom, indices are dealt afresh in each execution and never reused.
#[cfg(wcq_loom)]
mod dealer {
    use core::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    pub fn take() -> Option<usize> {
        loom::lazy_static! {
            static ref NEXT: AtomicUsize = AtomicUsize::new(0);
        }
        Some(NEXT.fetch_add(1, SeqCst))
    }
}

#[cfg(not(any(feature = "std", wcq_loom)))]
mod dealer {
    pub fn take() -> Option<usize> {
        None
    }
}
