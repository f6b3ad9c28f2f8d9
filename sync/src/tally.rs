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
        add(&self.pushes, values as u64);
    }

    /// Counts pops that have taken effect.
    #[inline(always)]
    pub fn popped(&self, values: usize) {
        add(&self.pops, values as u64);
    }

    /// The holder's counts of pushes and of pops, wrapping.
    #[inline]
    pub fn own_counts(&self) -> [u32; 2] {
        [own(&self.pushes) as u32, own(&self.pops) as u32]
    }

    /// Adds the counts of a record that nobody holds.
    pub(crate) fn absorb(&self, other: &Self) {
        self.pushes.fetch_add(other.pushes.load(SeqCst), SeqCst);
        self.pops.fetch_add(other.pops.load(SeqCst), SeqCst);
    }

    /// Pushes less pops over all records.
    ///
    /// Pushes are summed first. So the result is at most what the queue held between the two
    /// passes, plus the pops then in flight.
    #[inline(always)]
    pub fn len<S: AsRef<Self>>(peers: &Peers<S>) -> usize {
        // Bound: two passes over the records.
        let pushes = peers.fold(peers.departed().pushes.load(SeqCst), |sum, peer| {
            sum.wrapping_add(peer.as_ref().pushes.load(SeqCst))
        });
        let left = pushes.wrapping_sub(peers.departed().pops.load(SeqCst));
        let held =
            peers.fold(left, |sum, peer| sum.wrapping_sub(peer.as_ref().pops.load(SeqCst))) as i64;
        usize::try_from(held.max(0)).unwrap_or(usize::MAX)
    }
}

impl AsRef<Self> for Tally {
    fn as_ref(&self) -> &Self {
        self
    }
}

#[inline(always)]
fn own(count: &AtomicU64) -> u64 {
    // Ordering: pairs with the store in `add` by this holder, or by an earlier one whose hand-over
    // of the record was `SeqCst`.
    count.load(Relaxed)
}

#[inline(always)]
fn add(count: &AtomicU64, values: u64) {
    // Ordering: pairs with the loads in `Tally::len`. Whoever sees a push counted also sees the
    // pops that came before it.
    count.store(own(count).wrapping_add(values), Release);
}
