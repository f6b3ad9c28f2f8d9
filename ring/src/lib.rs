//! A bounded, wait-free, multi-producer multi-consumer FIFO queue, and a ring derived from the wCQ of
//! Nikolaev and Ravindran (SPAA 2022).
//!
//! [`BoundedQueue`] replaces `crossbeam_queue::ArrayQueue`. For an unbounded queue made of
//! wCQ rings, see `wcq-unbounded`, whose docs have the guarantees of both.
//!
//! ```
//! use wcq_ring::BoundedQueue;
//!
//! let queue = BoundedQueue::new(1);
//! assert_eq!(queue.push('a'), Ok(()));
//! assert_eq!(queue.push('b'), Err('b'));
//! assert_eq!(queue.pop(), Some('a'));
//! ```
//!
//! With the default feature `std` off, the crate needs only `alloc`. The feature `portable-atomic` is for
//! targets without 64-bit atomics.

#![no_std]

mod bounded;
mod entry;
mod request;
mod ring;
mod ticket;

pub use bounded::{BoundedQueue, IntoIter};

/// Internal: plumbing between the wCQ crates, which may change in any release.
#[doc(hidden)]
pub mod raw {
    pub use crate::bounded::cells::{CellQueue, Cells, Manner, Op, Refusal};
    pub use crate::bounded::with_tuning as bounded_with_tuning;
    pub use crate::entry::Entry;
    pub use crate::request::{clear_request, is_answered};
    pub use crate::ring::{
        Dry, Got, Lack, MAX_BATCH, PopTicket, PushTicket, Pushed, Ring, Shape, Taken, Try, Tuning,
    };
}
