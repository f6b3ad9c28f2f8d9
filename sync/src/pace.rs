//! Bounded pauses that keep threads from trading cache lines on every call.
//!
//! A call pauses only when it has just seen another thread at work on its queue. Even then a pause
//! pays only if that thread gets much done in it. So each pause is judged afterwards, and one that
//! did not pay puts the next off for twice as many occasions as before. No pause waits for anything,
//! and none is taken while a call holds a ticket. Without a clock there are none.

use core::cell::Cell;
use core::time::Duration;

use crate::clock::Stopwatch;
use crate::facade::atomic::{AtomicU32, Ordering::SeqCst};
use crate::facade::{reached, spin_loop};

/// The longest pause. With the last reading of the clock and the judging, it stays under 5 µs.
const PAUSE: Duration = Duration::from_nanos(4700);

/// Less than a reading of the clock and a spin hint take. A clock that shows less is wrong.
const SHORTEST_ROUND: Duration = Duration::from_nanos(16);

/// The rounds by which a clock may lag, since some tick only every 100 ns.
const ROUNDS_OF_LAG: u32 = 8;

/// A pause after a collision paid if the others made this many calls in it. Slower threads lose
/// little by sharing cache lines, and their latency is then worth more.
const CALLS_THAT_PAY: u32 = 120;

/// It also paid if a cache miss for each of those calls would have taken this many pauses, as it does
/// for far slower threads when their cores share no cache.
const PAUSES_SAVED_THAT_PAY: u32 = 2;

/// A dry consumer's pause paid if a value came for each such time in it.
const TIME_FOR_A_VALUE: Duration = Duration::from_nanos(100);

/// The first pause of a dry consumer in a stream. Each that pays doubles the next.
const FIRST_DRY_PAUSE: Duration = Duration::from_nanos(300);

/// Twice the most occasions that pass between two pauses that do not pay.
const MAX_SKIP: u16 = 4096;

/// Two pauses that would begin within this many calls follow the same collision.
const SAME_COLLISION: u32 = 8;

/// Spins for `length`, or until the clock lags. Returns the stopwatch that timed it, or `None` at
/// once if there is no clock.
fn pause(length: Duration) -> Option<Stopwatch> {
    reached("pace: paused");
    let watch = Stopwatch::start()?;
    let least = |round: u32| SHORTEST_ROUND * round.saturating_sub(ROUNDS_OF_LAG);
    let mut round = 0;
    // Bound: 302 rounds, after which `least` has passed `PAUSE`.
    while (least(round)..length).contains(&watch.elapsed()) {
        spin_loop();
        round += 1;
    }
    Some(watch)
}

/// The longest pause, unjudged. It is for a call that keeps losing a compare-and-swap.
pub fn stand_aside() {
    pause(PAUSE);
}

/// The count of calls, wrapping, at which a thread last began to pause after a collision.
///
/// Both sides of a collision often see it, and if both paused, nobody would work.
#[derive(Debug, Default)]
pub struct PauseMark(AtomicU32);

impl PauseMark {
    /// Whether the caller is the first to pause for a collision at about `calls`.
    fn claim(&self, calls: u32) -> bool {
        let is_new = |mark: u32| (calls.wrapping_sub(mark) as i32).unsigned_abs() >= SAME_COLLISION;
        // A caller that does not pause leaves the mark, or a run of collisions would count as one.
        is_new(self.0.load(SeqCst)) && is_new(self.0.swap(calls, SeqCst))
    }
}

/// When to take one kind of pause.
#[derive(Debug, Default)]
struct Backoff {
    skip: Cell<u16>,
    skip_left: Cell<u16>,
}

impl Backoff {
    /// Whether this occasion is one to pause on.
    #[inline]
    fn is_due(&self) -> bool {
        let left = self.skip_left.get();
        self.skip_left.set(left.saturating_sub(1));
        left == 0
    }

    fn judge(&self, has_paid: bool) {
        let skip = self.skip.get();
        self.skip.set(if has_paid { skip / 2 } else { (skip * 2 + 1).min(MAX_SKIP) });
        self.skip_left.set(if has_paid { 0 } else { self.skip.get() / 2 });
    }

    /// Pauses after a collision, unless the other side of it does. Returns whether it did.
    ///
    /// `calls` reads a count, wrapping, of all threads' calls.
    fn make_way(&self, mark: &PauseMark, calls: &dyn Fn() -> u32) -> bool {
        let before = calls();
        if !mark.claim(before) {
            return false;
        }
        self.judge(pause(PAUSE).is_some_and(|watch| {
            let (first, second) = (watch.elapsed(), watch.elapsed());
            let made = calls().wrapping_sub(before);
            // The others have just written the count, so reading it was a cache miss.
            let miss = || {
                watch.elapsed().saturating_sub(second).saturating_sub(second.saturating_sub(first))
            };
            made >= CALLS_THAT_PAY || miss().saturating_mul(made) > PAUSE * PAUSES_SAVED_THAT_PAY
        }));
        true
    }
}

/// One thread's recent history, which decides when it pauses.
#[derive(Debug, Default)]
pub struct Pacer {
    after_collision: Backoff,
    when_dry: Backoff,
    /// How many dry pauses in a row have paid.
    streak: Cell<u8>,
}

impl Pacer {
    /// Perhaps lets the thread that this one has collided with run on alone.
    ///
    /// `calls` reads a count, wrapping, of all threads' calls. Returns whether it paused.
    #[cold]
    pub fn collided(&self, mark: &PauseMark, calls: impl Fn() -> u32) -> bool {
        self.after_collision.is_due() && self.after_collision.make_way(mark, &calls)
    }

    /// Perhaps lets a producer that is at work get ahead. Returns whether it paused.
    ///
    /// `has_arrived` says whether that many values have come since the call. The pauses grow with
    /// the stream, so that the values of a short burst are not kept waiting.
    pub fn ran_dry(&self, has_arrived: impl FnOnce(u32) -> bool) -> bool {
        let is_due = self.when_dry.is_due();
        if is_due {
            let length = (FIRST_DRY_PAUSE * (1 << self.streak.get())).min(PAUSE);
            let values = (length.as_nanos() / TIME_FOR_A_VALUE.as_nanos()) as u32;
            let has_paid = pause(length).is_some() && has_arrived(values);
            self.streak.set(if has_paid {
                self.streak.get() + u8::from(length < PAUSE)
            } else {
                0
            });
            self.when_dry.judge(has_paid);
        }
        is_due
    }

    /// Whether values came during the last dry pause, which shows a producer at work beside this thread.
    #[inline]
    pub fn is_in_a_stream(&self) -> bool {
        self.streak.get() > 0
    }
}
