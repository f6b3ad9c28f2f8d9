//! `ConcurrentQueue`, beside the crate that it replaces and under threads.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::Cell;
use std::marker::PhantomPinned;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use wcq_ring::BoundedQueue;
use wcq_unbounded::concurrent::{self as ours, ConcurrentQueue, PopError};
use wcq_unbounded::raw::{self, Tuning};

/// The texts of the outcomes of seeded calls.
macro_rules! program {
    ($module:ident, $capacity:expr, $seed:expr) => {{
        use $module::*;
        let queue: ConcurrentQueue<u32> =
            $capacity.map_or_else(ConcurrentQueue::unbounded, ConcurrentQueue::bounded);
        let mut rng = Rng::with_seed($seed);
        let pushed = |e: PushError<u32>| {
            format!("{e} {e:?} {} {} {}", e.is_full(), e.is_closed(), e.into_inner())
        };
        let forced = |e: ForcePushError<u32>| format!("{e} {e:?} {}", e.into_inner());
        let popped = |e: PopError| format!("{e} {e:?} {} {}", e.is_empty(), e.is_closed());
        Vec::from_iter((0..400).map(|value| match rng.u32(..300) {
            0 => format!("{}", queue.close()),
            1..4 => {
                format!("{:?} {:?}", queue.try_iter().clone(), Vec::from_iter(queue.try_iter()))
            }
            4..130 => format!("{:?}", queue.push(value).map_err(pushed)),
            130..160 => format!("{:?}", queue.force_push(value).map_err(forced)),
            160..260 => format!("{:?}", queue.pop().map_err(popped)),
            _ => format!("{queue:?} {} {}", queue.is_empty(), queue.is_full()),
        }))
    }};
}

#[test]
fn a_concurrent_queue_program_sees_the_same() {
    for capacity in [None, Some(1), Some(2), Some(15), Some(16), Some(40), Some(1025)] {
        for seed in 0..30 {
            assert_eq!(program!(ours, capacity, seed), program!(concurrent_queue, capacity, seed));
        }
    }
}

#[test]
fn each_side_of_the_change_of_form_holds_exactly_its_capacity() {
    for capacity in [1023, 1024, 1025] {
        let (queue, fixed) = (ConcurrentQueue::bounded(capacity), BoundedQueue::new(capacity));
        for value in 0..3 * capacity {
            let oldest = value.checked_sub(capacity);
            assert_eq!((queue.force_push(value), fixed.force_push(value)), (Ok(oldest), oldest));
            assert_eq!([queue.len(), fixed.len()], [capacity.min(value + 1); 2]);
        }
        assert!(queue.push(0).unwrap_err().is_full() && fixed.push(0).is_err());
        assert!(queue.try_iter().eq(2 * capacity..3 * capacity));
        assert!(fixed.into_iter().eq(2 * capacity..3 * capacity));
    }
}

#[test]
#[should_panic = "capacity must be positive"]
fn a_capacity_of_zero_is_refused() {
    ConcurrentQueue::<u8>::bounded(0);
}

#[test]
fn a_huge_capacity_costs_nothing() {
    let queue = ConcurrentQueue::bounded(usize::MAX);
    (0..100).for_each(|value| queue.push(value).unwrap());
    assert_eq!((queue.len(), queue.is_full(), queue.capacity()), (100, false, Some(usize::MAX)));
}

/// On cells, and as a large queue is. With one try, a push draws its permit after one collision.
fn each_way(capacity: usize) -> [ConcurrentQueue<u64>; 3] {
    let with =
        |permit_tries| raw::with_permits(capacity, Tuning { permit_tries, ..Tuning::DEFAULT });
    [ConcurrentQueue::bounded(capacity), with(1), with(32)]
}

#[test]
fn threads_that_stay_within_the_capacity_never_find_it_full() {
    for queue in [4, 16].into_iter().flat_map(each_way) {
        let each = queue.capacity().unwrap() / 4;
        let work = || {
            for _ in 0..5000 {
                (0..each).for_each(|_| queue.push(0).unwrap());
                (0..each).for_each(|_| assert_eq!(queue.pop(), Ok(0)));
            }
        };
        thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(work)));
        assert_eq!((0..).take_while(|value| queue.push(*value).is_ok()).count(), 4 * each);
    }
}

/// As a work-stealing executor fills its own queue.
#[test]
fn a_lone_producer_can_rely_on_the_room_that_len_leaves() {
    for queue in [3, 64].into_iter().flat_map(each_way) {
        thread::scope(|scope| {
            (0..2).for_each(|_| _ = scope.spawn(|| while queue.pop() != Err(PopError::Closed) {}));
            let fill = |_| (queue.len()..queue.capacity().unwrap()).all(|_| queue.push(0).is_ok());
            let has_fitted = (0..100_000).all(fill);
            queue.close();
            assert!(has_fitted);
        });
    }
}

#[test]
fn forced_pushes_displace_or_deliver_each_value_once() {
    for queue in [1, 20].into_iter().flat_map(each_way) {
        let sum = AtomicU64::new(0);
        let count = |value| _ = sum.fetch_add(value, SeqCst);
        thread::scope(|scope| {
            scope.spawn(|| (0..20_000).flat_map(|_| queue.pop()).for_each(count));
            for _ in 0..2 {
                scope.spawn(|| {
                    (1..=10_000)
                        .filter_map(|value| queue.force_push(value).unwrap())
                        .for_each(count)
                });
            }
        });
        queue.try_iter().for_each(count);
        assert_eq!(sum.into_inner(), 10_000 * 10_001);
    }
}

/// This is checked by compiling.
const _: () = {
    type Awkward = (Cell<u8>, &'static mut u8, PhantomPinned);
    const fn shareable<T: Send + Sync + UnwindSafe + RefUnwindSafe + std::fmt::Debug>() {}
    const fn unpin<T: Unpin>() {}
    shareable::<ConcurrentQueue<Awkward>>();
    unpin::<ConcurrentQueue<u8>>();
    unpin::<wcq_ring::BoundedQueue<Awkward>>();
};
