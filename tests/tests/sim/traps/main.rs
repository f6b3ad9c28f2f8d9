//! Scripts on whole queues, aimed at what goes wrong where records, segments and reserves meet.

#![cfg(wcq_sim)]

mod emptiness;
mod sharing;
mod stock;

use std::ops::Range;

use wcq_tests::sim::{self, InOrder, Shared, Threads};
use wcq_unbounded::Queue;
use wcq_unbounded::raw::{self, Tuning};

/// Two slots a segment, and a thread keeps its record from its first call.
const TINY: Tuning = Tuning {
    borrowed_calls: 0,
    first_slots: 2,
    min_slots: 2,
    max_slots: 2,
    pauses: false,
    ..Tuning::DEFAULT
};

/// Boxed, so that it stays where it is until it is dropped.
fn queue(tuning: Tuning) -> Shared<Box<Queue<u32>>> {
    Shared::new(Box::new(raw::with_tuning(tuning)))
}

fn push_all(queue: &Queue<u32>, values: Range<u32>) {
    values.for_each(|value| queue.push(value));
}

fn drain(queue: &Queue<u32>) -> Vec<u32> {
    std::iter::from_fn(|| queue.pop()).collect()
}

/// Pushes so many values and then drains the queue, which takes it to a later segment.
fn burst(queue: &Queue<u32>, values: u32) {
    push_all(queue, 0..values);
    assert!(drain(queue).len() >= values as usize);
}

fn on_another_thread(body: impl FnOnce()) {
    let mut threads = Threads::new();
    threads.spawn(body);
    threads.run(&mut InOrder);
}

/// Runs `script` with 0, 1, 2 and so on, until it says that its thread ended within so many steps.
fn at_each_step(script: impl Fn(u64) -> bool) {
    assert!((0..).take_while(|steps| sim::simulate(|| script(*steps))).count() > 3);
}

/// Stalls `call` after so many steps while `meanwhile` runs. Returns whether it came so far.
fn stall(steps: u64, call: impl FnOnce(), meanwhile: impl FnOnce()) -> bool {
    let mut threads = Threads::new();
    threads.spawn(call);
    let has_stalled = threads.run_until(0, |thread| thread.steps == steps);
    meanwhile();
    threads.run(&mut InOrder);
    has_stalled
}
