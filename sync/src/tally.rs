//! Per-record counts of pushes and pops, from which a queue's length is summed.

use crate::facade::atomic::AtomicU64;
use crate::facade::atomic::Ordering::{Relaxed, Release, SeqCst};
use crate::records::Peers;

/// What one record's holders have pushed and popped. Only the holder writes, so no call needs a
/// read-modify-write for it. Each count rises after the operation has taken effect.
#[derive(Debug, Default)]
pub struct Tally {
    pushes: AtomicU64,
    pops: AtomicU64,
}

impl Tally {
    /// Counts pushes that have taken effect.
    #[inline(always)]
    pub fn pushed(&self, values: usize) {
        add(&self.pushes, values);
    }

    /// Counts pops that have taken effect.
    #[inline(always)]
    pub fn popped(&self, values: usize) {
        add(&self.pops, values);
    }

    /// Pushes less pops over all records.
    ///
    /// Pushes are summed first. So the result is at most what the queue held between the two
    /// passes, plus the pops then in flight.
    pub fn len<S: AsRef<Self>>(peers: &Peers<S>) -> usize {
        // Bound: two passes over the records.
        let sum = |count: fn(&Self) -> &AtomicU64| {
            peers.iter().map(|peer| count(peer.as_ref()).load(SeqCst)).fold(0, u64::wrapping_add)
        };
        let pushes = sum(|tally| &tally.pushes);
        let held = pushes.wrapping_sub(sum(|tally| &tally.pops)).cast_signed();
        usize::try_from(held.max(0)).unwrap_or(usize::MAX)
    }
}

#[inline(always)]
fn own(count: &AtomicU64) -> u64 {
    // Ordering: pairs with the store in `add` by this holder, or by an earlier one whose hand-over
    // of the record was `SeqCst`.
    count.load(Relaxed)
}

#[inline(always)]
fn add(count: &AtomicU64, values: usize) {
    // Ordering: pairs with the loads in `Tally::len`. Whoever sees a push counted also sees the
    // pops that came before it.
    count.store(own(count).wrapping_add(values as u64), Release);
}
