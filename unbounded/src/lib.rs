//! An unbounded, wait-free, linearizable, multi-producer multi-consumer FIFO queue.
//!
//! Every call ends in a bounded number of its own steps, and memory stays bounded by the values
//! held and the threads, whichever threads stall. The allocator can still block, and
//! [`Queue::with_capacity`] takes that out. The [guarantees] have each bound and each exception.
//!
//! [`Queue`] replaces `crossbeam_queue::SegQueue` by a change of import:
//!
//! ```
//! use wcq_unbounded::Queue;
//!
//! static JOBS: Queue<u32> = Queue::new();
//!
//! std::thread::spawn(|| JOBS.push(7)).join().unwrap();
//! assert_eq!(JOBS.pop(), Some(7));
//! assert_eq!(JOBS.pop(), None);
//! ```
//!
//! [`concurrent::ConcurrentQueue`] adds closing and a capacity, and the channels are built on that.
//!
//! # Features
//!
//! | Feature | Gives |
//! |---|---|
//! | `std` (default) | The modules `channel` and `sink`. Without it the queue needs only `alloc` |
//! | `injector` | The module `injector`, for crossbeam-deque's workers |
//! | `portable-atomic` | Targets without 64-bit atomics |
//! | `stream` | A `Stream` of a channel's messages |
//! | `tracing` | `MakeWriter` for the sink's writer |
//!
//! # The manual
//!
//! The design and a guide to each type are in the folder `docs` of this package's source.

#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod builder;
#[cfg(feature = "std")]
pub mod channel;
pub mod concurrent;
mod engine;
mod error;
/// [cells]: crate#the-manual
/// [design]: crate#the-manual
/// [plug-in]: crate#the-manual
/// [waiting]: crate#the-manual
#[cfg(doc)]
#[doc = include_str!("../docs/guarantees.md")]
pub mod guarantees {}
#[cfg(feature = "injector")]
pub mod injector;
mod queue;
#[doc(hidden)]
pub mod raw;
#[cfg(feature = "std")]
pub mod sink;
#[cfg(feature = "std")]
mod sorted;

pub use builder::{BuildError, Builder};
use engine::{Pauses, Tuning};
pub use error::TryReserveError;
pub use queue::{IntoIter, Queue};
