//! What the queues keep in thread-local storage, for all queues at once.
//!
//! Without `std` there is none: no thread has an index, and each call borrows a spare record.

mod index;

use core::cell::Cell;
use core::marker::PhantomData;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, compiler_fence};

pub use self::index::MAX_THREADS;
use self::index::ThreadIndex;
use crate::table::Place;

/// Which end of a queue a call works at. A thread remembers its latest record for each, so that one
/// which pops from one queue and pushes to another finds both at once.
#[derive(Clone, Copy, Debug)]
pub enum Side {
    /// Pushes.
    Producer,
    /// Pops.
    Consumer,
}

/// A record, with the key of the queue that it belongs to. It dangles once that queue is dropped,
/// but no later queue has the same key.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Recent {
    pub key: u64,
    pub record: NonNull<()>,
}

impl Recent {
    const NONE: Self = Self { key: u64::MAX, record: NonNull::dangling() };
}

/// One thread's storage. It has no destructor, so it can be read at any point of the thread's life.
#[derive(Debug)]
pub struct ThreadSlot {
    /// Whether an [`Outermost`] exists, or the thread is exiting. It guards the other fields.
    in_call: AtomicBool,
    index: Cell<ThreadIndex>,
    recent: [Cell<Recent>; 2],
}

impl ThreadSlot {
    /// The storage of a new thread.
    pub const fn new() -> Self {
        Self {
            in_call: AtomicBool::new(false),
            index: Cell::new(ThreadIndex::NONE),
            recent: [const { Cell::new(Recent::NONE) }; 2],
        }
    }
}

impl Default for ThreadSlot {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(all(feature = "std", not(wcq_loom)))]
#[inline(always)]
fn with_slot<R>(call: impl Fn(&ThreadSlot) -> R) -> Option<R> {
    std::thread_local!(static SLOT: ThreadSlot = const { ThreadSlot::new() });
    #[cfg(wcq_sim)]
    if let Some(result) = crate::sim::with(|scheduler| call(scheduler.thread_slot())) {
        return Some(result);
    }
    SLOT.try_with(call).ok()
}

#[cfg(wcq_loom)]
fn with_slot<R>(call: impl Fn(&ThreadSlot) -> R) -> Option<R> {
    loom::thread_local!(static SLOT: ThreadSlot = ThreadSlot::new());
    SLOT.try_with(call).ok()
}

#[cfg(not(any(feature = "std", wcq_loom)))]
#[inline(always)]
fn with_slot<R>(_: impl Fn(&ThreadSlot) -> R) -> Option<R> {
    None
}

/// Proof that this call has interrupted no other on its thread, and so may use the thread's records.
pub(crate) struct Outermost(PhantomData<*const ()>);

impl Outermost {
    /// `None` inside another call on any queue, and once the thread's exit has begun.
    #[inline(always)]
    pub fn begin() -> Option<Self> {
        let free = with_slot(|slot| {
            // Ordering: pairs with `drop` in a signal handler of this same thread, so only the
            // compiler could reorder them. A handler that runs between the load and the store has
            // finished before the store.
            let free = !slot.in_call.load(Relaxed);
            slot.in_call.store(true, Relaxed);
            compiler_fence(SeqCst);
            free
        });
        // Built only on success, since dropping one ends the call.
        if free == Some(false) { None } else { Some(Self(PhantomData)) }
    }

    #[inline(always)]
    pub fn recent(&self, side: Side) -> Recent {
        with_slot(|slot| slot.recent[side as usize].get()).unwrap_or(Recent::NONE)
    }

    #[inline(always)]
    pub fn remember(&self, side: Side, recent: Recent) {
        with_slot(|slot| slot.recent[side as usize].set(recent));
    }

    /// The thread's place in a table. With no index, that is a place that no table has.
    #[inline(always)]
    pub fn place(&self) -> Place {
        with_slot(|slot| slot.index.get()).unwrap_or(ThreadIndex::NONE).place()
    }

    /// The thread's place, taking an index on its first call. `None` if it cannot have one.
    pub fn claim_place(&self) -> Option<Place> {
        let mut index = with_slot(|slot| slot.index.get())?;
        if index == ThreadIndex::NONE {
            index = ThreadIndex::take()?;
            with_slot(|slot| slot.index.set(index));
        }
        Some(index.place())
    }
}

impl Drop for Outermost {
    #[inline(always)]
    fn drop(&mut self) {
        // Ordering: see `begin`.
        compiler_fence(SeqCst);
        with_slot(|slot| slot.in_call.store(false, Relaxed));
    }
}

/// Gives back this thread's `index`. Its later calls borrow spare records.
///
/// A thread that ends the process from inside a call keeps its index, as its records are torn.
#[cfg(all(feature = "std", not(wcq_loom)))]
fn exit(index: ThreadIndex) {
    if let Some(last_call) = Outermost::begin() {
        // It never ends, so that no other call is the outermost.
        core::mem::forget(last_call);
        index.give_back();
    }
}

/// What a simulated thread does in place of its thread-local destructor.
#[cfg(wcq_sim)]
pub fn exit_thread() {
    with_slot(|slot| slot.index.get()).into_iter().for_each(exit);
}
