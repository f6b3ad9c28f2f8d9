//! Shared plumbing of the wCQ queues: atomics, memory, pauses and sleep, real or a model checker's.
//!
//! This crate has no stable API. Use `wcq-unbounded` or `wcq-ring`.

#![no_std]

extern crate alloc;
#[cfg(any(feature = "std", wcq_loom, wcq_sim))]
extern crate std;

#[cfg(not(any(target_has_atomic = "64", feature = "portable-atomic")))]
compile_error!(
    "this target has no 64-bit atomics, so the wCQ queues need their feature `portable-atomic`"
);

#[cfg(any(wcq_loom, wcq_sim))]
mod checked;
mod clock;
mod facade;
mod late;
#[cfg(feature = "std")]
mod lock;
mod memory;
mod pace;
#[cfg(feature = "std")]
mod park;
mod prefetch;
#[cfg(wcq_sim)]
mod sim;
mod slot;
mod table;

/// Internal: plumbing between the wCQ crates, which may change in any release.
#[doc(hidden)]
pub mod raw {
    #[cfg(wcq_loom)]
    pub use crate::checked::LOOM_FENCES;
    pub use crate::facade::*;
    pub use crate::late::Late;
    #[cfg(feature = "std")]
    pub use crate::lock::Lock;
    pub use crate::memory::{OutOfMemory, allocate, deallocate};
    pub use crate::pace::{Pacer, PauseMark, stand_aside};
    #[cfg(feature = "std")]
    pub use crate::park::Parker;
    pub use crate::prefetch::prefetch_for_write;
    pub use crate::slot::{Slot, bytes_of};
    pub use crate::table::Table;

    /// What a deterministic scheduler implements to run the queues one access at a time.
    #[cfg(wcq_sim)]
    pub mod sim {
        pub use crate::sim::{Access, Hint, Scheduler, Step, Store, install, with};
    }
}
