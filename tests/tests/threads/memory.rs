//! What a queue of `u64` holds, by a counting allocator. `--nocapture` prints the figures.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::Cell;
use std::sync::Barrier;

use wcq_tests::meter::{Meter, Metered, with_hook};
use wcq_tests::values::on_threads;
use wcq_unbounded::{Builder, Queue};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

const KIB: isize = 1024;
const BACKLOG: u64 = 10_000_000;

#[track_caller]
fn at_most(case: &str, bytes: isize, limit: isize) {
    println!("{case}: {bytes} bytes, of at most {limit}");
    assert!((1..=limit).contains(&bytes), "{case}: {bytes} bytes, not 1 to {limit}");
}

fn burst(queue: &Queue<u64>, size: u64) {
    (0..size).for_each(|value| queue.push(value));
    assert!((0..size).all(|_| queue.pop().is_some()));
}

#[test]
fn a_queue_that_has_held_nothing_allocates_nothing() {
    let meter = Meter::start();
    let queue = Queue::<u64>::new();
    assert_eq!((queue.pop(), queue.len(), queue.is_empty()), (None, 0, true));
    drop(queue);
    assert_eq!(meter.calls(), 0);
}

#[test]
fn a_backlog_takes_at_most_14_bytes_a_value_and_gives_them_back() {
    let meter = Meter::start();
    let queue = Queue::new();
    (0..BACKLOG).for_each(|value| queue.push(value));
    let full = meter.bytes();
    assert!((0..BACKLOG).all(|value| queue.pop() == Some(value)));
    let drained = meter.bytes();
    drop(queue);
    assert_eq!(meter.bytes(), 0);
    at_most("10 million values", full, 14 * BACKLOG as isize);
    at_most("after they drain", drained, 256 * KIB);
}

#[test]
fn a_backlog_from_64_producers_takes_at_most_20_bytes_a_value() {
    let (meter, queue, all_alive) = (Meter::new(), Queue::new(), Barrier::new(64));
    on_threads(64, |_| {
        for _ in 0..250 {
            meter.during(|| (0..BACKLOG / 64 / 250).for_each(|value| queue.push(value)));
            all_alive.wait();
        }
        meter.exit_thread();
    });
    assert_eq!(queue.len() as u64, BACKLOG);
    at_most("10 million from 64 producers", meter.bytes(), 20 * BACKLOG as isize);
    meter.during(|| drop(queue));
    assert_eq!(meter.bytes(), 0);
}

#[test]
fn warm_bursts_of_500_never_call_the_allocator() {
    let queue = Queue::new();
    (0..20).for_each(|_| burst(&queue, 500));
    let meter = Meter::start();
    // Several segments reach their ticket limit meanwhile.
    (0..4000).for_each(|_| burst(&queue, 500));
    assert_eq!(meter.calls(), 0);
}

#[test]
fn a_queue_that_has_calmed_down_shrinks() {
    let meter = Meter::start();
    let queue = Queue::new();
    burst(&queue, 100_000);
    let busy = meter.bytes();
    (0..1_200_000).for_each(|_| burst(&queue, 1));
    at_most("after calming down", meter.bytes(), busy / 4);
}

#[test]
fn the_cap_on_segments_bounds_what_a_drained_queue_keeps() {
    let meter = Meter::start();
    let queue = Builder::new().max_segment_bytes(4096).build().unwrap();
    burst(&queue, 100_000);
    at_most("drained, with 4 KiB segments", meter.bytes(), 5 * 4 * KIB);
}

#[test]
fn a_thread_frozen_inside_a_push_pins_at_most_512_kib() {
    let (meter, queue, meeting) = (Meter::new(), Queue::new(), Barrier::new(2));
    burst(&queue, 20_000);
    let growths = on_threads(2, |id| {
        if id == 0 {
            burst(&queue, 10);
            let has_frozen = Cell::new(false);
            let freeze_once = || {
                (0..2).take_while(|_| !has_frozen.get()).for_each(|_| _ = meeting.wait());
                has_frozen.set(true);
                true
            };
            with_hook(freeze_once, || (0..20_000).for_each(|value| queue.push(value)));
            return 0;
        }
        meeting.wait();
        meter.during(|| (0..150).for_each(|_| burst(&queue, 20_000)));
        meeting.wait();
        meter.bytes()
    });
    at_most("growth beside a frozen push", growths[1], 512 * KIB);
}

#[test]
fn a_hundred_thousand_short_lived_threads_leave_no_trace() {
    let (meter, queue) = (Meter::new(), Queue::new());
    for _ in 0..100_000 {
        on_threads(1, |_| _ = (meter.during(|| burst(&queue, 20)), meter.exit_thread()));
    }
    at_most("after 100,000 threads", meter.bytes(), 256);
}
