//! What a thread keeps for all queues: one record, and whether it is inside a call.
//!
//! Without `std` threads cannot be told apart, and each call borrows a record.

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

use core::marker::PhantomData;
use core::ptr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU16, compiler_fence};

use wcq_sync::raw::reached;

#[cfg(feature = "std")]
pub use self::exit::exit_thread;
use super::members::Members;
use super::pool::Term;
use super::record::{Held, Record};

/// Whether threads can keep records in this build.
pub(super) const HAS_THREADS: bool = cfg!(feature = "std");

/// One thread's storage. It has no destructor, so it can be read at any point of the thread's life.
///
/// Ordering: the atomics pair with a signal handler's accesses on this same thread, so only the
/// compiler could reorder them, and it is fenced.
#[derive(Default)]
#[repr(C)]
pub struct ThreadSlot {
    /// Whether an [`Outermost`] exists. Only that changes the other fields. It comes first, so that a
    /// call keeps one address for both.
    in_call: AtomicBool,
    has_exited: AtomicBool,
    /// How many calls have borrowed a record.
    borrowed: AtomicU16,
    kept: AtomicPtr<Record>,
}

impl ThreadSlot {
    /// The slot of a thread which has no record.
    #[cfg(all(feature = "std", not(wcq_loom)))]
    const fn new(in_call: bool) -> Self {
        Self {
            in_call: AtomicBool::new(in_call),
            has_exited: AtomicBool::new(false),
            borrowed: AtomicU16::new(0),
            kept: AtomicPtr::new(ptr::null_mut()),
        }
    }

    #[inline(always)]
    fn kept(&self) -> Option<&'static Record> {
        // SAFETY: records are never freed.
        unsafe { self.kept.load(Relaxed).as_ref() }
    }

    fn set_kept(&self, record: Option<&'static Record>) {
        compiler_fence(SeqCst);
        self.kept.store(record.map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
        compiler_fence(SeqCst);
    }
}

/// The running thread's slot, for the length of one call, unless the platform has freed it.
///
/// The compiler takes a thread-local's address to be fixed throughout a function, but a stackful
/// coroutine may move to another thread between two calls. So this stays out of line. That alone is
/// too little, since calls of a function that only returns an address can be merged and hoisted.
/// The volatile read forbids both, and keeps callers from working out the result.
#[cfg(all(feature = "std", not(wcq_loom)))]
#[inline(never)]
fn look_up() -> Option<&'static ThreadSlot> {
    std::thread_local!(static SLOT: ThreadSlot = const { ThreadSlot::new(false) });
    let slot = SLOT.try_with(ptr::from_ref).ok()?;
    #[cfg(wcq_sim)]
    let slot = wcq_sync::raw::sim::with(|sim| {
        sim.thread_slot().cast::<ThreadSlot>().as_ptr().cast_const()
    })
    .unwrap_or(slot);
    // SAFETY: it reads a local. A slot outlasts each call on its thread, and does not leave this module.
    unsafe { (&raw const slot).read_volatile().as_ref() }
}

#[cfg(all(feature = "std", wcq_loom))]
fn look_up() -> Option<&'static ThreadSlot> {
    wcq_sync::raw::loom::thread_local!(static SLOT: ThreadSlot = ThreadSlot::default());
    // SAFETY: as above.
    unsafe { SLOT.try_with(ptr::from_ref).ok()?.as_ref() }
}

#[cfg(not(feature = "std"))]
#[inline(always)]
fn look_up() -> Option<&'static ThreadSlot> {
    None
}

/// The record that the running thread keeps, which a call that this one interrupted may be using.
pub(super) fn kept_record() -> Option<&'static Record> {
    direct::look_up()?.kept()
}

/// Proof that this call has interrupted no other on its thread, and so may use the thread's record.
///
/// It points to the thread's slot, so it must not be held across a caller's code that may yield.
pub struct Outermost(&'static ThreadSlot, PhantomData<*const ()>);

impl Outermost {
    /// `None` inside another call on any queue, and where the thread has no slot.
    #[inline(always)]
    pub fn begin() -> Option<Self> {
        #[cfg(wcq_sim)]
        wcq_sync::raw::sim::with(|scheduler| scheduler.before_outermost());
        let slot @ ThreadSlot { in_call, .. } = direct::look_up()?;
        // A handler that runs between the load and the store has finished before the store.
        if in_call.load(Relaxed) {
            return None;
        }
        in_call.store(true, Relaxed);
        compiler_fence(SeqCst);
        Some(Self(slot, PhantomData))
    }

    /// The record that the thread keeps, if it does.
    #[inline(always)]
    pub fn kept(&self) -> Option<Held<'_>> {
        // SAFETY: only the thread's outermost call uses it.
        self.0.kept().map(|record| unsafe { Held::new(record) })
    }

    pub(super) fn may_keep(&self) -> bool {
        !self.0.has_exited.load(Relaxed)
    }

    /// Counts a call that has no record, and takes one to keep if `patience` others came before or
    /// the queue is busy, where each loan would search claims that other cores keep writing.
    ///
    /// A thread that only passes by thus registers no destructor, which would keep a plug-in loaded.
    #[cold]
    pub(super) fn keep(&self, members: &Members, patience: u16) -> Option<&'static Record> {
        let slot = self.0;
        let borrowed = slot.borrowed.load(Relaxed);
        slot.borrowed.store(borrowed.saturating_add(1), Relaxed);
        if borrowed < patience && !members.is_busy() || !self.may_keep() {
            return None;
        }
        let record = members.take(Term::Lasting).ok()?.record();
        if !exit::arrange(record) {
            slot.has_exited.store(true, Relaxed);
            record.claim.give_back();
            return None;
        }
        reached("records: kept");
        slot.set_kept(Some(record));
        Some(record)
    }
}

impl Drop for Outermost {
    #[inline(always)]
    fn drop(&mut self) {
        compiler_fence(SeqCst);
        self.0.in_call.store(false, Relaxed);
    }
}
