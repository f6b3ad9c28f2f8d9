//! What each of many queues of `u64` holds, by a counting allocator, and when it gives memory back.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::sync::Barrier;
use std::time::Duration;

use wcq_tests::meter::{Meter, Metered};
use wcq_tests::values::on_threads;
use wcq_unbounded::{Queue, channel, raw};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

/// The most bytes of a queue in its small form, the struct included.
const SMALL: isize = 256;
const ALLOWANCE: isize = 2 << 20;

fn burst(queue: &Queue<u64>, size: u64) {
    (0..size).for_each(|value| queue.push(value));
    assert!((0..size).all(|value| queue.pop() == Some(value)));
}

fn queues(count: usize) -> Vec<Queue<u64>> {
    (0..count).map(|_| Queue::new()).collect()
}

/// Runs `work` on so many threads, one after another, and then `check` while they all live.
///
/// The meter counts those threads until they have exited.
fn in_turn(meter: &'static Meter, threads: usize, work: impl Fn() + Sync, check: impl Fn() + Sync) {
    let (turn, meeting) = (std::sync::Mutex::new(()), Barrier::new(threads));
    on_threads(threads, |_| {
        {
            let _turn = turn.lock().unwrap();
            meter.during(&work);
        }
        let is_leader = meeting.wait().is_leader();
        let outcome =
            is_leader.then(|| std::panic::catch_unwind(std::panic::AssertUnwindSafe(&check)));
        meeting.wait();
        assert!(outcome.is_none_or(|outcome| outcome.is_ok()));
        meter.exit_thread();
    });
}

#[test]
fn a_shallow_queue_stays_small() {
    assert!(size_of::<Queue<u64>>() <= 128);
    let meter = Meter::new();
    let queue = meter.during(|| Box::new(Queue::new()));
    meter.during(|| (0..3000).for_each(|size| burst(&queue, size % 12)));
    let is_small = || assert!(meter.bytes() <= SMALL && !raw::is_large(&queue));
    in_turn(meter, 64, || burst(&queue, 1), is_small);
}

#[test]
fn a_channel_is_small_after_a_message_and_after_a_wait() {
    let meter = Meter::start();
    let ends = Box::new(channel::unbounded());
    ends.0.send(1_u64).unwrap();
    assert_eq!(ends.1.recv(), Ok(1));
    assert!(meter.bytes() <= 416, "{}", meter.bytes());
    let (before, waker) = (meter.bytes(), std::task::Waker::noop());
    let poll = std::pin::pin!(ends.1.recv_async()).poll(&mut std::task::Context::from_waker(waker));
    assert!(poll.is_pending() && meter.bytes() == before, "{}", meter.bytes());
    assert!(ends.1.recv_timeout(Duration::from_millis(1)).is_err());
}

#[test]
fn drained_queues_keep_no_more_than_their_threads_allowances() {
    for (threads, count, size) in [(1, 2000, 5000), (8, 200, 5000), (1, 5000, 20)] {
        let meter = Meter::new();
        let all = meter.during(|| queues(count));
        let within = |allowances: usize| {
            let most = count as isize * SMALL + allowances as isize * ALLOWANCE;
            assert!(meter.bytes() <= most, "{} bytes, of at most {most}", meter.bytes());
        };
        in_turn(
            meter,
            threads,
            || all.iter().for_each(|queue| burst(queue, size)),
            || within(threads),
        );
        // Threads that exit together can keep each other from going back. The next call sees to it.
        on_threads(1, |_| meter.during(|| all.iter().for_each(|queue| assert!(queue.is_empty()))));
        within(0);
    }
}

#[test]
fn an_idle_producer_keeps_its_allowance_whatever_others_do_to_its_queues() {
    let meter = Meter::new();
    let all = meter.during(|| queues(120));
    let others = || {
        let grow_and_drain = |queue: &Queue<u64>| {
            while queue.pop().is_some() {}
            burst(queue, 20_000);
        };
        in_turn(meter, 1, || all.iter().for_each(grow_and_drain), || ());
        assert!(meter.bytes() <= 120 * SMALL + ALLOWANCE, "{}", meter.bytes());
    };
    in_turn(meter, 1, || all.iter().for_each(|queue| (0..20).for_each(|n| queue.push(n))), others);
}

#[test]
fn threads_that_have_gone_cost_a_busy_queue_nothing() {
    let meter = Meter::new();
    let queue = meter.during(Queue::new);
    in_turn(meter, 1, || (0..100).for_each(|value| queue.push(value)), || ());
    let before = meter.bytes();
    let pairs = || (0..20).for_each(|value| _ = (queue.push(value), queue.pop()));
    in_turn(meter, 500, pairs, || assert!(meter.bytes() > before + (500 << 8)));
    in_turn(meter, 1, pairs, || ());
    assert_eq!(queue.len(), 100);
    assert!(meter.bytes() <= before + (48 << 10), "{} after {before}", meter.bytes());
}

#[test]
fn shrinking_an_empty_queue_makes_it_small_even_beside_idle_leases() {
    let meter = Meter::new();
    let queue = meter.during(|| Box::new(Queue::new()));
    let shrink = || {
        assert!(raw::is_large(&queue));
        meter.during(|| queue.shrink_to_fit());
        assert!(!raw::is_large(&queue));
    };
    in_turn(meter, 4, || burst(&queue, 5000), shrink);
    assert!(meter.bytes() <= SMALL, "{}", meter.bytes());
    meter.during(|| {
        burst(&queue, 5000);
        queue.shrink_to_fit();
    });
    assert!(meter.bytes() <= SMALL, "{}", meter.bytes());
}

#[test]
fn dropping_a_queue_frees_its_rings_at_once_beside_idle_leases() {
    let meter = Meter::new();
    let queue = std::sync::RwLock::new(Some(Queue::new()));
    let fill = || (0..50_000_u64).for_each(|n| queue.read().unwrap().as_ref().unwrap().push(n));
    in_turn(meter, 4, fill, || {
        meter.during(|| drop(queue.write().unwrap().take()));
        assert!(meter.bytes() < 4 << 10, "{}", meter.bytes());
    });
    assert_eq!(meter.bytes(), 0);
}

#[test]
fn a_call_on_a_reserved_queue_frees_nothing_of_a_thread_that_is_over_its_allowance() {
    let (reserved, others) = (Queue::with_capacity(10_000), queues(300));
    let meter = Meter::new();
    for _ in 0..3 {
        others.iter().for_each(|queue| burst(queue, 3000));
        meter.during(|| (0..100).for_each(|_| burst(&reserved, 10_000)));
    }
    assert_eq!(meter.calls(), 0);
    assert!(raw::is_large(&reserved) && !others.iter().all(raw::is_large));
}

#[test]
fn len_never_calls_the_allocator() {
    let (meter, queue) = (Meter::new(), Queue::from_iter(0..100));
    on_threads(2, |_| meter.during(|| (0..100).for_each(|_| assert_eq!(queue.len(), 100))));
    assert_eq!(meter.calls(), 0);
}

#[test]
fn a_steal_of_a_batch_allocates_nothing() {
    let (meter, injector) = (Meter::new(), wcq_unbounded::injector::Injector::new());
    let worker = crossbeam_deque::Worker::new_fifo();
    (0..10).for_each(|task| injector.push(task));
    meter.during(|| while injector.steal_batch(&worker).is_success() {});
    assert_eq!((meter.calls(), worker.len()), (0, 10));
}

#[test]
fn a_trickle_makes_a_queue_small_again_unless_it_is_reserved() {
    let drain = |queue: &Queue<u64>, size| {
        burst(queue, size);
        assert_eq!(queue.pop(), None);
    };
    for (queue, size, stays_large) in
        [(Queue::new(), 1, false), (Queue::new(), 5, true), (Queue::with_capacity(10), 1, true)]
    {
        drain(&queue, 100);
        (0..1000).for_each(|_| drain(&queue, size));
        assert_eq!(raw::is_large(&queue), stays_large, "{size}");
    }
}
