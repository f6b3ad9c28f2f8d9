//! The hooks through which a deterministic scheduler runs the shipped code.

use core::alloc::Layout;
use core::cell::Cell;
use core::mem::MaybeUninit;
use core::panic::Location;
use core::ptr::NonNull;
use core::time::Duration;

use crate::facade::Site;
use crate::facade::atomic::Ordering;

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
    /// A plain read of so many bytes of a cell, such as a value's slot.
    Read(usize),
    /// A plain write of them.
    Write(usize),
    /// A fence.
    Fence,
}

/// A shared access that is about to be made.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// Where in memory.
    pub address: usize,
    /// What kind.
    pub access: Access,
    /// How it is ordered.
    pub order: Ordering,
    /// Its name, if the source gives it one.
    pub site: Option<Site>,
    /// Where in the source.
    pub location: &'static Location<'static>,
}

/// Something that takes or saves time, and has no other effect.
#[derive(Clone, Copy, Debug)]
pub enum Hint {
    /// One spin hint.
    Spin,
    /// A prefetch of the line at this address, for writing.
    WillWrite(usize),
    /// Computing that touches nothing shared.
    Work(Duration),
}

/// A store that has been made, and has not reached memory.
#[derive(Clone, Copy, Debug)]
pub struct Store {
    to: *mut u8,
    /// The value is in the first `size` bytes.
    bytes: MaybeUninit<u64>,
    size: usize,
}

impl Store {
    /// Where in memory.
    pub fn address(&self) -> usize {
        self.to.addr()
    }

    /// Lets it reach memory.
    ///
    /// # Safety
    /// The atomic is still alive, and no other real thread is using it.
    pub unsafe fn commit(self) {
        // SAFETY: the caller's promise.
        unsafe { self.to.copy_from_nonoverlapping(self.bytes.as_ptr().cast(), self.size) }
    }
}

/// Runs simulated threads, all on one real thread.
///
/// # Safety
/// Each pointer that it returns is to what its method says, and lasts as long as the simulation.
pub unsafe trait Scheduler {
    /// Comes before each shared access, and may run other simulated threads before it returns.
    fn step(&self, step: Step);
    /// A signal handler that ran here would not be a nested call, as it would be a moment later.
    fn before_outermost(&self);
    /// Names the running thread's next step.
    fn about_to(&self, site: Site);
    /// Offers a store for the running thread's buffer. On `false` it goes straight to memory.
    fn buffer(&self, store: Store) -> bool;
    /// The newest store to `address` in the running thread's buffer.
    fn newest_store(&self, address: usize) -> Option<Store>;
    /// Tells a scheduler that keeps time of a hint by the running thread.
    fn hint(&self, hint: Hint);
    /// Reads the running thread's clock, if the scheduler keeps time.
    fn clock(&self) -> Option<Duration>;
    /// A rare branch ran.
    fn reached(&self, branch: &'static str);
    /// Stands in for the allocator; null means failure.
    fn allocate(&self, layout: Layout) -> *mut u8;
    /// Takes back what [`Scheduler::allocate`] gave.
    fn deallocate(&self, block: *mut u8, layout: Layout);
    /// The running simulated thread's `ThreadSlot`, which stands in for thread-local storage.
    fn thread_slot(&self) -> NonNull<()>;
    /// This simulation's `Pool` of records, which stands in for the process's.
    fn pool(&self) -> NonNull<()>;
}

std::thread_local! {
    static SCHEDULER: Cell<Option<&'static dyn Scheduler>> = const { Cell::new(None) };
}

/// Sets or removes the scheduler of this real thread. Without one, the queues run as usual.
pub fn install(scheduler: Option<&'static dyn Scheduler>) {
    SCHEDULER.set(scheduler);
}

/// Calls the scheduler of this real thread, if it has one.
pub fn with<R>(call: impl FnOnce(&'static dyn Scheduler) -> R) -> Option<R> {
    SCHEDULER.get().map(call)
}

#[track_caller]
pub(crate) fn step(address: usize, access: Access, order: Ordering) {
    let location = Location::caller();
    with(|scheduler| scheduler.step(Step { address, access, order, site: None, location }));
}

pub(crate) fn hint(hint: Hint) {
    with(|scheduler| scheduler.hint(hint));
}

/// Whether the scheduler has put a store of `value` in the running thread's buffer.
pub(crate) fn buffered<V: Copy>(to: *mut V, value: V) -> bool {
    const { assert!(size_of::<V>() <= size_of::<u64>()) };
    let mut bytes = MaybeUninit::<u64>::uninit();
    // SAFETY: it fits.
    unsafe { bytes.as_mut_ptr().cast::<V>().write_unaligned(value) };
    let store = Store { to: to.cast(), bytes, size: size_of::<V>() };
    with(|scheduler| scheduler.buffer(store)).unwrap_or(false)
}

/// What the running thread's buffer holds for an atomic.
pub(crate) fn forwarded<V: Copy>(from: *mut V) -> Option<V> {
    let store = with(|scheduler| scheduler.newest_store(from.addr()))??;
    // SAFETY: all stores to one atomic have its type.
    Some(unsafe { store.bytes.as_ptr().cast::<V>().read_unaligned() })
}
