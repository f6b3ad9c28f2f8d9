//! Coroutines as a user of `may` writes them. Its scheduler decides when they move.

use std::time::Duration;

use may::coroutine;

use crate::{Outcome, push_and_pop};

const COROUTINES: u64 = 48;
/// An unoptimized build is slow, and cannot show the fault.
const VALUES_EACH: u64 = if cfg!(debug_assertions) { 1200 } else { 40_000 };

pub fn run(
    put: impl Fn(u64) + Copy + Sync,
    take: impl Fn() -> Option<u64> + Copy + Sync,
    backlog: u64,
) -> Outcome {
    may::config().set_workers(2).set_stack_size(0x8000);
    let body = |id: u64| {
        let values = id * VALUES_EACH..(id + 1) * VALUES_EACH;
        // The first holds the backlog, and the others pop each time that they have pushed.
        let lag = if id == 0 { backlog } else { 0 };
        push_and_pop(put, take, values, lag, |turn| {
            if turn % 1024 == 1023 {
                // Nothing depends on its length. A sleeper may wake on either thread.
                coroutine::sleep(Duration::from_micros(20));
            } else if turn % 64 == 63 {
                coroutine::yield_now();
            }
        })
    };
    let popped = coroutine::scope(|scope| {
        let start = |id| may::go!(scope, move || body(id));
        let all: Vec<_> = (0..COROUTINES).map(start).collect();
        all.into_iter().flat_map(|one| one.join()).collect()
    });
    Outcome { pushed: COROUTINES * VALUES_EACH, popped }
}
