//! The bounded queue with whichever features are on. CI also runs it with none, as `no_std` users
//! build it.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use wcq_ring::BoundedQueue;

#[test]
fn threads_with_a_slot_each_never_find_it_full_or_empty() {
    let queue = BoundedQueue::new(4);
    let pair = |value| queue.push(Box::new(value)).ok().and_then(|()| queue.pop());
    let work = || (0..50_000).map(|value| *pair(value).unwrap()).sum::<u64>();
    let sums = std::thread::scope(|scope| [work; 4].map(|w| scope.spawn(w)).map(|t| t.join()));
    assert_eq!(sums.map(Result::unwrap).iter().sum::<u64>(), 4 * (0..50_000).sum::<u64>());
}

#[test]
fn every_capacity_is_held_exactly() {
    for capacity in (1..70).chain([1000, 1024, 1025]) {
        let queue = BoundedQueue::new(capacity);
        assert_eq!((0..).take_while(|value| queue.push(*value).is_ok()).count(), capacity);
        assert_eq!(queue.force_push(capacity), Some(0));
        assert!(queue.into_iter().eq(1..=capacity));
    }
}
