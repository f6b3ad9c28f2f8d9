//! What the queues keep in thread-local storage, for all queues at once.
//!
//! Without `std` there is none: no thread has a lease, and each call borrows a record.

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
mod exit;
mod leases;
mod table;

use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, compiler_fence};

#[cfg(any(feature = "std", wcq_loom))]
pub use self::exit::exit_thread;
use self::leases::Leases;
pub(crate) use self::leases::Terms;
pub use self::leases::{ALLOWANCE, Shelf};
pub use self::table::Key;

/// One thread's storage. It has no destructor, so it can be read at any point of the thread's life.
#[derive(Debug)]
pub struct ThreadSlot {
    /// Whether an [`Outermost`] exists. Only that may change the leases.
    in_call: AtomicBool,
    leases: Leases,
}

impl ThreadSlot {
    /// The storage of a new thread.
    pub const fn new() -> Self {
        Self { in_call: AtomicBool::new(false), leases: Leases::new() }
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
pub const HAS_SLOTS: bool = cfg!(any(feature = "std", wcq_loom));

/// Proof that this call has interrupted no other on its thread, and so may use the thread's leases.
///
/// It points to the thread's slot, so it must not be held across a caller's code that may yield.
pub struct Outermost(NonNull<ThreadSlot>);

impl Outermost {
    /// `None` inside another call on any queue.
    #[inline(always)]
    pub fn begin() -> Option<Self> {
        if !HAS_SLOTS {
            return Some(Self(NonNull::dangling()));
        }
        #[cfg(wcq_sim)]
        crate::sim::with(|scheduler| scheduler.before_outermost());
        let slot = direct::look_up()?;
        // SAFETY: it is the running thread's slot.
        let in_call = unsafe { &slot.as_ref().in_call };
        // Ordering: pairs with `drop` in a signal handler of this same thread, so only the compiler
        // could reorder them. A handler that runs between the load and the store has finished
        // before the store.
        if in_call.load(Relaxed) {
            return None;
        }
        in_call.store(true, Relaxed);
        compiler_fence(SeqCst);
        Some(Self(slot))
    }

    #[inline(always)]
    fn slot(&self) -> Option<&ThreadSlot> {
        // SAFETY: a slot outlasts each call on its thread, and `self` is not `Send`.
        HAS_SLOTS.then_some(unsafe { self.0.as_ref() })
    }

    #[inline(always)]
    fn leases(&self) -> Option<&Leases> {
        self.slot().map(|slot| &slot.leases)
    }
}

impl Drop for Outermost {
    #[inline(always)]
    fn drop(&mut self) {
        // Ordering: see `begin`.
        compiler_fence(SeqCst);
        self.slot().inspect(|slot| slot.in_call.store(false, Relaxed));
    }
}

/// The record that this thread leases under `key`, for a call that is not the outermost.
pub(crate) fn interrupted_lease(key: Key) -> Option<NonNull<()>> {
    // SAFETY: it is the running thread's slot.
    Some(unsafe { look_up()?.as_ref() }.leases.table.find(key)?.lease.get().record)
}
