//! Real threads, with every value's drop counted.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use wcq_ring::BoundedQueue;
use wcq_ring::raw::{self as ring, bounded_with_tuning};
use wcq_tests::values::{Census, OrderCheck, Token, on_threads};
use wcq_unbounded::Queue;
use wcq_unbounded::raw::{self, Tuning};

const SIDES: [(usize, usize); 4] = [(1, 1), (4, 1), (1, 4), (4, 4)];

/// Every call goes through a request, and helps.
const SLOW_RING: ring::Tuning = ring::Tuning { patience: 0, ..ring::Tuning::DEFAULT };

/// The default; one whose ring keeps growing and being replaced, with every record borrowed; two slots
/// a segment; and two slots with every call on the slow paths.
fn tunings() -> [Tuning; 4] {
    let restless =
        Tuning { first_slots: 2, min_slots: 2, borrowed_calls: u16::MAX, ..Tuning::DEFAULT };
    let tiny = Tuning { first_slots: 2, min_slots: 2, max_slots: 2, ..Tuning::DEFAULT };
    let mut slow = Tuning { ring: SLOW_RING, ..tiny };
    (slow.list.link, slow.list.turn) = (0, 0);
    [Tuning::DEFAULT, restless, tiny, slow]
}

/// Streams the census's values, until all but `left` have been popped.
fn stream<'a>(
    (census, total): (&'a Census, usize),
    (producers, consumers): (usize, usize),
    left: usize,
    push_all: impl Fn(&mut dyn Iterator<Item = Token<'a>>) + Sync,
    pop_some: impl Fn(&mut Vec<Token<'a>>) + Sync,
) {
    let (each, popped) = (total / producers, AtomicUsize::new(0));
    on_threads(producers + consumers, |id| {
        if id < producers {
            return push_all(&mut (id * each..(id + 1) * each).map(|number| census.token(number)));
        }
        let (mut order, mut tokens) = (OrderCheck::new(producers, each), Vec::new());
        while popped.fetch_add(tokens.len(), SeqCst) + tokens.len() < total - left {
            tokens.clear();
            pop_some(&mut tokens);
            tokens.iter().for_each(|token| order.see(token.number));
            if tokens.is_empty() {
                thread::yield_now();
            }
        }
    });
}

#[test]
fn streams_keep_their_order_and_the_queue_drops_what_is_left() {
    for (tuning, total) in tunings().into_iter().zip([400_000, 40_000, 20_000, 20_000]) {
        for (sides, batches) in SIDES.into_iter().flat_map(|sides| [(sides, false), (sides, true)])
        {
            let census = Census::new(total);
            let queue = raw::with_tuning(tuning);
            stream(
                (&census, total),
                sides,
                5000,
                |all| if batches { queue.push_batch(all) } else { all.for_each(|t| queue.push(t)) },
                |into| {
                    if batches { _ = queue.pop_batch(into, 50) } else { into.extend(queue.pop()) }
                },
            );
            assert!(!queue.is_empty());
            assert_eq!(queue.len(), total - census.dropped());
            drop(queue);
            census.assert_each_dropped_once();
        }
    }
}

#[test]
fn bounded_streams_keep_their_order_across_the_wrap() {
    for (capacity, tuning) in [(1, SLOW_RING), (3, ring::Tuning::DEFAULT), (100, SLOW_RING)] {
        for sides in SIDES {
            let census = Census::new(20_000);
            let queue = bounded_with_tuning(capacity, u64::MAX - 50, &tuning);
            let push = |mut token| {
                while let Err(refused) = queue.push(token) {
                    token = refused;
                    thread::yield_now();
                }
            };
            let push_all = |all: &mut dyn Iterator<Item = _>| all.for_each(push);
            stream((&census, 20_000), sides, 1, push_all, |into| into.extend(queue.pop()));
            drop(queue);
            census.assert_each_dropped_once();
        }
    }
}

#[test]
fn a_thread_that_has_pushed_never_finds_the_queue_empty() {
    for (tuning, rounds) in tunings().into_iter().zip([200_000, 10_000, 10_000, 10_000]) {
        let queue = raw::with_tuning(tuning);
        on_threads(4, |id| {
            for _ in 0..rounds {
                queue.push(id);
                assert!(!queue.is_empty());
                assert!(queue.len() <= 8, "more than the values held and the pops in flight");
                assert!(queue.pop().is_some());
            }
        });
        assert_eq!((queue.len(), queue.pop()), (0, None));
    }
}

#[test]
fn forced_pushes_return_or_keep_each_value_once() {
    let census = Census::new(80_000);
    let queue = BoundedQueue::new(5);
    on_threads(4, |id| {
        let mut order = OrderCheck::new(4, 20_000);
        for number in id * 20_000..(id + 1) * 20_000 {
            if let Some(oldest) = queue.force_push(census.token(number)) {
                order.see(oldest.number);
            }
        }
    });
    assert_eq!((queue.len(), census.dropped()), (5, 80_000 - 5));
    drop(queue);
    census.assert_each_dropped_once();
}

#[test]
fn a_reserve_can_come_and_go_under_traffic() {
    let census = Census::new(60_000);
    let queue = Queue::new();
    on_threads(3, |id| {
        for number in id * 20_000..(id + 1) * 20_000 {
            queue.push(census.token(number));
            match number % 1000 {
                0 => queue.reserve(500),
                500 => queue.shrink_to_fit(),
                _ => assert!(queue.pop().is_some()),
            }
        }
    });
    drop(queue);
    census.assert_each_dropped_once();
}
