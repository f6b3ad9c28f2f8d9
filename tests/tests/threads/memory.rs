//! What stalls, crowds and long use cost in memory, by a counting allocator. `--nocapture` prints the figures.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::Cell;
use std::sync::Barrier;

use wcq_ring::BoundedQueue;
use wcq_tests::meter::{Meter, Metered, at_most, with_hook};
use wcq_tests::values::{alone, make_records, on_threads};
use wcq_unbounded::injector::Injector;
use wcq_unbounded::{Builder, Queue};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

const KIB: isize = 1024;
const BACKLOG: u64 = 10_000_000;

fn burst(queue: &Queue<u64>, size: u64) {
    (0..size).for_each(|value| queue.push(value));
    assert!((0..size).all(|_| queue.pop().is_some()));
}

#[test]
fn a_backlog_from_64_producers_takes_at_most_13_bytes_a_value() {
    let _alone = alone();
    make_records(70);
    let (meter, queue, all_alive) = (Meter::new(), Queue::new(), Barrier::new(64));
    on_threads(64, |_| {
        for _ in 0..250 {
            meter.during(|| (0..BACKLOG / 64 / 250).for_each(|value| queue.push(value)));
            all_alive.wait();
        }
        meter.exit_thread();
    });
    assert_eq!(queue.len() as u64, BACKLOG);
    at_most("10 million from 64 producers", meter.bytes(), 13 * BACKLOG as isize);
    meter.during(|| drop(queue));
    assert_eq!(meter.bytes(), 0);
}

#[test]
fn a_queue_that_has_calmed_down_shrinks_though_it_is_never_empty() {
    let (_alone, meter) = (alone(), Meter::start());
    let queue = Queue::from_iter([0]);
    burst(&queue, 100_000);
    let busy = meter.bytes();
    (0..600_000).for_each(|_| burst(&queue, 1));
    at_most("after calming down", meter.bytes(), busy / 16);
}

#[test]
fn the_cap_on_segments_bounds_what_a_shallow_queue_keeps() {
    let (_alone, meter) = (alone(), Meter::start());
    let queue = Builder::new().max_segment_bytes(4096).build().unwrap();
    queue.push(0);
    burst(&queue, 100_000);
    at_most("one value left, with 4 KiB segments", meter.bytes(), 2 * 4 * KIB);
}

#[test]
fn a_thread_frozen_inside_a_push_pins_at_most_512_kib() {
    let _alone = alone();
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
    let (_alone, meter, queue) = (alone(), Meter::new(), Queue::new());
    // Every tenth makes enough calls to keep a record.
    for size in [10, 10, 10, 10, 10, 10, 10, 10, 10, 40].into_iter().cycle().take(100_000) {
        on_threads(1, |_| _ = (meter.during(|| burst(&queue, size)), meter.exit_thread()));
    }
    at_most("after 100,000 threads", meter.bytes(), 3 * KIB / 2);
}

/// Anything that a thread noted for each queue would also be there for its later calls to search.
#[test]
fn a_thread_keeps_nothing_of_the_bounded_queues_that_it_has_used() {
    let (_alone, meter) = (alone(), Meter::new());
    let all = Vec::from_iter((0..10_000).map(|_| BoundedQueue::new(4)));
    let pair =
        |queue: &BoundedQueue<u64>| assert_eq!((queue.push(1), queue.pop()), (Ok(()), Some(1)));
    meter.during(|| all.iter().for_each(pair));
    assert_eq!(meter.calls(), 0);
    meter.during(|| (0..10_000).for_each(|_| pair(&BoundedQueue::new(4))));
    assert_eq!(meter.bytes(), 0);
}

#[test]
fn len_never_calls_the_allocator() {
    let (_alone, meter, queue) = (alone(), Meter::new(), Queue::from_iter(0..100));
    on_threads(2, |_| meter.during(|| (0..100).for_each(|_| assert_eq!(queue.len(), 100))));
    assert_eq!(meter.calls(), 0);
}

#[test]
fn a_steal_of_a_batch_allocates_nothing() {
    let (_alone, meter, injector) = (alone(), Meter::new(), Injector::new());
    let worker = crossbeam_deque::Worker::new_fifo();
    (0..10).for_each(|task| injector.push(task));
    meter.during(|| while injector.steal_batch(&worker).is_success() {});
    assert_eq!((meter.calls(), worker.len()), (0, 10));
}
