//! Throughput of the example's work-stealing pool, over our injector and over crossbeam's.
//!
//! Usage: `injector [--update-docs] [ROUNDS]`. Each round runs both on every workload, and checks the result.

#![allow(clippy::duplicate_mod, reason = "one pool is compiled against each injector")]

use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::Instant;

use wcq_benches::report::{Plot, Row, Table};
use wcq_benches::stats::{Summary, geometric_mean};
use wcq_benches::{hop, side};

#[path = "../../../unbounded/examples/pool/sleep.rs"]
mod sleep;

#[path = "../../../unbounded/examples/pool"]
mod ours {
    use wcq_unbounded::injector::Injector;

    use crate::sleep;
    pub mod pool;
}

#[path = "../../../unbounded/examples/pool"]
mod theirs {
    use crossbeam_deque::Injector;

    use crate::sleep;
    pub mod pool;
}

const TASKS: u64 = 400_000;

#[derive(Clone, Copy)]
struct Workload {
    producers: u64,
    workers: usize,
    /// The dependent multiplications in a task.
    steps: u32,
}

fn task(seed: u64, steps: u32) -> u64 {
    (0..steps).fold(seed, |x, _| x.wrapping_mul(x) ^ seed)
}

/// Defines a function that gives millions of tasks a second, and the sum of their results.
macro_rules! run {
    ($name:ident, $pool:ty) => {
        fn $name(Workload { producers, workers, steps }: Workload) -> (f64, u64) {
            let start = Instant::now();
            let work = |sum: &mut u64, seed| *sum = sum.wrapping_add(task(seed, steps));
            let sums = <$pool>::run(workers, work, |pool| {
                let feed = |id| (id..TASKS).step_by(producers as usize).for_each(|n| pool.spawn(n));
                thread::scope(|scope| {
                    (0..producers).for_each(|id| _ = scope.spawn(move || feed(id)))
                });
            });
            let rate = TASKS as f64 / start.elapsed().as_secs_f64() / 1e6;
            (rate, sums.into_iter().fold(0, u64::wrapping_add))
        }
    };
}

run!(run_ours, ours::pool::Pool<u64>);
run!(run_theirs, theirs::pool::Pool<u64>);

fn measure(workload: Workload, rounds: usize) -> [Summary; 3] {
    let expected = (0..TASKS).map(|seed| task(seed, workload.steps)).fold(0, u64::wrapping_add);
    let mut rates = [Vec::new(), Vec::new()];
    for side in (0..rounds).flat_map(|round| [round % 2, 1 - round % 2]) {
        let (rate, sum) = [run_ours, run_theirs][side](workload);
        assert_eq!(sum, expected, "not every task ran once");
        rates[side].push(rate);
    }
    let ratios: Vec<_> = rates[0].iter().zip(&rates[1]).map(|(a, b)| a / b).collect();
    [&rates[0], &rates[1], &ratios].map(|samples| Summary::of(samples))
}

fn main() -> ExitCode {
    side::main("injector", "injector.md", 41, |side| side.show("injector", table))
}

fn table(rounds: usize) -> Table {
    let hop = || hop::measure().unwrap_or_default();
    let (mut rows, mut ratios) = (Vec::new(), Vec::new());
    for (producers, workers) in [(1, 1), (1, 2), (1, 4), (4, 4)] {
        for steps in [0, 100] {
            let cells = measure(Workload { producers, workers, steps }, rounds);
            ratios.push(cells[2].median);
            let label = format!("{producers} to {workers} workers, {steps} steps a task");
            rows.push(Row {
                label,
                cells: cells.into_iter().chain([Summary::of(&[hop()])]).map(Ok).collect(),
            });
        }
    }
    let title = format!("Millions of tasks a second, median of {rounds} rounds");
    let columns = ["wcq", "crossbeam-deque", "wcq / crossbeam-deque", "hop (ns)"];
    let mut table = Table::new("injector", &title, columns, rows, Plot::None);
    table.notes.push(format!("Geometric mean of the ratios: **{:.2}**", geometric_mean(&ratios)));
    table
}
