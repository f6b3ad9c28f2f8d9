//! A call pauses only after it has met another thread, and some calls never do.

use std::cell::Cell;
use std::pin::pin;
use std::task::{Context, Waker};

use wcq_ring::BoundedQueue;
use wcq_tests::sim::{self, Bursts, Rng, Shared, Site, Threads};
use wcq_unbounded::raw::{self, Tuning};
use wcq_unbounded::{Builder, Queue};

fn pauses_in(body: impl FnOnce()) -> u64 {
    let before = sim::times_reached("pace: paused");
    body();
    sim::times_reached("pace: paused") - before
}

/// How often `watched` pauses while it runs step for step beside `other`.
///
/// In one schedule, a consumer that falls behind at the start may never meet its producer. So there
/// are several, and `watched` runs on alone for long enough to catch up after each.
fn pauses_beside(watched: impl Fn(), other: impl Fn()) -> u64 {
    let mut count = 0;
    for seed in 0..8 {
        let mut threads = Threads::new();
        threads.spawn(|| (0..200).for_each(|_| watched()));
        threads.spawn(|| (0..100).for_each(|_| other()));
        let (mut schedule, mut before) =
            (Bursts::new(Rng::with_seed(seed), 2), sim::times_reached("pace: paused"));
        threads.run(&mut |view: &sim::View| {
            let now = sim::times_reached("pace: paused");
            count += if view.last == Some(0) { now - before } else { 0 };
            before = now;
            sim::Strategy::pick(&mut schedule, view)
        });
    }
    count
}

#[test]
fn one_thread_never_pauses() {
    sim::simulate(|| {
        let queue = Shared::new(Queue::new());
        let bounded = Shared::new(BoundedQueue::new(100));
        let pauses = pauses_in(|| {
            for burst in [1, 20, 101, 3000, 1] {
                (0..burst).for_each(|value| queue.push(value));
                while queue.pop().is_some() {}
                queue.push_batch(0..burst);
                while queue.pop_batch(&mut Vec::new(), 64) > 0 {}
                (0..burst).for_each(|value| _ = bounded.push(value));
                while bounded.pop().is_some() {}
            }
        });
        assert_eq!(pauses, 0);
    });
}

#[test]
fn threads_that_take_turns_never_pause() {
    sim::simulate(|| {
        let (queue, bounded) = (Shared::new(Queue::new()), Shared::new(BoundedQueue::new(50)));
        let rounds = Cell::new(0);
        let take_turns = |work: &dyn Fn()| {
            for _ in 0..20 {
                work();
                rounds.update(|rounds| rounds + 1);
                sim::step();
            }
        };
        let mut threads = Threads::new();
        threads
            .spawn(|| take_turns(&|| (0..50).for_each(|n| _ = (queue.push(n), bounded.push(n)))));
        threads.spawn(|| take_turns(&|| while [queue.pop(), bounded.pop()] != [None; 2] {}));
        let pauses = pauses_in(|| {
            (0..40).for_each(|turn| _ = threads.run_until(turn % 2, |_| rounds.get() > turn));
        });
        threads.run(&mut sim::InOrder);
        assert_eq!(pauses, 0);
    });
}

#[test]
fn threads_that_meet_pause_unless_that_is_turned_off() {
    // A record remembers its wasted pauses, so each case has records of its own.
    // On cells, a consumer and a producer do not meet.
    let cases = |is_on| [(is_on, false, false), (is_on, false, true), (is_on, true, true)];
    for (is_on, is_bounded, are_pairs) in [false, true].into_iter().flat_map(cases) {
        sim::simulate(|| {
            let queue = Shared::new(Builder::new().pauses(is_on).build().unwrap());
            let bounded = Shared::new(BoundedQueue::new(2000).with_pauses(is_on));
            let push = || if is_bounded { _ = bounded.push(0) } else { queue.push(0) };
            let pop = || _ = if is_bounded { bounded.pop() } else { queue.pop() };
            let pair = || _ = (push(), pop());
            let pauses = match are_pairs {
                true => pauses_beside(pair, pair),
                false => pauses_beside(|| _ = (pop(), pop()), push),
            };
            assert_eq!(pauses > 0, is_on, "bounded: {is_bounded}, pairs: {are_pairs}");
        });
    }
}

/// The producer stays one value ahead, so each batch is short and no pop finds the ring dry.
#[test]
fn a_consumer_of_batches_lets_its_producer_get_ahead() {
    sim::simulate(|| {
        let queue = Shared::new(Queue::from_iter(0..20));
        while queue.pop().is_some() {}
        let mut threads = Threads::new();
        let producer = threads.spawn(|| (0..20).for_each(|value| queue.push(value)));
        let consumer = threads.spawn(|| _ = queue.pop_batch(&mut Vec::with_capacity(20), 20));
        let push_one = |threads: &mut Threads| {
            threads.step(producer);
            threads.run_to(producer, Site::Fill);
        };
        (0..2).for_each(|_| push_one(&mut threads));
        let pauses = pauses_in(|| {
            for _ in 0..10 {
                threads.run_to(consumer, Site::DrawBatch);
                push_one(&mut threads);
                threads.step(consumer);
            }
        });
        threads.run(&mut sim::InOrder);
        assert!(pauses > 0);
    });
}

#[test]
fn no_call_on_a_closed_queue_pauses() {
    for is_closed in [false, true] {
        sim::simulate(|| {
            let queue = Shared::new(Queue::from_iter(0..1000));
            is_closed.then(|| raw::close(&queue));
            let pop = || _ = queue.pop();
            assert_eq!(pauses_beside(pop, pop) == 0, is_closed);
        });
    }
}

#[test]
fn a_poll_never_pauses() {
    for is_polled in [false, true] {
        sim::simulate(|| {
            let ends = Shared::new(raw::channel(None, Tuning::DEFAULT));
            let (sender, receiver) = &*ends;
            let poll =
                || _ = pin!(receiver.recv_async()).poll(&mut Context::from_waker(Waker::noop()));
            let receive = || if is_polled { poll() } else { _ = receiver.try_recv() };
            let other = || _ = (sender.send(0), sender.send(0), receiver.try_recv());
            assert_eq!(pauses_beside(receive, other) == 0, is_polled);
        });
    }
}

#[test]
fn a_receiver_that_is_dropped_beside_a_sender_never_pauses() {
    sim::simulate(|| {
        let (sender, receiver) = raw::channel(None, Tuning::DEFAULT);
        (0..200).for_each(|message| sender.send(Box::new(message)).unwrap());
        let (sender, receiver) = (Shared::new(sender), Cell::new(Some(receiver)));
        assert_eq!(pauses_beside(|| drop(receiver.take()), || _ = sender.send(Box::new(0))), 0);
    });
}

#[test]
fn threads_that_meet_in_a_small_pool_pause_unless_that_is_turned_off() {
    for (capacity, is_on) in [(1, true), (1, false), (4, true), (4, false)] {
        sim::simulate(|| {
            let pool = Shared::new(BoundedQueue::new(capacity).with_pauses(is_on));
            (0..capacity).for_each(|object| pool.push(object).unwrap());
            let borrow = || _ = pool.pop().map(|object| pool.push(object).unwrap());
            assert_eq!(pauses_beside(borrow, borrow) > 0, is_on, "{capacity}");
        });
    }
}

#[test]
fn the_builder_turns_off_the_pauses_of_channels_and_closable_queues() {
    let cases = [None, Some(8), Some(2000)].into_iter().flat_map(|all| [(all, true), (all, false)]);
    for (capacity, is_on) in cases {
        let builder = Builder::new().pauses(is_on);
        sim::simulate(|| {
            let queue = Shared::new(builder.build_concurrent(capacity).unwrap());
            let pair = || _ = (queue.push(0), queue.pop());
            assert_eq!(pauses_beside(pair, pair) > 0, is_on, "{capacity:?}");
        });
        sim::simulate(|| {
            let ends = Shared::new(builder.build_channel(capacity).unwrap());
            let pair = || _ = (ends.0.send(0), ends.1.try_recv());
            assert_eq!(pauses_beside(pair, pair) > 0, is_on, "{capacity:?}");
        });
    }
}

#[test]
fn the_builder_turns_off_the_pauses_of_an_injector() {
    for is_on in [true, false] {
        sim::simulate(|| {
            let injector = Shared::new(Builder::new().pauses(is_on).build_injector().unwrap());
            let pair = || _ = (injector.push(0), injector.steal());
            assert_eq!(pauses_beside(pair, pair) > 0, is_on);
        });
    }
}

#[test]
fn a_sending_poll_never_pauses() {
    for is_polled in [false, true] {
        sim::simulate(|| {
            let ends = Shared::new(raw::channel(None, Tuning::DEFAULT));
            let poll =
                || _ = pin!(ends.0.send_async(0)).poll(&mut Context::from_waker(Waker::noop()));
            let send = || _ = ends.0.send(0);
            assert_eq!(
                pauses_beside(|| if is_polled { poll() } else { send() }, send) == 0,
                is_polled
            );
        });
    }
}
