//! Bounded pauses that keep threads from trading cache lines on every call.
//!
//! A pause pays only while other threads are fast enough to get much done in it. So each pause is
//! judged afterwards, and one that did not pay puts the next off for twice as many occasions as
//! before. No pause waits for anything, and none is taken while a call holds a ticket.

use core::cell::Cell;

use crate::clock::timed;
use crate::facade::atomic::{AtomicU32, Ordering::SeqCst};
use crate::facade::spin_loop;

/// The spin hints in a pause. A call takes at most one.
const PAUSE: u32 = 192;

/// A pause after a collision paid if the others made this many calls in it. Slower threads lose
/// little by sharing cache lines, and their latency is then worth more.
const CALLS_THAT_PAY: u32 = PAUSE * 5 / 8;

/// It also paid if a cache miss for each of those calls would have taken this many pauses, as it does
/// for far slower threads when their cores share no cache.
const PAUSES_SAVED_THAT_PAY: u64 = 2;

/// A dry consumer's pause paid if this many values came in it.
const VALUES_THAT_PAY: u32 = PAUSE / 4;

/// Twice the most occasions that pass between two pauses that do not pay.
const MAX_SKIP: u16 = 4096;

/// Two pauses that would begin within this many calls follow the same collision.
const SAME_COLLISION: u32 = 8;

/// The count of calls at which a thread last began to pause after a collision.
///
/// Both sides of a collision often see it, and if both paused, nobody would work.
#[derive(Debug, Default)]
pub struct PauseMark(AtomicU32);

impl PauseMark {
    /// Whether the caller is the first to pause for a collision at about `calls`.
    fn claim(&self, calls: u32) -> bool {
        calls.wrapping_sub(self.0.swap(calls, SeqCst)).cast_signed().unsigned_abs()
            >= SAME_COLLISION
    }
}

/// When to take one kind of pause.
#[derive(Debug, Default)]
struct Habit {
    skip: Cell<u16>,
    skip_left: Cell<u16>,
}

impl Habit {
    /// Whether this occasion is one to pause on.
    #[inline]
    fn is_due(&self) -> bool {
        let left = self.skip_left.get();
        self.skip_left.set(left.saturating_sub(1));
        left == 0
    }

    /// Pauses, and then asks `paid` whether the time that took was worth it.
    fn pause(&self, paid: impl FnOnce(Option<u64>) -> bool) {
        // Bound: `PAUSE`.
        let ((), time) = timed(|| (0..PAUSE).for_each(|_| spin_loop()));
        let skip = if paid(time) { 0 } else { (self.skip.get() * 2 + 1).min(MAX_SKIP) };
        self.skip.set(skip);
        self.skip_left.set(skip / 2);
    }
}

/// One thread's recent history on one queue, which decides when it pauses.
#[derive(Debug, Default)]
pub struct Pacer {
    after_collision: Habit,
    when_dry: Habit,
}

impl Pacer {
    /// Perhaps lets the thread that this one has collided with run on alone.
    ///
    /// `calls` reads a count, wrapping, of all threads' calls.
    #[cold]
    pub fn collided(&self, mark: &PauseMark, calls: impl Fn() -> u32) {
        if self.after_collision.is_due()
            && let before = calls()
            && mark.claim(before)
        {
            self.after_collision.pause(|pause| {
                // The others have just written the count, so reading it is a cache miss.
                let (made, miss) = timed(|| calls().wrapping_sub(before));
                let saves = |(pause, miss): (u64, u64)| {
                    miss.saturating_mul(made.into()) / PAUSES_SAVED_THAT_PAY > pause
                };
                made >= CALLS_THAT_PAY || pause.zip(miss).is_some_and(saves)
            });
        }
    }

    /// Perhaps lets a producer get ahead. Returns whether it paused.
    ///
    /// `has_arrived` says whether that many values have come since the call.
    pub fn ran_dry(&self, has_arrived: impl FnOnce(u32) -> bool) -> bool {
        let due = self.when_dry.is_due();
        if due {
            self.when_dry.pause(|_| has_arrived(VALUES_THAT_PAY));
        }
        due
    }
}
