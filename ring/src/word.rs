//! The two widths of a ring's counters and entries.

use wcq_sync::raw::atomic::Ordering::{self, SeqCst};
use wcq_sync::raw::atomic::{AtomicU32, AtomicU64};

/// An atomic that stores the low bits of a 64-bit word. All but its store are `SeqCst`.
pub trait Word: Sync {
    /// One that holds `word`.
    fn holding(word: u64) -> Self;
    /// A load.
    fn read(&self) -> u64;
    /// A store.
    fn write(&self, word: u64, order: Ordering);
    /// A compare-and-swap, whose error is what it found.
    fn replace(&self, old: u64, new: u64) -> Result<(), u64>;
    /// A fetch-and-add.
    fn add(&self, amount: u64) -> u64;
    /// Sets these bits. It has no result, which makes it one instruction on x86-64.
    fn set(&self, bits: u64);
}

macro_rules! word {
    ($atomic:ty, $int:ty) => {
        #[allow(clippy::unnecessary_cast, reason = "one body, two widths")]
        impl Word for $atomic {
            #[inline(always)]
            fn holding(word: u64) -> Self {
                Self::new(word as $int)
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn read(&self) -> u64 {
                self.load(SeqCst) as u64
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn write(&self, word: u64, order: Ordering) {
                self.store(word as $int, order);
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn replace(&self, old: u64, new: u64) -> Result<(), u64> {
                match self.compare_exchange(old as $int, new as $int, SeqCst, SeqCst) {
                    Ok(_) => Ok(()),
                    Err(found) => Err(found as u64),
                }
            }

            #[inline(always)]
            #[cfg_attr(wcq_sim, track_caller)]
            fn add(&self, amount: u64) -> u64 {
                self.fetch_add(amount as $int, SeqCst) as u64
            }

            #[inline(always)]
            fn set(&self, bits: u64) {
                self.fetch_or(bits as $int, SeqCst);
            }
        }
    };
}

word!(AtomicU32, u32);
word!(AtomicU64, u64);
