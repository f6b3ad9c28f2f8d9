//! Stackful coroutines that use a queue while they move between threads.
//!
//! The bodies are compiled here, and not with the tests. In a library the compiler computes a
//! thread-local's address once and keeps it across a yield. In an executable it can often address
//! the thread-local afresh at no cost, which hides the fault. So no public function is generic.
//! Only an optimized build can fail.
#![cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]

mod relay;
mod stealing;

use std::ops::Range;

use wcq_ring::BoundedQueue;
use wcq_unbounded::{Queue, channel};

/// What the coroutines call.
#[derive(Clone, Copy, Debug)]
pub enum Subject {
    /// `Queue::push` and `pop`.
    Unbounded,
    /// `BoundedQueue::push` and `pop`.
    Bounded,
    /// The channel's `send` and `try_recv`.
    Channel,
}

/// The values that passed through a queue.
#[derive(Debug)]
pub struct Outcome {
    /// The values `0..pushed` were each pushed once.
    pub pushed: u64,
    /// What as many pops returned.
    pub popped: Vec<u64>,
}

/// A coroutine's body. It pushes `values` and pops as many, `lag` turns behind.
///
/// Each end is called in this one place, and the two workloads use values of different types. So
/// every queue method has one caller, and even LTO inlines it beside the yield.
#[inline(always)]
fn push_and_pop(
    put: impl Fn(u64),
    take: impl Fn() -> Option<u64>,
    values: Range<u64>,
    lag: u64,
    maybe_yield: impl Fn(u64),
) -> Vec<u64> {
    let count = values.end - values.start;
    let mut popped = Vec::with_capacity(count as usize);
    for turn in 0..count + lag {
        if turn < count {
            put(values.start + turn);
        }
        maybe_yield(turn);
        if turn >= lag {
            popped.extend(take());
        }
    }
    popped
}

/// Calls `$run` with the two ends of a new queue of this kind, as closures that are always inlined.
macro_rules! with_ends {
    ($subject:expr, $value:ty, $run:path, $backlog:expr) => {
        match $subject {
            Subject::Unbounded => {
                let queue = Queue::<$value>::new();
                $run(
                    #[inline(always)]
                    |value| queue.push(value as $value),
                    #[inline(always)]
                    || queue.pop().map(|value| value as u64),
                    $backlog,
                )
            }
            Subject::Bounded => {
                let queue = BoundedQueue::<$value>::new(4096);
                $run(
                    #[inline(always)]
                    |value| queue.push(value as $value).expect("room"),
                    #[inline(always)]
                    || queue.pop().map(|value| value as u64),
                    $backlog,
                )
            }
            Subject::Channel => {
                let (sender, receiver) = channel::unbounded::<$value>();
                $run(
                    #[inline(always)]
                    |value| sender.send(value as $value).expect("a receiver"),
                    #[inline(always)]
                    || receiver.try_recv().ok().map(|value| value as u64),
                    $backlog,
                )
            }
        }
    };
}

/// One coroutine pushes and pops over `backlog` values. Each thread that runs it then exits.
#[inline(never)]
pub fn relay(subject: Subject, backlog: u64) -> Outcome {
    with_ends!(subject, u64, relay::run, backlog)
}

/// Many `may` coroutines push and pop over `backlog` values, on threads that steal them.
#[inline(never)]
pub fn stealing(subject: Subject, backlog: u64) -> Outcome {
    with_ends!(subject, i64, stealing::run, backlog)
}
