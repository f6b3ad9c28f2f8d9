//! The queues under loom: each ordering weaker than `SeqCst`, and the hand-over of values and of
//! freed memory.
//!
//! Loom reports a slot or a node whose accesses no ordering separates. It can overlook a read that
//! comes before another thread's read and write of the same word, so the writer is the model's own
//! thread, which runs first.

#![cfg(wcq_loom)]

use std::collections::BTreeSet;
use std::ptr::NonNull;
use std::sync::{Arc, Mutex};

use loom::cell::UnsafeCell;
use loom::thread;
use wcq_hazard::raw::{Debt, Garbage, Hazard, Protected, retire};
use wcq_ring::raw::{self as ring, bounded_with_tuning};
use wcq_sync::raw::atomic::{AtomicPtr, Ordering::SeqCst};
use wcq_sync::raw::{Guests, MAX_THREADS, Registry, Tally, exit_thread};
use wcq_tests::model::{model, model_both_ways};
use wcq_unbounded::Queue;
use wcq_unbounded::raw::{self, Tuning};

/// Two slots a segment. With no patience, every call takes the slow paths.
fn queue<T>(patience: u32) -> Arc<Queue<T>> {
    let mut tuning = Tuning { max_slots: 2, pauses: false, ..Tuning::DEFAULT.large() };
    (tuning.ring.patience, tuning.list.link, tuning.list.turn) = (patience, patience, patience);
    let queue = Arc::new(raw::with_tuning(tuning));
    queue.prepare_thread();
    queue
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

/// A pop empties its entry with a `Release` store, and a later lap's push fills that entry again.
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
        let queue = Arc::new(bounded_with_tuning(2, 0, &ring::Tuning::DEFAULT));
        queue.push(0).unwrap();
        let observer = spawn(&queue, |queue| queue.is_empty());
        queue.push(1).unwrap();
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

/// Each thread's count is a `Relaxed` load and a `Release` store.
#[test]
fn len_never_counts_a_push_without_the_pops_before_it() {
    let outcomes = Outcomes::new();
    model_both_ways(3, move || {
        let queue = queue(2);
        queue.push(0);
        let observer = spawn(&queue, Queue::len);
        assert_eq!(queue.pop(), Some(0));
        queue.push(1);
        outcomes.note(observer.join().unwrap());
        assert_eq!(queue.len(), 1);
    });
    outcomes.assert_are(0..=1);
}

#[test]
fn racing_pops_share_a_last_entry_and_a_recycled_segment() {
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
    struct Node(Debt, UnsafeCell<u32>);

    impl Protected for Node {
        fn debt(&self) -> &Debt {
            &self.0
        }
    }

    fn free(node: Garbage<Node>) {
        // SAFETY: the node lives as long as the model, and loom checks that this write races none.
        unsafe { node.0.as_ref().1.with_mut(|frees| *frees += 1) };
    }

    model(3, || {
        let node = Box::new(Node(Debt::new(0), UnsafeCell::new(0)));
        let address = NonNull::from(&*node);
        let shared =
            Arc::new((AtomicPtr::new(address.as_ptr()), [(); 2].map(|()| Hazard::default())));
        let readers = [0, 1].map(|id| {
            // SAFETY: each hazard has one thread, which reads only while it is protected.
            spawn(&shared, move |(source, hazards)| unsafe {
                if let Some(node) = hazards[id].protect(source, || (), free) {
                    assert_eq!(node.as_ref().1.with(|frees| *frees), 0);
                }
                hazards[id].set(None).into_iter().for_each(free);
            })
        });
        shared.0.swap(std::ptr::null_mut(), SeqCst);
        // SAFETY: it has just been unlinked.
        unsafe { retire(address, shared.1.iter()) }.into_iter().for_each(free);
        readers.into_iter().for_each(|reader| reader.join().unwrap());
        // SAFETY: no other thread is left.
        assert_eq!(node.1.with(|frees| unsafe { *frees }), 1);
    });
}

/// A spare's private part is plain memory, which passes from one borrower to the next.
#[test]
fn a_spare_record_is_handed_over_with_what_was_written_to_it() {
    let outcomes = Outcomes::new();
    model_both_ways(3, move || {
        let records = Arc::new(Registry::<Tally, UnsafeCell<usize>>::try_new(MAX_THREADS).unwrap());
        let count_use = |records: &Registry<Tally, UnsafeCell<usize>>| {
            // SAFETY: the record has one holder at a time, which is what loom checks.
            records.enter_exclusive().local().with_mut(|uses| unsafe { uses.replace(*uses + 1) })
        };
        count_use(&records);
        let other = spawn(&records, count_use);
        outcomes.note(count_use(&records) + other.join().unwrap());
    });
    // One of them made a new spare, or both used the first.
    outcomes.assert_are([1, 3]);
}

/// A pop frees its slot with a `Release` store, and the next push writes to that slot.
#[test]
fn a_small_queues_slot_passes_between_threads() {
    let outcomes = Outcomes::new();
    model_both_ways(3, move || {
        let queue = Arc::new(Queue::from_iter([0]));
        let consumer = spawn(&queue, Queue::pop);
        thread::yield_now();
        queue.push(1);
        let mut seen = Vec::from_iter(consumer.join().unwrap());
        outcomes.note(seen.len());
        seen.extend(drain(&queue));
        assert_eq!(seen, [0, 1]);
    });
    outcomes.assert_are([1]);
}

/// One thread's exit takes the queue back to its small form, while another pushes and pops.
#[test]
fn a_call_that_races_the_way_back_loses_nothing() {
    let outcomes = Outcomes::new();
    model(2, move || {
        let tuning = Tuning { max_slots: 2, small_values: 1, lease_patience: 0, ..Tuning::DEFAULT };
        let queue = Arc::new(raw::with_tuning(tuning));
        (0..2).for_each(|value| queue.push(value));
        assert_eq!(drain(&queue), [0, 1]);
        let other = spawn(&queue, |queue| {
            queue.push(2);
            queue.pop()
        });
        exit_thread();
        assert_eq!(other.join().unwrap(), Some(2));
        outcomes.note(raw::is_large(&queue).into());
    });
    outcomes.assert_are(0..=1);
}

/// A reader leaves with a `Release` store, after which what it read may be freed.
#[test]
fn what_a_reader_has_read_is_freed_only_afterwards() {
    let outcomes = Outcomes::new();
    model_both_ways(3, move || {
        let shared = std::rc::Rc::new((Guests::default(), UnsafeCell::new(0)));
        let has_entered = Arc::new(loom::sync::atomic::AtomicBool::new(false));
        let (entered, theirs) = (has_entered.clone(), shared.clone());
        let tidier = thread::spawn(move || {
            let is_free = entered.load(SeqCst) && theirs.0.admit().is_alone();
            // SAFETY: the reader has left, which is what loom checks.
            is_free.then(|| theirs.1.with_mut(|cell| unsafe { *cell = 1 })).is_some()
        });
        shared.0.read(|_| {
            has_entered.store(true, SeqCst);
            // SAFETY: as above.
            assert_eq!(shared.1.with(|cell| unsafe { *cell }), 0);
        });
        outcomes.note(tidier.join().unwrap().into());
    });
    outcomes.assert_are(0..=1);
}
