//! Stands in for concurrent-queue.

#![no_std]

pub use wcq_unbounded::concurrent::*;
