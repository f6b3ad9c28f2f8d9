//! Each queue replaces crossbeam's by a change of import: one program, compiled against both.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use wcq_unbounded::{BuildError, Builder, Queue};

fn has_queue_traits<Q: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Debug>() {}

/// `Send`, but neither `Sync`, `Debug` nor unwind-safe.
type Awkward = Box<dyn FnMut() + Send>;

macro_rules! unbounded_program {
    ($($path:ident)::+) => {{
        use $($path)::+ as Q;
        static SHARED: Q<u8> = Q::new();
        has_queue_traits::<Q<Awkward>>();
        let mut seen = Vec::new();
        SHARED.push(1);
        seen.push(format!("{:?}", (SHARED.len(), SHARED.is_empty(), SHARED.pop(), SHARED.pop())));
        let owner = String::from("a borrowed value");
        let mut queue = Q::default();
        owner.split(' ').for_each(|word| queue.push_mut(word));
        seen.push(format!("{:?}", (queue.pop_mut(), queue.len())));
        let moved = Box::new(queue);
        moved.push("moved");
        seen.extend(moved.into_iter().map(String::from));
        seen
    }};
}

macro_rules! bounded_program {
    ($($path:ident)::+) => {{
        use $($path)::+ as Q;
        has_queue_traits::<Q<Awkward>>();
        let mut queue = Q::new(3);
        let look = |queue: &Q<u8>| (queue.capacity(), queue.len(), queue.is_empty(), queue.is_full());
        let empty = (look(&queue), queue.pop(), queue.pop_mut());
        let filling = (queue.push(1), queue.push_mut(2), queue.force_push(3), look(&queue));
        let full = (queue.push(4), queue.push_mut(5), queue.force_push(6), look(&queue));
        (empty, filling, full, queue.pop_mut(), queue.into_iter().collect::<Vec<_>>())
    }};
}

#[test]
fn a_program_written_for_segqueue_sees_the_same() {
    assert_eq!(
        unbounded_program!(wcq_unbounded::Queue),
        unbounded_program!(crossbeam_queue::SegQueue)
    );
}

#[test]
fn a_program_written_for_arrayqueue_sees_the_same() {
    assert_eq!(
        bounded_program!(wcq_ring::BoundedQueue),
        bounded_program!(crossbeam_queue::ArrayQueue)
    );
}

#[test]
fn a_queue_collects_extends_and_iterates_in_order() {
    let mut queue: Queue<_> = (0..100).collect();
    queue.extend(100..5000);
    assert_eq!(format!("{queue:?}"), "Queue { .. }");
    let mut values = queue.into_iter();
    assert_eq!((values.next(), values.len()), (Some(0), 4999));
    assert!(values.eq(1..5000));
}

#[test]
fn a_bad_setting_is_named_in_the_error() {
    for bytes in [0, 4095, (1 << 30) + 1, usize::MAX] {
        let error = Builder::new().max_segment_bytes(bytes).build::<u8>().unwrap_err();
        assert_eq!(error, BuildError::MaxSegmentBytes(bytes));
        assert!(error.to_string().starts_with(&format!("max_segment_bytes is {bytes}, but")));
    }
    for bytes in [4096, 1 << 30] {
        assert!(Builder::new().max_segment_bytes(bytes).build::<u8>().is_ok());
    }
}

#[test]
#[should_panic = "capacity must be non-zero"]
fn a_bounded_queue_refuses_capacity_zero() {
    wcq_ring::BoundedQueue::<u8>::new(0);
}

#[test]
#[should_panic = "is over the limit"]
fn a_bounded_queue_refuses_an_absurd_capacity() {
    wcq_ring::BoundedQueue::<()>::new(usize::MAX);
}

#[test]
#[should_panic = "capacity overflow"]
fn a_reserve_refuses_an_absurd_capacity() {
    Queue::<u8>::with_capacity(usize::MAX);
}
