//! The queue with whichever features are on. CI also runs it with none, as `no_std` users build it.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use wcq_unbounded::Queue;

#[test]
fn threads_that_push_and_then_pop_get_every_value() {
    static QUEUE: Queue<Box<u64>> = Queue::new();
    let work = || {
        let burst = |first: u64| {
            QUEUE.push_batch((first..first + 100).map(Box::new));
            (first + 100..first + 500).for_each(|value| QUEUE.push(Box::new(value)));
            (0..500).map(|_| *QUEUE.pop().unwrap()).sum::<u64>()
        };
        (0..50_000).step_by(500).map(burst).sum::<u64>()
    };
    let sum: u64 = [work; 4].map(std::thread::spawn).map(|t| t.join().unwrap()).iter().sum();
    assert_eq!(sum, 4 * (0..50_000).sum::<u64>());
    assert_eq!((QUEUE.len(), QUEUE.is_empty()), (0, true));
}

#[test]
fn a_reserved_queue_keeps_its_order() {
    let queue = Queue::with_capacity(5000);
    (0..10_000).for_each(|value| queue.try_push(value).unwrap());
    queue.shrink_to_fit();
    assert!(queue.into_iter().eq(0..10_000));
}
