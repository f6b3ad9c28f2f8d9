//! The thread records of the wCQ queues, and the hazard pointers in them.
//!
//! One pool of *records* serves every queue in the process. A call holds one, and other threads read
//! it to help that call. A queue knows its *members*, the records that have used it, and looks at no others.
//!
//! There is no list of retired nodes. Retiring marks each hazard that names the node, and charges
//! the node one unit of debt for each mark. Whoever replaces a marked hazard pays one unit, and
//! whoever pays the last frees the node. So with `H` hazards and `T` threads:
//!
//! - protecting takes at most 11 steps, and retiring at most `2H + 2`;
//! - at most `H + T` nodes are retired and not yet freed, whoever stalls: each is named by a hazard
//!   or is in the hands of one thread. A node made with extra holders also waits for those, and one
//!   that a call may not free waits in its record's trash.
//!
//! This crate has no stable API. Use `wcq-unbounded`.

#![no_std]

#[cfg(feature = "std")]
extern crate std;

#[doc(hidden)]
pub mod raw;
