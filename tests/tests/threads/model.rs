//! Seeded runs of calls on one thread, beside a `VecDeque`.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::collections::VecDeque;

use fastrand::Rng;
use wcq_ring::raw::{self as ring, bounded_with_tuning};
use wcq_tests::values::on_threads;
use wcq_unbounded::raw::{self, Tuning};
use wcq_unbounded::{Builder, Queue};

fn some_queue(rng: &mut Rng) -> Queue<u64> {
    let builder = Builder::new().pauses(rng.bool()).cache_remap(rng.bool());
    let mut slots = [(); 3].map(|()| 2 << rng.u32(..5));
    slots.sort_unstable();
    let [first_slots, min_slots, max_slots] = slots;
    let mut tiny = Tuning { first_slots, min_slots, max_slots, ..Tuning::DEFAULT };
    tiny.ring.patience = rng.u16(..2);
    tiny.ring.ticket_limit = rng.u32(1..100);
    tiny.list.link = rng.u8(..3);
    match rng.u32(..4) {
        0 => Queue::new(),
        1 => builder.max_segment_bytes(4096 << rng.u32(..8)).build().unwrap(),
        _ => raw::with_tuning(tiny),
    }
}

/// Each run has a new thread, which borrows records at first.
#[test]
fn a_queue_behaves_as_a_vecdeque() {
    let run = |seed| {
        let mut rng = Rng::with_seed(seed);
        let (mut queue, mut model) = (some_queue(&mut rng), VecDeque::new());
        let mut push_share = 0.5;
        for _ in 0..1500 {
            let (value, count) = (rng.u64(..u64::MAX / 2), rng.usize(..150));
            match (rng.f32() < push_share, rng.u32(..100)) {
                (_, 0) => push_share = rng.f32(),
                (true, 1) => queue.reserve(count),
                (false, 1) => queue.shrink_to_fit(),
                (true, 2..=6) => {
                    queue.push_batch((value..).take(count));
                    model.extend((value..).take(count));
                }
                (false, 2..=6) => {
                    let mut popped = vec![value];
                    let expected: Vec<_> = model.drain(..count.min(model.len())).collect();
                    assert_eq!(queue.pop_batch(&mut popped, count), expected.len(), "seed {seed}");
                    assert_eq!((popped[0], &popped[1..]), (value, &expected[..]), "seed {seed}");
                }
                (true, how) => {
                    match how % 3 {
                        0 => queue.push(value),
                        1 => queue.push_mut(value),
                        _ => queue.try_push(value).unwrap(),
                    }
                    model.push_back(value);
                }
                (false, how) => {
                    let popped = if how % 2 == 0 { queue.pop() } else { queue.pop_mut() };
                    assert_eq!(popped, model.pop_front(), "seed {seed}");
                }
            }
            let size = (queue.len(), queue.is_empty());
            assert_eq!(size, (model.len(), model.is_empty()), "seed {seed}");
        }
        assert!(queue.into_iter().eq(model), "seed {seed}");
    };
    (0..200).for_each(|seed| _ = on_threads(1, |_| run(seed)));
}

#[test]
fn a_bounded_queue_behaves_as_a_capped_vecdeque_across_the_wrap() {
    for seed in 0..400 {
        let mut rng = Rng::with_seed(seed);
        let capacity = seed as usize % 40 + 1;
        let tuning = ring::Tuning { patience: rng.u16(..3), ..ring::Tuning::DEFAULT };
        let queue = bounded_with_tuning(capacity, rng.u64(1..10).wrapping_neg(), &tuning);
        let (mut model, mut push_share) = (VecDeque::new(), 0.5);
        for value in 0..2000 {
            let is_full = model.len() == capacity;
            match (rng.f32() < push_share, rng.u32(..50)) {
                (_, 0) => push_share = rng.f32(),
                (true, 1..=10) => {
                    let oldest = if is_full { model.pop_front() } else { None };
                    assert_eq!(queue.force_push(value), oldest, "seed {seed}");
                    model.push_back(value);
                }
                (true, _) => {
                    assert_eq!(queue.push(value).err(), is_full.then_some(value), "seed {seed}");
                    model.extend((!is_full).then_some(value));
                }
                (false, _) => assert_eq!(queue.pop(), model.pop_front(), "seed {seed}"),
            }
            let expected = (model.len(), model.is_empty(), model.len() == capacity);
            assert_eq!((queue.len(), queue.is_empty(), queue.is_full()), expected, "seed {seed}");
        }
        assert!(queue.into_iter().eq(model), "seed {seed}");
    }
}
