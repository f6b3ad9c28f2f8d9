//! The programs. The imports of the parent module are all that ties them to one crate.

mod actors;
mod chain;
mod executor;
mod pipeline;
mod pool;
mod publisher;

use std::thread::{self, ScopedJoinHandle};

use super::{ConcurrentQueue, Queue, channel, recv, send, task_channel};
use crate::Program;

pub const PROGRAMS: &[Program] = &[
    Program { name: "Actors with mailboxes", peer: "SegQueue", run: actors::run },
    Program { name: "Subscribers that lag", peer: "crossbeam-channel", run: publisher::run },
    Program { name: "A pipeline", peer: "crossbeam-channel", run: pipeline::run },
    Program { name: "4 workers", peer: "crossbeam-channel", run: pool::run_few },
    Program { name: "64 workers that read `len`", peer: "crossbeam-channel", run: pool::run_many },
    Program { name: "Tasks that only yield", peer: "concurrent-queue", run: executor::run },
    Program { name: "A chain of tasks", peer: "async-channel", run: chain::run },
];

/// So many dependent multiplications.
fn work(seed: u64, steps: u32) -> u64 {
    (0..steps).fold(seed, |x, _| x.wrapping_mul(x) ^ seed)
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// The sum of the numbers below `count`.
fn sum_below(count: u64) -> u64 {
    count * (count - 1) / 2
}

/// The sum of what the threads return.
fn total(threads: Vec<ScopedJoinHandle<'_, u64>>) -> u64 {
    threads.into_iter().map(|thread| thread.join().expect("a thread ends")).sum()
}
