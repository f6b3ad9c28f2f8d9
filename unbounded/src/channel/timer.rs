//! Receivers whose messages come from the clock.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use super::Receiver;
use super::shared::Typed;
use crate::concurrent::ConcurrentQueue;

/// Makes a receiver that gets one message after `duration`: the instant at which it was due.
///
/// It then stays empty, and does not disconnect. A duration too long for the clock never ends.
///
/// ```
/// use std::time::{Duration, Instant};
///
/// let start = Instant::now();
/// let due = wcq_unbounded::channel::after(Duration::from_millis(5)).recv().unwrap();
/// assert!(due >= start + Duration::from_millis(5));
/// ```
#[must_use]
pub fn after(duration: Duration) -> Receiver<Instant> {
    Instant::now().checked_add(duration).map_or_else(never, at)
}

/// As [`after`], for an instant.
///
/// ```
/// let now = std::time::Instant::now();
/// assert_eq!(wcq_unbounded::channel::at(now).try_recv(), Ok(now));
/// ```
#[must_use]
pub fn at(when: Instant) -> Receiver<Instant> {
    receiver(when, None)
}

/// Makes a receiver that gets a message each `period`: the instant at which it was due.
///
/// It holds at most one. A receiver that comes late for a message puts the next a whole period after
/// that. One that was waiting for it does not, however long it takes to wake.
///
/// ```
/// let period = std::time::Duration::from_millis(2);
/// let ticks = Vec::from_iter(wcq_unbounded::channel::tick(period).iter().take(2));
/// assert!(ticks[1] - ticks[0] >= period);
/// ```
#[must_use]
pub fn tick(period: Duration) -> Receiver<Instant> {
    Instant::now().checked_add(period).map_or_else(never, |first| receiver(first, Some(period)))
}

/// Makes a receiver that never gets a message and never disconnects, which turns off an arm of a
/// [`select!`](super::select!). It allocates nothing.
///
/// ```
/// assert!(wcq_unbounded::channel::never::<u8>().try_recv().unwrap_err().is_empty());
/// ```
#[must_use]
pub const fn never<T>() -> Receiver<T> {
    Receiver::first(None)
}

fn receiver(first: Instant, period: Option<Duration>) -> Receiver<Instant> {
    let timer = Timer { first, next: AtomicU64::new(0), period };
    Receiver::first(Some(Typed::new(ConcurrentQueue::unbounded(), Some(timer))))
}

const SPENT: u64 = u64::MAX;

pub struct Timer {
    first: Instant,
    /// Nanoseconds from `first` until the next message, or [`SPENT`].
    next: AtomicU64,
    period: Option<Duration>,
}

impl Timer {
    /// When the next message is due, if one ever is.
    pub fn due(&self) -> Option<Instant> {
        self.instant(self.next.load(SeqCst))
    }

    pub fn is_due(&self) -> bool {
        self.due().is_some_and(|due| due <= Instant::now())
    }

    fn instant(&self, nanos: u64) -> Option<Instant> {
        (nanos != SPENT).then(|| self.first.checked_add(Duration::from_nanos(nanos)))?
    }

    /// Takes the message if it is due. A call that loses the race for it has found none.
    pub fn take(&self, has_waited: bool) -> Option<Instant> {
        let nanos = self.next.load(SeqCst);
        let due = self.instant(nanos)?;
        let late = Instant::now().checked_duration_since(due)?;
        // The time that a wake-up takes is made up, so that the ticks do not drift.
        let gap = |period: Duration| if has_waited { period } else { period.saturating_add(late) };
        let gap = self.period.and_then(|period| u64::try_from(gap(period).as_nanos()).ok());
        let next = gap.map_or(SPENT, |gap| nanos.saturating_add(gap));
        self.next.compare_exchange(nanos, next, SeqCst, SeqCst).ok().map(|_| due)
    }
}
