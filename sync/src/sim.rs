//! The hooks through which a deterministic scheduler runs the shipped code.

use core::alloc::Layout;
use core::cell::Cell;
use core::ops::Range;
use core::panic::Location;

use crate::facade::atomic::AtomicBool;
use crate::thread::ThreadSlot;

/// The kind of a shared access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// A load.
    Load,
    /// A store.
    Store,
    /// A compare-and-swap.
    CompareExchange,
    /// Any other read-modify-write.
    Update,
    /// A plain read or write of a cell, such as a value's slot.
    Cell,
}

/// A shared access that is about to be made.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// Where in memory.
    pub address: usize,
    /// What kind.
    pub access: Access,
    /// Where in the source.
    pub location: &'static Location<'static>,
}

/// Runs simulated threads, all on one real thread.
pub trait Scheduler {
    /// Comes before each shared access, and may run other simulated threads before it returns.
    fn step(&self, step: Step);
    /// A rare branch ran.
    fn reached(&self, branch: &'static str);
    /// Stands in for the allocator; null means failure.
    fn allocate(&self, layout: Layout) -> *mut u8;
    /// Takes back what [`Scheduler::allocate`] gave.
    fn deallocate(&self, block: *mut u8, layout: Layout);
    /// No access to `addresses` is valid until they are marked live or allocated again.
    fn mark_dead(&self, addresses: Range<usize>);
    /// Undoes [`Scheduler::mark_dead`].
    fn mark_live(&self, addresses: Range<usize>);
    /// The running simulated thread's stand-in for thread-local storage.
    fn thread_slot(&self) -> &ThreadSlot;
    /// This simulation's thread indices, all `false` at its start.
    fn thread_indices(&self) -> &[AtomicBool];
}

std::thread_local! {
    static SCHEDULER: Cell<Option<&'static dyn Scheduler>> = const { Cell::new(None) };
}

/// Sets or removes the scheduler of this real thread. Without one, the queues run as usual.
pub fn install(scheduler: Option<&'static dyn Scheduler>) {
    SCHEDULER.set(scheduler);
}

pub(crate) fn with<R>(call: impl FnOnce(&'static dyn Scheduler) -> R) -> Option<R> {
    SCHEDULER.get().map(call)
}

#[track_caller]
pub(crate) fn step(address: usize, access: Access) {
    let location = Location::caller();
    with(|scheduler| scheduler.step(Step { address, access, location }));
}
