//! How a thread waits for a message or for room: it spins, then yields, then sleeps.

use std::time::{Duration, Instant};

use wcq_sync::raw::{Parker, spin_loop};

use super::waiters::{Trust, Waiters};

/// Looks that follow a yield, which lets the other end run when threads outnumber cores.
const YIELDS: u32 = 4;

/// How a thread spaces its looks before it yields.
#[derive(Clone, Copy)]
pub enum Spin {
    /// A spin hint each, for the soonest delivery.
    Eager,
    /// Twice as many each time, since a look disturbs the thread that is being waited for.
    Tactful,
}

/// How long a call waits.
#[derive(Clone, Copy)]
pub enum Patience {
    /// Not at all.
    None,
    /// For so long. A time too long for the clock never ends.
    For(Duration),
    /// Until this instant.
    Until(Instant),
    /// For ever.
    Endless,
}

impl Patience {
    /// Any deadline of a wait that begins now, or `None` if there is to be no wait.
    pub(super) fn deadline(self) -> Option<Option<Instant>> {
        match self {
            Self::None => None,
            Self::For(timeout) => Some(Instant::now().checked_add(timeout)),
            Self::Until(deadline) => Some(Some(deadline)),
            Self::Endless => Some(None),
        }
    }
}

pub fn is_past(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

/// Repeats `attempt`, which has just failed, as the other end gives cause. `None` means that the
/// deadline passed. It asks for the `waiters` before each sleep.
pub fn wait<'a, R>(
    deadline: Option<Instant>,
    spin: Spin,
    waiters: impl Fn() -> &'a Waiters,
    mut attempt: impl FnMut() -> Option<R>,
) -> Option<R> {
    while !is_past(deadline) {
        if let Some(outcome) = linger(deadline, spin, &mut attempt) {
            return Some(outcome);
        }
        let parker = Parker::current();
        let wait = waiters().enlist(parker.waker(), Trust::Sure);
        if let Some(outcome) = attempt() {
            return Some(outcome);
        }
        parker.sleep(deadline, || wait.is_woken());
        wait.finish();
        if let Some(outcome) = attempt() {
            return Some(outcome);
        }
    }
    None
}

/// Lets a thread run that must soon finish what the caller waits for.
pub fn give_way() {
    if cfg!(any(wcq_loom, wcq_sim)) { spin_loop() } else { std::thread::yield_now() }
}

/// Keeps looking for some microseconds, which is cheaper than sleeping if the other end is at work.
pub fn linger<R>(
    deadline: Option<Instant>,
    spin: Spin,
    mut look: impl FnMut() -> Option<R>,
) -> Option<R> {
    // Under a model checker it would only multiply the schedules.
    if cfg!(any(wcq_loom, wcq_sim)) {
        return None;
    }
    let (looks, growth) = match spin {
        Spin::Eager => (100, 0),
        Spin::Tactful => (7, 1),
    };
    for round in 0..looks + YIELDS {
        if round < looks {
            (0..1 << (round * growth)).for_each(|_| spin_loop());
        } else if is_past(deadline) {
            break;
        } else {
            std::thread::yield_now();
        }
        if let Some(outcome) = look() {
            return Some(outcome);
        }
    }
    None
}
