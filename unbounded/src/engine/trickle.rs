//! How a consumer notices that values come singly, which the small form delivers sooner.

use core::cell::Cell;
use core::num::NonZeroU16;

use wcq_ring::raw::{Index, Lull};

/// The most values between two lulls of a trickle.
const MOST_AT_ONCE: u64 = 2;

/// What one record's pops have lately seen of lulls.
#[derive(Default)]
pub struct Trickle {
    /// The slot of the value that ended the last lull.
    pub slot: Cell<Option<Index>>,
    /// How many lulls in a row have followed the one before closely.
    lulls: Cell<u16>,
    latest: Cell<Option<Lull>>,
}

impl Trickle {
    /// Notes that a lull has begun. One in another ring than the last may be miscounted.
    pub fn note(&self, lull: Lull) {
        let is_close =
            self.latest.replace(Some(lull)).is_some_and(|last| lull.since(last) <= MOST_AT_ONCE);
        self.lulls.set(if is_close { self.lulls.get().saturating_add(1) } else { 0 });
    }

    /// Whether there have been so many such lulls.
    pub fn has_lasted(&self, lulls: Option<NonZeroU16>) -> bool {
        lulls.is_some_and(|lulls| self.lulls.get() >= lulls.get())
    }

    pub fn restart(&self) {
        self.lulls.set(0);
    }
}
