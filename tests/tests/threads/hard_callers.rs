//! Callers that have broken other queues: allocators and crowds.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::{Cell, RefCell};
use std::sync::Barrier;
use std::thread;

use wcq_ring::BoundedQueue;
use wcq_tests::meter::{Metered, with_free_hook, with_hook};
use wcq_tests::values::on_threads;
use wcq_unbounded::{Builder, Queue};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

#[test]
fn the_allocator_can_push_while_the_queue_is_allocating() {
    on_threads(1, |_| {
        let (queue, nested) = (Queue::new(), Cell::new(0));
        let push_from_within = || {
            queue.push(Err(nested.replace(nested.get() + 1)));
            true
        };
        with_hook(push_from_within, || (0..100_000).for_each(|number| queue.push(Ok(number))));
        let (outer, inner): (Vec<_>, Vec<_>) = queue.into_iter().partition(Result::is_ok);
        assert!(nested.get() > 20);
        assert!(outer.into_iter().eq((0..100_000).map(Ok)));
        assert!(inner.into_iter().eq((0..nested.get()).map(Err)));
    });
}

#[test]
fn the_allocator_can_pop_while_the_queue_is_allocating_or_freeing() {
    on_threads(1, |_| {
        let (queue, next) = (Queue::new(), Cell::new(0));
        let seen = [0; 3].map(Cell::new);
        // A nested pop can come after the pop that it interrupts has taken its value.
        let popped = RefCell::new(Vec::with_capacity(100_000));
        let pop = |from: usize| {
            let Some(value) = queue.pop() else { return false };
            assert!(value >= seen[from].replace(value + 1), "{value} is out of order");
            popped.borrow_mut().push(value);
            true
        };
        let bursts = || {
            for size in [20, 300, 20_000, 20].into_iter().cycle().take(16) {
                (0..size).for_each(|_| queue.push(next.replace(next.get() + 1)));
                while pop(0) {}
            }
        };
        with_hook(|| (pop(1), true).1, || with_free_hook(|| _ = pop(2), bursts));
        assert!(seen.iter().all(|last| last.get() > 0), "a hook never got a value");
        popped.borrow_mut().sort_unstable();
        assert!(popped.take().into_iter().eq(0..next.get()));
    });
}

#[test]
fn the_allocator_can_push_while_the_queue_is_freeing() {
    on_threads(1, |_| {
        let (queue, nested) = (Queue::from_iter((0..100_000).map(Ok)), Cell::new(0));
        let mut popped = Vec::with_capacity(101_000);
        let push_from_within = || {
            (0..10).for_each(|_| queue.push(Err(nested.replace(nested.get() + 1))));
        };
        with_free_hook(push_from_within, || popped.extend(std::iter::from_fn(|| queue.pop())));
        popped.extend(queue);
        assert!(nested.get() > 100);
        assert!(popped.into_iter().eq((0..100_000).map(Ok).chain((0..nested.get()).map(Err))));
    });
}

/// Pushes with an allocator that does the same, with no guard. Returns how deeply the calls nested.
fn push_unguarded(queue: &Queue<u64>, levels_left: u32) -> u32 {
    let depth = Cell::new(0);
    let nested = || {
        depth.set(depth.get().max(if levels_left > 0 {
            push_unguarded(queue, levels_left - 1)
        } else {
            0
        }));
        true
    };
    with_hook(nested, || queue.push(0));
    depth.get() + 1
}

#[test]
fn an_allocator_that_pushes_needs_no_guard_once_the_queue_is_prepared() {
    let queue = Queue::new();
    queue.prepare_thread();
    let deepest = on_threads(1, |_| (0..100_000).map(|_| push_unguarded(&queue, 8)).max());
    assert_eq!(deepest, [Some(2)]);
    assert!(queue.len() > 100_000);
}

#[test]
fn an_allocator_that_pushes_needs_no_guard_inside_the_calls_of_another_queue() {
    let (log, depth) = (Queue::new(), Cell::new(0));
    let other = Builder::new().max_segment_bytes(4096).build().unwrap();
    log.prepare_thread();
    let note = || {
        depth.set(depth.get().max(push_unguarded(&log, 8)));
        true
    };
    with_hook(note, || (0..500_000_u64).for_each(|value| other.push(value)));
    assert!(log.len() > 1000 && depth.get() <= 2, "{} values, {depth:?} deep", log.len());
}

#[test]
fn thousands_of_live_threads_can_share_a_queue() {
    const THREADS: usize = 2500;
    let (queue, bounded) = (Queue::new(), BoundedQueue::new(THREADS));
    let all_alive = Barrier::new(THREADS);
    let work = |id: usize| {
        (0..4).for_each(|_| queue.push(id));
        bounded.push(id).unwrap();
        all_alive.wait();
        (0..4).map(|_| queue.pop().unwrap()).sum::<usize>() + bounded.pop().unwrap()
    };
    let sum: usize = thread::scope(|scope| {
        let small = || thread::Builder::new().stack_size(128 << 10);
        let start = |id| small().spawn_scoped(scope, move || work(id)).unwrap();
        let threads: Vec<_> = (0..THREADS).map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    assert_eq!(sum, 5 * (0..THREADS).sum::<usize>());
    assert!(queue.is_empty() && bounded.is_empty());
}

#[test]
fn a_thread_outlives_any_number_of_queues_at_one_address() {
    for round in 0..10_000 {
        let queue = Queue::new();
        (round..round + 20).for_each(|value| queue.push(value));
        assert!(std::iter::from_fn(|| queue.pop()).eq(round..round + 20));
    }
}
