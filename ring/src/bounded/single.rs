//! A queue of one slot, which needs no ring: whoever loses a race for it has found it full, or empty.

use wcq_sync::raw::atomic::{AtomicU64, Ordering::SeqCst};

use super::rings::Side;

/// What the slot goes through, in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Free = 0,
    /// A push is writing it, and has not taken effect.
    Filling = 1,
    Queued = 2,
    /// A pop has taken effect, and is reading it.
    Emptying = 3,
}

/// Why a call did not get the slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Denied {
    /// It is at rest in the other phase.
    Idle,
    /// Another call was at work on it.
    Met,
}

/// A count of the changes of phase.
#[derive(Default)]
pub struct Single(AtomicU64);

impl Single {
    pub fn is(&self, phase: Phase) -> bool {
        self.0.load(SeqCst) % 4 == phase as u64
    }

    /// If the slot is ready for a call on `side`, has `work` use it.
    #[inline(always)]
    pub fn pass<R>(&self, side: Side, work: impl FnOnce() -> R) -> Result<R, Denied> {
        let (from, phases) = match side {
            Side::Producer => (Phase::Free, 2),
            Side::Consumer => (Phase::Queued, 2),
            Side::Both => (Phase::Queued, 4),
        };
        let count = self.0.load(SeqCst);
        if count % 4 != from as u64 {
            let is_busy =
                [Phase::Filling, Phase::Emptying].map(|p| p as u64).contains(&(count % 4));
            return Err(if is_busy { Denied::Met } else { Denied::Idle });
        }
        self.0.compare_exchange(count, count + 1, SeqCst, SeqCst).map_err(|_| Denied::Met)?;
        let outcome = work();
        self.0.store(count + phases, SeqCst);
        Ok(outcome)
    }

    /// A count, wrapping, of the calls that have had the slot.
    pub fn traffic(&self) -> u32 {
        (self.0.load(SeqCst) / 2) as u32
    }
}
