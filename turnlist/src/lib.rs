//! The wait-free list that links finalizable rings, after Ramalhete and Correia's CRTurn queue.
//!
//! The push that links a node puts its value in that node, as the *last entry* of the ring before.
//! A ring is finalized only after its successor is linked, so a used-up ring always has one last
//! entry left. Links are granted in turn to the pushes that ask, and last entries to the pops.
//!
//! This crate has no stable API. Use `wcq-unbounded`.

#![no_std]

#[doc(hidden)]
pub mod raw;
