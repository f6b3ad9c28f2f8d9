//! The queues under loom: each ordering weaker than `SeqCst`, and the hand-over of values and of
//! freed memory.
//!
//! Loom reports a slot or a node whose accesses no ordering separates. It can overlook a read that
//! comes before another thread's read and write of the same word, so the writer is the model's own
//! thread, which runs first.

#![cfg(wcq_loom)]

use std::collections::BTreeSet;
use std::ptr::{self, NonNull};
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use loom::cell::UnsafeCell;
use loom::thread;
use wcq_hazard::raw::{Block, Hazard, Members, Outermost, Tally, exit_thread, retire};
use wcq_ring::BoundedQueue;
use wcq_ring::raw::{self as ring, Got, Ring, Shape, Try, bounded_with_tuning};
use wcq_sync::raw::atomic::{AtomicPtr, Ordering::SeqCst};
use wcq_tests::model::{model, model_both_ways};
use wcq_unbounded::Queue;
use wcq_unbounded::raw::{self, Tuning};

/// Two slots a segment. With no patience, every call takes the slow paths.
fn queue<T>(patience: u8) -> Arc<Queue<T>> {
    let mut tuning = Tuning { borrowed_calls: 0, max_slots: 2, pauses: false, ..Tuning::DEFAULT };
    (tuning.ring.patience, tuning.list.link, tuning.list.turn) =
        (patience.into(), patience, patience);
    // Loom makes the pool of records on first use, which must not be part of the race.
    drop(Members::new().enter(Outermost::begin(), 0));
    Arc::new(raw::with_tuning(tuning))
}

fn spawn<S: 'static, R: 'static>(
    shared: &Arc<S>,
    body: impl FnOnce(&S) -> R + 'static,
) -> thread::JoinHandle<R> {
    let shared = shared.clone();
    thread::spawn(move || body(&shared))
}

fn drain<T>(queue: &Queue<T>) -> Vec<T> {
    std::iter::from_fn(|| queue.pop()).collect()
}

/// The distinct results of a model's runs.
#[derive(Clone, Copy)]
struct Outcomes(&'static Mutex<BTreeSet<usize>>);

impl Outcomes {
    fn new() -> Self {
        Self(Box::leak(Box::default()))
    }

    fn note(self, outcome: usize) {
        self.0.lock().unwrap().insert(outcome);
    }

    fn assert_are(self, expected: impl IntoIterator<Item = usize>) {
        assert_eq!(*self.0.lock().unwrap(), expected.into_iter().collect());
    }
}

#[test]
fn what_was_written_before_a_push_is_seen_after_its_pop() {
    for patience in [0, 2] {
        let outcomes = Outcomes::new();
        model_both_ways(2, move || {
            let queue = queue::<Box<UnsafeCell<u32>>>(patience);
            // SAFETY: the cell is this thread's once it is popped, which is what loom checks.
            let read = |cell: Box<UnsafeCell<u32>>| cell.with_mut(|number| unsafe { *number });
            let consumer = spawn(&queue, move |queue| {
                Vec::from_iter((0..3).filter_map(|_| queue.pop()).map(read))
            });
            // The third value is a last entry.
            (0..3).for_each(|number| queue.push(Box::new(UnsafeCell::new(number))));
            let mut seen = consumer.join().unwrap();
            outcomes.note(seen.len());
            seen.extend(drain(&queue).into_iter().map(read));
            assert_eq!(seen, [0, 1, 2]);
        });
        outcomes.assert_are(0..=3);
    }
}

/// A pop reads its slot and then empties its entry with a `Release` store. Nothing else orders that
/// read before the write of the next lap's push.
#[test]
fn a_slot_passes_from_its_pop_to_the_next_laps_push() {
    fn put(ring: &Ring, value: u8) -> bool {
        // SAFETY: the ring was made for single bytes.
        match unsafe { ring.try_put(&[value][..]) } {
            Try::Done => true,
            // SAFETY: as above.
            Try::Missed(Some(ticket)) => unsafe { ring.resume_put(ticket, &[value][..]) },
            Try::Missed(None) => false,
        }
    }

    fn get(ring: &Ring) -> Option<u8> {
        let mut room = [0];
        // SAFETY: as above.
        matches!(unsafe { ring.try_get(&mut room[..]) }, Got::Value(_)).then_some(room[0])
    }

    for is_batch in [false, true] {
        let outcomes = Outcomes::new();
        model_both_ways(3, move || {
            let shape = Shape { entries: 2, value_bytes: 1, apart: 0 };
            let mut storage = vec![0_u64; Ring::bytes(shape).div_ceil(8)];
            let start = NonNull::from(&mut storage[..]).cast();
            // SAFETY: the storage fits, and outlives the ring.
            let ring = Arc::new(unsafe { Ring::new(start, shape, &ring::Tuning::DEFAULT) });
            assert!(put(&ring, 0) && put(&ring, 1));
            let producer = spawn(&ring, move |ring| match is_batch {
                // SAFETY: as above.
                true => unsafe { ring.try_put_batch(&[2_u8][..]) == 1 },
                false => put(ring, 2),
            });
            assert_eq!(get(&ring), Some(0));
            let is_reused = producer.join().unwrap();
            outcomes.note(is_reused.into());
            assert_eq!([get(&ring), get(&ring)], [Some(1), is_reused.then_some(2)]);
        });
        outcomes.assert_are(0..=1);
    }
}

#[test]
fn entries_and_slots_are_reused_a_lap_later() {
    model_both_ways(2, || {
        let queue = queue(2);
        queue.push(0);
        let consumer = spawn(&queue, |queue| queue.pop());
        let mut seen = Vec::new();
        for value in 1..=5 {
            queue.push(value);
            seen.extend(queue.pop());
        }
        assert!(seen.is_sorted());
        seen.extend(consumer.join().unwrap());
        seen.sort_unstable();
        assert_eq!(seen, [0, 1, 2, 3, 4, 5]);
    });
}

/// `is_empty` reads an entry and then Head. If it finds the entry emptied and Head where it was, it
/// takes the ticket for a hole, and answers by a reading of Tail that is out of date.
#[test]
fn an_emptied_entry_is_seen_only_after_the_draw_that_took_it() {
    model_both_ways(3, || {
        let queue = queue(2);
        queue.push(0);
        let observer = spawn(&queue, |queue| queue.is_empty());
        queue.push(1);
        assert_eq!(queue.pop(), Some(0));
        assert!(!observer.join().unwrap(), "the queue was never empty");
    });
}

#[test]
fn a_bounded_queues_one_slot_passes_between_threads() {
    for patience in [0, 2] {
        let outcomes = Outcomes::new();
        model_both_ways(2, move || {
            let tuning = ring::Tuning { patience, ..ring::Tuning::DEFAULT };
            let queue = Arc::new(bounded_with_tuning(1, 0, &tuning));
            let consumer =
                spawn(&queue, |queue| Vec::from_iter((0..2).filter_map(|_| queue.pop())));
            // The yield lets a pop free the slot before the second push.
            let accepted = (0..2).filter(|value| queue.push(*value).is_ok());
            let pushed = Vec::from_iter(accepted.inspect(|_| thread::yield_now()));
            let mut seen = consumer.join().unwrap();
            outcomes.note(pushed.len());
            seen.extend(queue.pop());
            assert_eq!(seen, pushed);
        });
        outcomes.assert_are(1..=2);
    }
}

/// Otherwise a look could follow the hint to a cell that still seems empty.
#[test]
fn a_hint_is_seen_only_after_the_exchanges_before_it() {
    model_both_ways(2, || {
        let queue = Arc::new(BoundedQueue::new(2).with_pauses(false));
        queue.push(0).unwrap();
        let observer = spawn(&queue, |queue| queue.is_empty());
        queue.push(1).unwrap();
        assert_eq!(queue.pop(), Some(0));
        assert!(!observer.join().unwrap(), "the queue was never empty");
    });
}

/// A call inside another takes a spare hand. With a standby each, no record passes between the threads.
#[test]
fn a_spare_hand_passes_its_slot_from_a_pop_to_a_push() {
    fn nested<R>(queue: &BoundedQueue<u8>, call: impl FnOnce() -> R) -> R {
        queue.prepare_thread();
        let _outer = Outermost::begin();
        call()
    }

    model_both_ways(1, || {
        let queue = Arc::new(BoundedQueue::new(2).with_pauses(false));
        queue.push(0).unwrap();
        let producer = spawn(&queue, |queue| nested(queue, || queue.push(1).unwrap()));
        assert_eq!(nested(&queue, || queue.pop()), Some(0));
        producer.join().unwrap();
        assert_eq!(queue.pop(), Some(1));
    });
}

/// Each thread's count is a `Relaxed` load and a `Release` store.
#[test]
fn len_never_counts_a_push_without_the_pops_before_it() {
    let outcomes = Outcomes::new();
    model_both_ways(3, move || {
        let queue = queue(2);
        // A record's first count at each end takes a cell, by a compare-and-swap.
        queue.push(0);
        assert_eq!(queue.pop(), Some(0));
        queue.push(0);
        let observer = spawn(&queue, Queue::len);
        assert_eq!(queue.pop(), Some(0));
        queue.push(1);
        outcomes.note(observer.join().unwrap());
        assert_eq!(queue.len(), 1);
    });
    outcomes.assert_are(0..=1);
}

/// The first push is counted by the store that has the list keep its segment.
#[test]
fn a_push_that_len_counts_can_be_popped() {
    let outcomes = Outcomes::new();
    model_both_ways(3, move || {
        let queue = queue(2);
        let consumer = spawn(&queue, |queue| {
            let len = queue.len();
            assert!(len == 0 || queue.pop() == Some(7));
            len
        });
        queue.push(7);
        outcomes.note(consumer.join().unwrap());
    });
    outcomes.assert_are(0..=1);
}

#[test]
fn racing_pops_share_a_last_entry_while_segments_come_and_go() {
    model(2, || {
        let queue = queue(2);
        (0..4).for_each(|value| queue.push(value));
        assert_eq!(queue.pop(), Some(0));
        let other = spawn(&queue, |queue| [queue.pop(), queue.pop()]);
        let mut seen = Vec::from_iter(queue.pop());
        (4..8).for_each(|value| queue.push(value));
        seen.extend(other.join().unwrap().into_iter().flatten());
        seen.extend(drain(&queue));
        seen.sort_unstable();
        assert_eq!(seen, [1, 2, 3, 4, 5, 6, 7]);
    });
}

#[test]
fn threads_that_push_and_then_pop_each_get_a_value() {
    for patience in [0, 2] {
        model(2, move || {
            let queue = queue(patience);
            let pair = |queue: &Queue<u32>, value| {
                queue.push(value);
                assert!(!queue.is_empty());
                queue.pop().unwrap()
            };
            let other = spawn(&queue, move |queue| pair(queue, 1));
            assert_eq!(pair(&queue, 2) + other.join().unwrap(), 3);
        });
    }
}

#[test]
fn batches_hand_their_values_over() {
    let outcomes = Outcomes::new();
    model_both_ways(2, move || {
        let queue = queue(2);
        let consumer = spawn(&queue, |queue| {
            let mut seen = Vec::new();
            queue.pop_batch(&mut seen, 4);
            seen
        });
        queue.push_batch(0..4);
        let mut seen = consumer.join().unwrap();
        outcomes.note(seen.len());
        queue.pop_batch(&mut seen, 4);
        assert_eq!(seen, [0, 1, 2, 3]);
    });
    outcomes.assert_are(0..=4);
}

#[test]
fn a_node_is_freed_once_and_only_after_its_readers_are_done() {
    /// Loom checks that this write races no read.
    fn free(frees: &UnsafeCell<u32>, garbage: Option<Block>) {
        if garbage.is_some() {
            // SAFETY: whoever gets the block has the node to itself.
            frees.with_mut(|frees| unsafe { *frees += 1 });
        }
    }

    model(3, || {
        let node = Block::allocate(64).unwrap().into_reachable(0);
        let hazards = [(); 2].map(|()| Hazard::default());
        let shared = Rc::new((AtomicPtr::new(node.as_ptr()), hazards, UnsafeCell::new(0)));
        let readers = [0, 1].map(|id| {
            let shared = shared.clone();
            thread::spawn(move || {
                let (source, hazards, frees) = &*shared;
                if hazards[id].protect(source, |garbage| free(frees, garbage)).is_some() {
                    // SAFETY: the node is protected.
                    assert_eq!(frees.with(|frees| unsafe { *frees }), 0);
                }
                free(frees, hazards[id].clear());
            })
        });
        let (source, hazards, frees) = &*shared;
        source.swap(ptr::null_mut(), SeqCst);
        // SAFETY: it has just been unlinked.
        free(frees, unsafe { retire(node, hazards.iter()) });
        readers.into_iter().for_each(|reader| reader.join().unwrap());
        // SAFETY: no other thread is left.
        assert_eq!(frees.with(|frees| unsafe { *frees }), 1);
    });
}

/// A record's private part is plain memory, which passes from one borrower to the next.
#[test]
fn a_borrowed_record_is_handed_over_with_what_was_written_to_it() {
    let outcomes = Outcomes::new();
    model_both_ways(3, move || {
        let shared = Rc::new((Members::new(), [0; 2].map(UnsafeCell::new)));
        let count_use = move || {
            let hold = shared.0.enter(None, 0);
            // SAFETY: the record has one holder at a time, which is what loom checks.
            shared.1[hold.held().id().0 as usize]
                .with_mut(|uses| unsafe { uses.replace(*uses + 1) })
        };
        count_use();
        let other = thread::spawn(count_use.clone());
        outcomes.note(count_use() + other.join().unwrap());
    });
    // One of them took a second record, or both used the first.
    outcomes.assert_are([1, 3]);
}

/// The owner of a tally's cell reads it by a `Relaxed` load, also when another thread wrote it last.
#[test]
fn a_count_passes_with_its_record_to_the_next_thread() {
    let outcomes = Outcomes::new();
    model_both_ways(3, move || {
        let shared = Arc::new((Members::new(), Tally::default()));
        let count = |(members, tally): &(Members, Tally)| {
            let hold = members.enter(Outermost::begin(), 0);
            tally.add(hold.held(), 1);
            hold.held().id()
        };
        let first = count(&shared);
        let next = spawn(&shared, count);
        count(&shared);
        exit_thread();
        outcomes.note((next.join().unwrap() == first).into());
        assert_eq!(shared.1.calls().wrapped(), 3);
    });
    outcomes.assert_are(0..=1);
}
