//! Stands in for crossbeam-queue.

#![no_std]

#[cfg(feature = "alloc")]
pub use {wcq_ring::BoundedQueue as ArrayQueue, wcq_unbounded::Queue as SegQueue};
