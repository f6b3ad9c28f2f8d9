//! What the queues keep in thread-local storage, for all queues at once.
//!
//! Without `std` there is none: no thread has an index, and each call borrows a spare record.

#[cfg(all(
    feature = "std",
    target_os = "linux",
    target_env = "gnu",
    target_arch = "x86_64",
    target_pointer_width = "64",
    not(any(miri, wcq_loom, wcq_sim))
))]
mod direct;
#[cfg(not(all(
    feature = "std",
    target_os = "linux",
    target_env = "gnu",
    target_arch = "x86_64",
    target_pointer_width = "64",
    not(any(miri, wcq_loom, wcq_sim))
)))]
mod direct {
    pub(super) use super::look_up;
}
mod index;

use core::cell::Cell;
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

/// The address of the running thread's slot, unless the platform has freed it.
///
/// The compiler takes a thread-local's address to be fixed throughout a function, but a stackful
/// coroutine may move to another thread between two calls. So this stays out of line. That alone is
/// too little, since calls of a function that only returns an address can be merged and hoisted.
/// The volatile read forbids both, and keeps callers from working out the result.
#[cfg(all(feature = "std", not(wcq_loom)))]
#[inline(never)]
fn look_up() -> Option<NonNull<ThreadSlot>> {
    std::thread_local!(static SLOT: ThreadSlot = const { ThreadSlot::new() });
    #[cfg(wcq_sim)]
    if let Some(slot) = crate::sim::with(|scheduler| NonNull::from(scheduler.thread_slot())) {
        return Some(slot);
    }
    let slot = SLOT.try_with(|slot| NonNull::from(slot)).ok();
    // SAFETY: it reads a local.
    unsafe { (&raw const slot).read_volatile() }
}

#[cfg(wcq_loom)]
fn look_up() -> Option<NonNull<ThreadSlot>> {
    loom::thread_local!(static SLOT: ThreadSlot = ThreadSlot::new());
    SLOT.try_with(|slot| NonNull::from(slot)).ok()
}

#[cfg(not(any(feature = "std", wcq_loom)))]
#[inline(always)]
fn look_up() -> Option<NonNull<ThreadSlot>> {
    None
}

/// Whether threads have slots in this build.
const HAS_SLOTS: bool = cfg!(any(feature = "std", wcq_loom));

/// Proof that this call has interrupted no other on its thread, and so may use the thread's records.
///
/// It points to the thread's slot, so it must not be held across a caller's code that may yield.
pub(crate) struct Outermost(NonNull<ThreadSlot>);

impl Outermost {
    /// `None` inside another call on any queue, and once the thread's exit has begun.
    #[inline(always)]
    pub fn begin() -> Option<Self> {
        if !HAS_SLOTS {
            return Some(Self(NonNull::dangling()));
        }
        let slot = direct::look_up();
        let free = slot.map(|slot| {
            // SAFETY: it is the running thread's slot.
            let in_call = unsafe { &slot.as_ref().in_call };
            // Ordering: pairs with `drop` in a signal handler of this same thread, so only the
            // compiler could reorder them. A handler that runs between the load and the store has
            // finished before the store.
            let free = !in_call.load(Relaxed);
            in_call.store(true, Relaxed);
            compiler_fence(SeqCst);
            free
        });
        // Built only on success, since dropping one ends the call.
        if free == Some(false) { None } else { slot.map(Self) }
    }

    #[inline(always)]
    fn with_slot<R>(&self, call: impl FnOnce(&ThreadSlot) -> R) -> Option<R> {
        // SAFETY: a slot outlasts each call on its thread, and `self` is not `Send`.
        HAS_SLOTS.then(|| call(unsafe { self.0.as_ref() }))
    }

    #[inline(always)]
    pub fn recent(&self, side: Side) -> Recent {
        self.with_slot(|slot| slot.recent[side as usize].get()).unwrap_or(Recent::NONE)
    }

    #[inline(always)]
    pub fn remember(&self, side: Side, recent: Recent) {
        self.with_slot(|slot| slot.recent[side as usize].set(recent));
    }

    /// The thread's place in a table. With no index, that is a place that no table has.
    #[inline(always)]
    pub fn place(&self) -> Place {
        self.with_slot(|slot| slot.index.get()).unwrap_or(ThreadIndex::NONE).place()
    }

    /// The thread's place, taking an index on its first call. `None` if it cannot have one.
    pub fn claim_place(&self) -> Option<Place> {
        let mut index = self.with_slot(|slot| slot.index.get())?;
        if index == ThreadIndex::NONE {
            index = ThreadIndex::take()?;
            self.with_slot(|slot| slot.index.set(index));
        }
        Some(index.place())
    }
}

impl Drop for Outermost {
    #[inline(always)]
    fn drop(&mut self) {
        // Ordering: see `begin`.
        compiler_fence(SeqCst);
        self.with_slot(|slot| slot.in_call.store(false, Relaxed));
    }
}

/// The place of this thread's index, for a call that is not the outermost.
pub(crate) fn current_place() -> Place {
    // SAFETY: it is the running thread's slot.
    look_up().map_or(ThreadIndex::NONE, |slot| unsafe { slot.as_ref() }.index.get()).place()
}

/// Gives back this thread's `index`. Its later calls borrow spare records.
///
/// A thread that ends the process from inside a call keeps its index, as its records are torn.
#[cfg(all(feature = "std", not(wcq_loom)))]
fn exit(index: ThreadIndex) {
    if let Some(last_call) = Outermost::begin() {
        // It never ends, so that no other call is the outermost.
        last_call.with_slot(|slot| slot.index.set(ThreadIndex::NONE));
        core::mem::forget(last_call);
        index.give_back();
    } else if look_up().is_none() {
        // The platform has freed the slot first.
        index.give_back();
    }
}

/// What a simulated thread does in place of its thread-local destructor.
#[cfg(wcq_sim)]
pub fn exit_thread() {
    // SAFETY: it is the running thread's slot.
    look_up().map(|slot| unsafe { slot.as_ref() }.index.get()).into_iter().for_each(exit);
}
