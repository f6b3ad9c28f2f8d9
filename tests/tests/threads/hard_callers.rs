//! Callers that have broken other queues: exiting threads, allocators, and crowds.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Barrier};
use std::thread;

use wcq_ring::BoundedQueue;
use wcq_tests::meter::{Metered, with_hook};
use wcq_tests::values::on_threads;
use wcq_unbounded::Queue;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

struct AtExit(Option<Box<dyn FnOnce()>>);

impl Drop for AtExit {
    fn drop(&mut self) {
        self.0.take().expect("dropped once")();
    }
}

/// Has a thread-local's destructor run `last`. The local is made by this call.
fn at_exit(last: impl FnOnce() + 'static) {
    thread_local!(static LOCAL: RefCell<Option<AtExit>> = const { RefCell::new(None) });
    LOCAL.set(Some(AtExit(Some(Box::new(last)))));
}

#[test]
fn thread_local_destructors_can_call_whichever_local_was_made_first() {
    // Whether the thread calls before it makes its local, and after.
    for (before, after) in [(false, false), (false, true), (true, false)] {
        let queues = Arc::new((Queue::new(), BoundedQueue::new(1000)));
        let calls = |queues: &(Queue<u32>, BoundedQueue<u32>)| {
            (0..100).for_each(|n| _ = (queues.0.push(n), queues.1.push(n).unwrap()));
            assert!((0..40).all(|_| queues.0.pop().and(queues.1.pop()).is_some()));
        };
        on_threads(4, |_| {
            before.then(|| calls(&queues));
            let held = queues.clone();
            at_exit(move || calls(&held));
            after.then(|| calls(&queues));
        });
        let left = if before || after { 480 } else { 240 };
        let (queue, bounded) = Arc::into_inner(queues).unwrap();
        assert_eq!((queue.into_iter().count(), bounded.into_iter().count()), (left, left));
    }
}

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
fn an_allocator_that_pushes_needs_no_guard_once_the_queue_has_been_used() {
    /// Returns how deeply the calls nested.
    fn push(queue: &Queue<u64>) -> u32 {
        let depth = Cell::new(0);
        let nested = || {
            depth.set(depth.get().max(push(queue)));
            true
        };
        with_hook(nested, || queue.push(0));
        depth.get() + 1
    }

    for first_call in [Queue::prepare_thread, |queue: &Queue<u64>| queue.push(0)] {
        let queue = Queue::new();
        first_call(&queue);
        assert_eq!(on_threads(1, |_| (0..100_000).map(|_| push(&queue)).max()), [Some(2)]);
        assert!(queue.len() > 100_000);
    }

    // The allocations of another queue's calls push too.
    for held in 1..=11 {
        let (log, other, depth) = (Queue::new(), Queue::new(), Cell::new(0));
        (0..held).for_each(|_| log.push(0));
        let note = || {
            depth.set(depth.get().max(push(&log)));
            true
        };
        with_hook(note, || (0..50_000).for_each(|value| other.push(value)));
        assert!(log.len() > 11 && depth.get() <= 2, "{held}: {depth:?}");
    }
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
fn a_queue_can_be_dropped_while_its_threads_are_exiting() {
    let value = Arc::new(());
    for round in 0..500 {
        let queue = Arc::new(Queue::new());
        let start = |_| {
            let (queue, value) = (queue.clone(), value.clone());
            thread::spawn(move || {
                (0..40).for_each(|_| queue.push(value.clone()));
                assert!(queue.pop().is_some());
                if round % 2 == 0 {
                    at_exit(move || queue.push(value));
                }
            })
        };
        let threads: Vec<_> = (0..4).map(start).collect();
        drop(queue);
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!(Arc::strong_count(&value), 1);
    }
}

#[test]
fn a_thread_outlives_any_number_of_queues_at_one_address() {
    for round in 0..10_000 {
        let queue = Queue::new();
        (round..round + 20).for_each(|value| queue.push(value));
        assert!(wcq_unbounded::raw::is_large(&queue));
        assert!(std::iter::from_fn(|| queue.pop()).eq(round..round + 20));
    }
}
