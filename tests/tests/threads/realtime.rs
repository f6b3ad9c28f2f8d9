//! Taking the allocator out of a call: reserves, and running out of memory.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::Cell;
use std::sync::Barrier;

use wcq_ring::BoundedQueue;
use wcq_tests::meter::{Meter, Metered, at_most, with_hook};
use wcq_tests::values::{Census, alone, on_threads};
use wcq_unbounded::{Queue, TryReserveError};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

#[test]
fn fills_and_drains_within_the_capacity_never_call_the_allocator() {
    let _alone = alone();
    for capacity in [1, 31, 1000, 100_000] {
        let queue = Queue::with_capacity(capacity);
        let meter = Meter::start();
        // Enough for segments to reach their ticket limit too.
        for _ in 0..700_000 / capacity {
            (0..capacity).for_each(|value| queue.push(value));
            assert!((0..capacity).all(|value| queue.pop() == Some(value)));
        }
        assert_eq!(meter.calls(), 0, "capacity {capacity}");
    }
}

#[test]
fn prepared_threads_never_call_the_allocator() {
    let _alone = alone();
    let (meter, queue, ready) = (Meter::new(), Queue::with_capacity(8000), Barrier::new(8));
    on_threads(8, |_| {
        queue.prepare_thread();
        ready.wait();
        meter.during(|| {
            for _ in 0..100 {
                (0..1000).for_each(|value| queue.push(value));
                assert!((0..1000).all(|_| queue.pop().is_some()));
            }
        });
    });
    assert_eq!(meter.calls(), 0);
}

/// The thread's hazards are left on other queues' segments, which another thread then retires.
#[test]
fn a_call_on_a_reserved_queue_leaves_the_garbage_of_other_queues_to_a_later_call() {
    let _alone = alone();
    let (reserved, all, real_time) = (Queue::with_capacity(100), Meter::new(), Meter::new());
    for round in 0..12 {
        let other = Queue::new();
        all.during(|| _ = ((0..10_000_u64).for_each(|value| other.push(value)), other.pop()));
        let other = std::sync::Mutex::new(Some(other));
        on_threads(1, |_| {
            let other = other.lock().unwrap().take().unwrap();
            all.during(|| assert_eq!(std::iter::from_fn(|| other.pop()).count(), 9999));
            all.during(|| drop(other));
            all.exit_thread();
        });
        real_time.during(|| assert_eq!((reserved.push(round), reserved.pop()), ((), Some(round))));
        assert!(
            (1..=3 * (64 << 10)).contains(&all.bytes()),
            "{} bytes in round {round}",
            all.bytes()
        );
    }
    assert_eq!(real_time.calls(), 0);
    all.exit_thread();
    assert_eq!(all.bytes(), 0);
}

#[test]
fn a_reserve_made_later_counts_on_top_of_the_values_held() {
    let _alone = alone();
    let queue = Queue::from_iter(0..3000);
    queue.reserve(50_000);
    let meter = Meter::start();
    for _ in 0..10 {
        (0..50_000).for_each(|value| queue.push(value));
        assert!((0..50_000).all(|_| queue.pop().is_some()));
    }
    assert_eq!(meter.calls(), 0);
}

#[test]
fn shrinking_gives_the_reserve_back_and_a_new_one_can_be_made() {
    let _alone = alone();
    let meter = Meter::start();
    let queue = Queue::with_capacity(1_000_000);
    queue.push(7_u64);
    let reserved = meter.bytes();
    queue.shrink_to_fit();
    // This must not bring the old reserve back.
    queue.prepare_thread();
    assert!(reserved > 8_000_000 && meter.bytes() < 128 << 10, "{reserved}, {}", meter.bytes());
    queue.reserve(1_000_000);
    let calls = meter.calls();
    (0..1_000_000).for_each(|value| queue.push(value));
    assert_eq!((meter.calls(), queue.pop()), (calls, Some(7)));
    drop(queue);
    assert_eq!(meter.bytes(), 0);
}

#[test]
fn a_backlog_beyond_the_reserve_is_freed_as_it_drains() {
    let _alone = alone();
    let meter = Meter::start();
    let queue = Queue::with_capacity(100);
    let reserved = meter.bytes();
    (0..500_000_u64).for_each(|value| queue.push(value));
    assert_eq!(std::iter::from_fn(|| queue.pop()).count(), 500_000);
    // It keeps its last ring and two spares, and a hazard may be on one more.
    at_most("after an overrun", meter.bytes() - reserved, 4 * (64 << 10));
}

#[test]
fn shrinking_frees_the_spares_of_a_prepared_queue() {
    let _alone = alone();
    let (meter, queue) = (Meter::new(), Queue::<[u8; 500]>::new());
    meter.during(|| (queue.prepare_thread(), queue.shrink_to_fit()));
    at_most("with no segment but the first", meter.bytes(), 16 << 10);
}

/// The bytes of a reserve for `capacity` values, and what each further prepared thread adds.
fn reserve_bytes<const SIZE: usize>(capacity: usize) -> (usize, usize) {
    let (meter, all_alive) = (Meter::new(), Barrier::new(5));
    let queue = meter.during(|| Queue::<[u8; SIZE]>::with_capacity(capacity));
    let alone = meter.bytes();
    on_threads(5, |_| _ = (meter.during(|| queue.prepare_thread()), all_alive.wait()));
    println!("{capacity} values of {SIZE}: {alone} bytes, {} with 6 threads", meter.bytes());
    (alone.cast_unsigned(), (meter.bytes() - alone).cast_unsigned() / 5)
}

#[test]
fn a_reserve_takes_four_times_its_values_and_a_mebibyte_a_thread() {
    let _alone = alone();
    const THREAD: usize = 1 << 20;
    for (values, (alone, each)) in [
        (1000 * 4096, reserve_bytes::<4096>(1000)),
        (500 * 20_000, reserve_bytes::<20_000>(500)),
        (100_000 * 24, reserve_bytes::<24>(100_000)),
    ] {
        assert!(alone <= 4 * values + 2 * THREAD && each <= THREAD, "{alone} and {each} bytes");
    }
}

#[test]
fn a_reserve_that_cannot_be_had_leaves_the_queue_as_it_was() {
    let _alone = alone();
    let meter = Meter::start();
    let queue = Queue::with_capacity(1000);
    queue.push(7_u64);
    assert_eq!(queue.try_reserve(usize::MAX), Err(TryReserveError::CapacityOverflow));
    let (before, asked) = (meter.bytes(), Cell::new(0));
    let allowing = |granted| {
        asked.set(0);
        with_hook(|| asked.replace(asked.get() + 1) < granted, || queue.try_reserve(100_000))
    };
    let needed = (0..).find(|granted| {
        let outcome = allowing(*granted);
        // Only the reserve's table of shelves can have grown.
        assert!(outcome.is_ok() || meter.bytes() - before < 8 << 10);
        assert!(matches!(outcome, Ok(()) | Err(TryReserveError::OutOfMemory)));
        outcome.is_ok()
    });
    assert!(needed > Some(50));
    let calls = meter.calls();
    (0..100_000).for_each(|value| queue.push(value));
    assert_eq!((meter.calls(), queue.pop()), (calls, Some(7)));
}

#[test]
fn a_bounded_queue_allocates_at_most_on_a_threads_first_call() {
    let _alone = alone();
    for capacity in [1, 100, 2000] {
        let (meter, queue) = (Meter::new(), BoundedQueue::new(capacity));
        let has_begun = std::sync::Barrier::new(6);
        on_threads(6, |id| {
            queue.pop();
            has_begun.wait();
            meter.during(|| (0..30_000).for_each(|_| _ = (queue.force_push(id), queue.pop())));
        });
        assert_eq!(meter.calls(), 0);
    }
}

/// Pushes and drains while the allocator refuses what `refuses` says, by number. Returns how many
/// allocations were asked for, and how many values came back.
fn push_short_of_memory(meter: &'static Meter, refuses: impl Fn(usize) -> bool) -> (usize, usize) {
    const VALUES: usize = 9000;
    let (census, asked) = (Census::new(VALUES), Cell::new(0));
    let mut accepted = Vec::with_capacity(VALUES);
    meter.during(|| {
        let queue = Queue::new();
        let allows = || !refuses(asked.replace(asked.get() + 1));
        with_hook(allows, || {
            for number in 0..VALUES {
                match queue.try_push(census.token(number)) {
                    Ok(()) => accepted.push(number),
                    Err(returned) => assert_eq!(returned.number, number),
                }
            }
        });
        assert_eq!(queue.len(), accepted.len());
        let pop = || queue.pop().map(|token| token.number);
        assert!(with_hook(|| false, || std::iter::from_fn(pop).eq(accepted.iter().copied())));
    });
    census.assert_each_dropped_once();
    assert_eq!(meter.bytes(), 0);
    (asked.get(), VALUES - accepted.len())
}

#[test]
fn the_queue_stays_whole_whichever_allocation_fails() {
    let _alone = alone();
    let meter = Meter::new();
    let (allocations, refused) = push_short_of_memory(meter, |_| false);
    assert!(allocations > 8 && refused == 0);
    let mut refused_once = 0;
    for failing in 0..allocations {
        refused_once += push_short_of_memory(meter, |nth| nth == failing).1;
        assert!(
            push_short_of_memory(meter, |nth| nth >= failing).1 > 0 || failing + 1 == allocations
        );
    }
    assert!(refused_once > 0);
}

#[test]
fn a_new_thread_can_pop_with_no_memory_to_be_had() {
    let _alone = alone();
    let queue = Queue::from_iter(0..10_000);
    on_threads(1, |_| {
        assert!(with_hook(|| false, || std::iter::from_fn(|| queue.pop()).eq(0..10_000)));
    });
}
