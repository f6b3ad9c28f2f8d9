//! An unbounded, wait-free, linearizable, multi-producer multi-consumer FIFO queue.
//!
//! Every call ends in a bounded number of its own steps, and memory stays bounded by the values
//! held and the threads, whichever threads stall. The one step that can block is the allocator, and
//! [`Queue::with_capacity`] takes that out.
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

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod batch;
mod builder;
#[cfg(feature = "std")]
pub mod channel;
mod engine;
mod queue;
pub mod raw;

pub use builder::{BuildError, Builder};
pub use queue::{IntoIter, Queue};
