//! Batches whose iterators misbehave.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::panic::catch_unwind;

use wcq_tests::values::on_threads;
use wcq_unbounded::Queue;

#[test]
fn what_an_iterator_gave_before_it_panicked_is_queued() {
    for given in [0, 1, 63, 64, 65, 200] {
        let (small, large) = (Queue::new(), Queue::new());
        let values = || (0..).inspect(move |n| assert!(*n < given, "the iterator fails"));
        assert!(catch_unwind(|| small.push_batch(values())).is_err());
        assert!(catch_unwind(|| large.push_batch(values().map(|n| [n; 100]))).is_err());
        small.push(given);
        assert!(small.into_iter().eq(0..=given));
        assert!(large.into_iter().eq((0..given).map(|n| [n; 100])));
    }
}

#[test]
fn an_iterators_claimed_length_is_not_trusted() {
    struct Liar(std::ops::Range<u32>, usize);

    impl Iterator for Liar {
        type Item = u32;

        fn next(&mut self) -> Option<u32> {
            self.0.next()
        }

        fn size_hint(&self) -> (usize, Option<usize>) {
            (self.1, Some(self.1))
        }
    }

    for claimed in [0, 10, 1000, usize::MAX] {
        assert!(Queue::from_iter(Liar(0..100, claimed)).into_iter().eq(0..100));
    }
}

#[test]
fn an_iterator_can_use_the_queue_and_wait_for_threads_that_do() {
    let queue = Queue::new();
    queue.push_batch((0..200).inspect(|n| {
        queue.push_batch([1000 + n]);
        if n % 50 == 0 {
            on_threads(1, |_| queue.push(2000 + n / 50));
        }
    }));
    let values: Vec<_> = queue.into_iter().collect();
    let from = |source| values.iter().copied().filter(move |n| n / 1000 == source);
    assert!(from(0).eq(0..200) && from(1).eq(1000..1200) && from(2).eq(2000..2004));
}

#[test]
fn a_huge_max_reserves_only_for_what_is_there() {
    let (queue, mut values) = (Queue::new(), Vec::new());
    assert_eq!((queue.pop_batch(&mut values, usize::MAX), values.capacity()), (0, 0));
    queue.push_batch(0..3_u32);
    assert_eq!(queue.pop_batch(&mut values, 0), 0);
    assert_eq!(queue.pop_batch(&mut values, usize::MAX), 3);
    assert!(values.capacity() < 100);
}
