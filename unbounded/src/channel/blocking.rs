//! How a thread waits for a message: it spins, then yields, then parks.

use std::time::Instant;

use wcq_sync::raw::{spin_loop, thread};

use super::waiters::{Sleeper, Trust, Wait, Watch};
use super::{Receiver, RecvError};

/// Looks that follow a spin hint.
const SPINS: u32 = 100;

/// Looks that follow a yield, which lets a sender run when threads outnumber cores.
const YIELDS: u32 = 4;

/// Waits on a channel that was just seen empty. `None` means that the deadline passed.
#[inline(never)]
pub fn recv<T>(receiver: &Receiver<T>, deadline: Option<Instant>) -> Option<Result<T, RecvError>> {
    let shared = &*receiver.shared;
    let in_time = || deadline.is_none_or(|deadline| Instant::now() < deadline);
    while in_time() {
        // Under loom, lingering would only multiply the schedules.
        if !cfg!(wcq_loom)
            && let Some(outcome) = linger(in_time, || shared.look())
        {
            return Some(outcome);
        }
        receiver.last_pending.supersede(&shared.waiters);
        let sleeper = Sleeper::Thread(thread::current());
        match shared.waiters.watch(sleeper, Trust::Sure, || shared.look()) {
            Watch::Ready(outcome) => return Some(outcome),
            Watch::Waiting(wait) => sleep(wait, deadline),
        }
        if let Some(outcome) = shared.look() {
            return Some(outcome);
        }
    }
    None
}

/// Keeps looking for some microseconds, which is cheaper than sleeping if a message is near.
fn linger<R>(in_time: impl Fn() -> bool, look: impl Fn() -> Option<R>) -> Option<R> {
    let after_spin = |_| {
        spin_loop();
        look()
    };
    let after_yield = |_| {
        std::thread::yield_now();
        look()
    };
    let yields = || (0..YIELDS).take_while(|_| in_time()).find_map(after_yield);
    (0..SPINS).find_map(after_spin).or_else(yields)
}

/// Parks until a wake-up or the deadline. The caller must then look again.
fn sleep(wait: Wait<'_>, deadline: Option<Instant>) {
    while !wait.is_woken() {
        match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
            None => thread::park(),
            Some(left) if left.is_zero() => break,
            Some(left) => thread::park_timeout(left),
        }
    }
    wait.finish();
}
