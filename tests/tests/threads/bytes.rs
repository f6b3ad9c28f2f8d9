//! What a queue of `u64` takes at each size, the struct included, by a counting allocator and beside
//! `SegQueue`. `--nocapture` prints the figures.

#![cfg(all(target_pointer_width = "64", not(any(wcq_loom, wcq_sim))))]

use std::iter;
use std::sync::{Barrier, RwLock};
use std::task::{Context, Waker};

use crossbeam_queue::SegQueue;
use wcq_tests::meter::{Meter, Metered, at_most};
use wcq_tests::values::{alone, on_threads};
use wcq_unbounded::{Queue, channel};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

const ONE_VALUE: isize = 512;
const DRAINED: isize = 1536;
const SEGMENT: isize = 64 << 10;

fn fill(queue: &Queue<u64>, count: u64) {
    (0..count).for_each(|value| queue.push(value));
}

/// Pops until a pop finds the queue empty.
fn drain(queue: &Queue<u64>) -> u64 {
    iter::from_fn(|| queue.pop()).count() as u64
}

/// The bytes of a queue and of a `SegQueue` after each of so many pushes.
fn growth(count: u64) -> impl Iterator<Item = (u64, isize, isize)> {
    let [ours, theirs] = [Meter::new(), Meter::new()];
    let queue = ours.during(|| Box::new(Queue::new()));
    let peer = theirs.during(|| Box::new(SegQueue::new()));
    (1..=count).map(move |held| {
        ours.during(|| queue.push(held));
        theirs.during(|| peer.push(held));
        (held, ours.bytes(), theirs.bytes())
    })
}

/// Has so many threads each do `work`, and stay alive while the caller does `meanwhile`.
fn beside_idle_threads<R>(
    (meter, threads): (&'static Meter, usize),
    work: impl Fn() + Sync,
    meanwhile: impl FnOnce() -> R,
) -> R {
    let meeting = Barrier::new(threads + 1);
    let idle = |_| {
        meter.during(&work);
        (0..2).for_each(|_| _ = meeting.wait());
        meter.exit_thread();
    };
    std::thread::scope(|scope| {
        scope.spawn(|| on_threads(threads, idle));
        meeting.wait();
        let outcome =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| meter.during(meanwhile)));
        meeting.wait();
        outcome.unwrap()
    })
}

#[test]
fn a_queue_that_has_held_nothing_allocates_nothing() {
    let (_alone, meter) = (alone(), Meter::start());
    let queue = Queue::<u64>::new();
    assert_eq!((queue.pop(), queue.len(), queue.is_empty()), (None, 0, true));
    drop(queue);
    assert_eq!(meter.calls(), 0);
}

#[test]
fn one_value_takes_at_most_512_bytes() {
    let _alone = alone();
    let (_, ours, theirs) = growth(1).next().unwrap();
    println!("the struct: {} bytes. SegQueue with one value: {theirs}", size_of::<Queue<u64>>());
    at_most("one value", ours, ONE_VALUE.min(theirs));
}

#[test]
fn a_channel_that_has_carried_one_takes_at_most_700_bytes_and_a_wait_adds_none() {
    let (_alone, meter) = (alone(), Meter::new());
    let ends = meter.during(|| Box::new(channel::unbounded()));
    assert_eq!(meter.during(|| (ends.0.send(1_u64), ends.1.recv())), (Ok(()), Ok(1)));
    let before = meter.bytes();
    at_most("a channel that has carried one", before, 700);
    let (wait, mut context) =
        (std::pin::pin!(ends.1.recv_async()), Context::from_waker(Waker::noop()));
    assert!(meter.during(|| wait.poll(&mut context)).is_pending());
    assert_eq!(meter.bytes(), before);
}

#[test]
fn each_count_up_to_10_000_takes_at_most_2_2_times_segqueues_bytes() {
    let _alone = alone();
    let mut worst = (0, 0, 1);
    for (held, ours, theirs) in growth(10_000) {
        if [12, 20, 100, 1000, 10_000].contains(&held) {
            println!("{held} values: {ours} bytes, and SegQueue {theirs}");
        }
        if ours * worst.2 > worst.1 * theirs {
            worst = (held, ours, theirs);
        }
    }
    let (held, ours, theirs) = worst;
    at_most(&format!("at worst, {held} values beside {theirs} bytes"), ours, theirs * 22 / 10);
}

#[test]
fn a_long_backlog_takes_no_more_than_in_segqueue() {
    let _alone = alone();
    let mut last = (0, 0);
    for (held, ours, theirs) in growth(3_000_000).skip(20_000) {
        assert!(ours <= theirs, "{held} values: {ours} bytes, and SegQueue {theirs}");
        last = (ours, theirs);
    }
    at_most("3 million values", last.0, last.1);
}

#[test]
fn a_drained_queue_keeps_at_most_1_5_kib_and_a_dropped_one_nothing() {
    let (_alone, meter) = (alone(), Meter::new());
    let mut most = 0;
    for count in (1..600).chain([1000, 5000, 10_000, 1_000_000]) {
        // A new thread borrows its records at first, and this one keeps its own.
        let life = || {
            let queue = Box::new(Queue::new());
            fill(&queue, count);
            assert_eq!(drain(&queue), count);
            meter.bytes()
        };
        most = most.max(meter.during(life)).max(on_threads(1, |_| meter.during(life))[0]);
        assert_eq!(meter.bytes(), 0, "after {count} values");
    }
    at_most("drained", most, DRAINED);
}

#[test]
fn the_pop_that_takes_the_last_value_gives_a_large_ring_back() {
    let (_alone, meter) = (alone(), Meter::start());
    for count in [100, 1000, 30_000] {
        let queue = Box::new(Queue::new());
        fill(&queue, count);
        assert!((0..count).all(|value| queue.pop() == Some(value)));
        at_most("emptied", meter.bytes(), DRAINED);
    }
}

#[test]
fn a_shallow_queue_stays_within_1_5_kib_however_long_it_is_used() {
    let (_alone, meter) = (alone(), Meter::new());
    let queue = meter.during(|| Box::new(Queue::new()));
    let burst =
        |round: u64| meter.during(|| (fill(&queue, round % 12), drain(&queue), meter.bytes()).2);
    at_most("bursts of up to 11", (0..120_000).map(burst).max().unwrap(), DRAINED);
}

#[test]
fn an_idle_thread_keeps_at_most_three_segments_over_thousands_of_queues() {
    const QUEUES: isize = 2000;
    let (_alone, meter) = (alone(), Meter::new());
    let all = meter.during(|| Vec::from_iter((0..QUEUES).map(|_| Queue::new())));
    // It leaves each end of each queue on a segment of its own, and those of the last are full-sized.
    let work = || {
        for (queue, count) in all.iter().zip(iter::repeat_n(300, all.len() - 1).chain([30_000])) {
            fill(queue, count);
            assert!((0..count / 2).all(|value| queue.pop() == Some(value)));
        }
    };
    let drain_all = || {
        assert!(all.iter().all(|queue| drain(queue) > 0));
        meter.bytes()
    };
    let while_idle = beside_idle_threads((meter, 1), work, drain_all);
    at_most("an idle thread", while_idle - meter.bytes(), 3 * SEGMENT);
    at_most("each of its queues", meter.bytes() / QUEUES, DRAINED);
}

#[test]
fn shrinking_an_empty_queue_leaves_two_segments_of_the_first_size() {
    let (_alone, meter) = (alone(), Meter::new());
    let queue = meter.during(|| Box::new(Queue::new()));
    for count in [20, 5000] {
        meter.during(|| {
            fill(&queue, count);
            assert!((0..count).all(|value| queue.pop() == Some(value)));
            queue.shrink_to_fit();
        });
        at_most("shrunk", meter.bytes(), 2 * ONE_VALUE - size_of::<Queue<u64>>() as isize);
    }
}

#[test]
fn dropping_a_queue_frees_its_segments_at_once_beside_idle_threads() {
    let (_alone, meter) = (alone(), Meter::new());
    let queue = RwLock::new(Some(Queue::new()));
    let work = || fill(queue.read().unwrap().as_ref().unwrap(), 50_000);
    let drop_it = || (meter.bytes(), drop(queue.write().unwrap().take()), meter.bytes());
    let (before, (), after) = beside_idle_threads((meter, 4), work, drop_it);
    assert!(before > 200_000 * 8 && after == 0, "{before} bytes, and then {after}");
}
