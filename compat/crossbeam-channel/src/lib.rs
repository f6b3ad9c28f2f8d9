//! Stands in for crossbeam-channel.

#![no_std]

#[cfg(feature = "std")]
pub use wcq_unbounded::channel::*;
