//! Threads on the cores of a simulated machine, inside a running simulation.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use wcq_tests::sim::{self, Cores, Machine, Rng, Threads};

use super::{Limit, Member};

/// The calls of a round. A simulated thread makes few in all.
pub const ROUND: u64 = 16;

thread_local!(static MACHINE: Cell<Option<Machine>> = const { Cell::new(None) });

/// Sets the machine of this real thread's later teams.
pub fn set_machine(machine: Machine) {
    MACHINE.set(Some(machine));
}

pub(super) struct Start;

impl Start {
    pub fn elapsed(&self) -> Duration {
        sim::time().unwrap_or_default()
    }
}

/// Takes as long as a chain of so many dependent multiplications.
pub fn multiply(_seed: u64, times: u32) {
    sim::work(Duration::from_nanos(u64::from(times) * 3 / 4));
}

/// A coin flip, which costs a mispredicted branch half of the time.
pub fn flip(rng: &mut Rng) -> bool {
    sim::work(Duration::from_nanos(4));
    rng.bool()
}

/// Takes as long as a yield that finds no other thread to run.
pub fn yield_now() {
    sim::work(Duration::from_nanos(250));
}

/// Runs `work` on each of `size` threads, which have a core each.
///
/// Returns their results, and the time until the last had finished.
pub fn run<R: Send>(
    size: usize,
    limit: Limit,
    work: &(dyn Fn(Member) -> R + Sync),
) -> (Vec<R>, Duration) {
    let results = RefCell::new(Vec::from_iter((0..size).map(|_| None)));
    let (end, mut threads) = (Cell::new(Duration::ZERO), Threads::new());
    for index in 0..size {
        let (results, end) = (&results, &end);
        threads.spawn(move || {
            // Up to its first step, a thread has no clock.
            sim::step();
            let result = work(Member { index, start: Start, limit, rounds: 0 });
            results.borrow_mut()[index] = Some(result);
            end.set(end.get().max(Start.elapsed()));
        });
    }
    let machine = MACHINE.get().expect("a machine has been set");
    threads.run(&mut Cores::new(machine, size, Rng::with_seed(0)));
    drop(threads);
    (results.into_inner().into_iter().flatten().collect(), end.get())
}
