//! The one source of atomics and cells: the real ones, or a model checker's.
//!
//! `--cfg wcq_loom` selects loom. `--cfg wcq_sim` makes each shared access a step of a scheduler.

#[cfg(all(feature = "std", not(wcq_loom)))]
pub use alloc::sync::Arc;
#[cfg(wcq_loom)]
pub use loom::sync::Arc;

/// Loom itself, for statics and thread-locals that it resets for each run.
#[cfg(wcq_loom)]
pub use loom;

/// Atomic types.
pub mod atomic {
    #[cfg(wcq_sim)]
    pub use crate::checked::fence;
    #[cfg(any(wcq_loom, wcq_sim))]
    pub use crate::checked::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};
    pub use core::sync::atomic::Ordering;
    #[cfg(not(any(wcq_loom, wcq_sim)))]
    pub use core::sync::atomic::fence;
    #[cfg(all(target_has_atomic = "64", not(any(wcq_loom, wcq_sim))))]
    pub use core::sync::atomic::{
        AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize,
    };
    #[cfg(wcq_loom)]
    pub use loom::sync::atomic::fence;
    #[cfg(all(not(target_has_atomic = "64"), feature = "portable-atomic"))]
    pub use portable_atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};
}

/// Cells whose accesses loom can watch.
pub mod cell {
    #[cfg(wcq_loom)]
    pub use loom::cell::UnsafeCell;

    /// `core::cell::UnsafeCell` with loom's interface.
    #[cfg(not(wcq_loom))]
    #[derive(Debug, Default)]
    #[repr(transparent)]
    pub struct UnsafeCell<T>(core::cell::UnsafeCell<T>);

    #[cfg(not(wcq_loom))]
    impl<T> UnsafeCell<T> {
        /// Wraps `value`.
        pub const fn new(value: T) -> Self {
            Self(core::cell::UnsafeCell::new(value))
        }

        /// Writes through a pointer to the content.
        #[inline(always)]
        #[cfg_attr(wcq_sim, track_caller)]
        pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
            #[cfg(wcq_sim)]
            if let bytes @ 1.. = size_of::<T>() {
                let relaxed = super::atomic::Ordering::Relaxed;
                crate::sim::step(self.0.get().addr(), crate::sim::Access::Write(bytes), relaxed);
            }
            write(self.0.get())
        }
    }
}

/// One spin hint.
#[inline(always)]
pub fn spin_loop() {
    #[cfg(wcq_sim)]
    crate::sim::hint(crate::sim::Hint::Spin);
    #[cfg(not(any(wcq_loom, wcq_sim)))]
    core::hint::spin_loop();
}

/// Tells the compiler that the caller's branch is the unlikely one.
#[cold]
#[inline(always)]
pub fn rarely() {}

/// Tells the scheduler that a rare branch ran. In other builds it is nothing.
#[inline(always)]
pub fn reached(_branch: &'static str) {
    #[cfg(wcq_sim)]
    crate::sim::with(|scheduler| scheduler.reached(_branch));
}

/// An access that the scheduler's adversaries aim at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Site {
    /// Draws one ticket by fetch-and-add.
    Draw,
    /// Draws the tickets of a batch.
    DrawBatch,
    /// Draws a ticket for a request.
    DrawForRequest,
    /// Puts an index in an entry.
    Fill,
    /// Makes an entry useless to its push.
    Void,
    /// Takes the index out of an entry.
    Take,
    /// Puts a request in its ring's line.
    Enlist,
    /// Moves the cursor to the next request.
    Choose,
    /// Gives a node its successor.
    Link,
    /// Asks for a last entry.
    OpenTurn,
    /// Names the taker of a last entry.
    Propose,
    /// Sets a hazard.
    Protect,
    /// Counts a block that was added to a reserve.
    Stock,
    /// Puts a seat in its channel's line.
    List,
    /// Claims a sleeper, to wake it or to withdraw it.
    Disarm,
}

/// Tells the scheduler what this thread's next access is. In other builds it is nothing.
#[inline(always)]
pub fn about_to(_site: Site) {
    #[cfg(wcq_sim)]
    crate::sim::with(|scheduler| scheduler.about_to(_site));
}

/// Internal: declares a function that is `const` except under loom, whose atomics are not.
#[doc(hidden)]
#[macro_export]
macro_rules! const_unless_loom {
    ($(#[$meta:meta])* $vis:vis fn $($rest:tt)*) => {
        #[cfg(not(wcq_loom))]
        $(#[$meta])* $vis const fn $($rest)*
        #[cfg(wcq_loom)]
        $(#[$meta])* $vis fn $($rest)*
    };
}

/// The default value of a type, in a `const` function.
///
/// # Safety
/// That value is all zeros.
#[cfg(not(wcq_loom))]
#[inline(always)]
pub const unsafe fn zeroed<T>() -> T {
    // SAFETY: the caller's promise.
    unsafe { core::mem::zeroed() }
}

/// Loom's atomics are not plain words.
#[cfg(wcq_loom)]
#[allow(clippy::missing_safety_doc)]
pub unsafe fn zeroed<T: Default>() -> T {
    T::default()
}
