//! Threads that exit: each gives its record back, and leaves nothing in the queues that it used.
//!
//! `scripts/cross keys` runs these with thread-locals that are pthread keys, which are destroyed in
//! any order. So the threads here really exit, and none calls `exit_thread`.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::RefCell;
use std::iter;
use std::sync::{Arc, Barrier, Mutex};
use std::thread;

use wcq_hazard::raw::{Members, Outermost, RecordId};
use wcq_ring::BoundedQueue;
use wcq_tests::meter::{Meter, Metered, at_most};
use wcq_tests::values::{alone, make_records, on_threads};
use wcq_unbounded::Queue;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

/// What a drained queue of `u64` may keep.
const DRAINED: isize = 1536;

/// More threads than there are static records.
const MANY: usize = 300;

/// The records that the spares, a test's own threads and the exiting thread of the test before can have.
const FEW: RecordId = RecordId(16);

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

fn kept_record() -> Option<RecordId> {
    Outermost::begin()?.kept().map(|held| held.id())
}

/// Fails if the threads of a test have left records taken.
#[track_caller]
fn assert_records_are_free() {
    let members = Members::new();
    let holds = [(); 8].map(|()| members.enter(None, 0));
    assert!(holds.iter().all(|hold| hold.held().id() < FEW), "records were not given back");
}

fn fill(queue: &Queue<u64>, count: u64) {
    (0..count).for_each(|value| queue.push(value));
}

fn drain(queue: &Queue<u64>) -> usize {
    iter::from_fn(|| queue.pop()).count()
}

/// Keeps threads from meeting in a queue, which would then keep what a crowd needs.
fn in_turn<R>(meter: &'static Meter, work: impl FnOnce() -> R) -> R {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap();
    meter.during(work)
}

#[test]
fn a_thread_keeps_a_record_only_after_64_calls() {
    let _alone = alone();
    let queue = Queue::from_iter(0..100);
    on_threads(1, |_| {
        assert!((0..64).all(|value| queue.pop() == Some(value) && kept_record().is_none()));
        assert!(queue.pop().is_some() && kept_record().is_some());
    });
}

#[test]
fn each_exiting_thread_gives_back_its_record_and_its_standby() {
    let _alone = alone();
    let (queue, prepared, bounded) = (Queue::new(), Queue::<u64>::new(), BoundedQueue::new(2));
    let uses: [&(dyn Fn() + Sync); 3] =
        [&|| _ = (fill(&queue, 100), drain(&queue)), &|| prepared.prepare_thread(), &|| {
            assert_eq!((bounded.push(1), bounded.pop()), (Ok(()), Some(1)))
        }];
    for work in uses {
        for _ in 0..MANY {
            let record = on_threads(1, |_| (work(), kept_record()).1)[0];
            assert!(record.is_some_and(|record| record < FEW), "{record:?}");
        }
    }
    assert_records_are_free();
}

#[test]
fn thread_local_destructors_can_call_whichever_local_was_made_first() {
    let _alone = alone();
    // Whether the thread calls before it makes its local, and after.
    for (before, after) in [(false, false), (false, true), (true, false)] {
        let queues = Arc::new((Queue::new(), BoundedQueue::new(20 * 200)));
        let calls = |queues: &(Queue<u32>, BoundedQueue<u32>)| {
            (0..100).for_each(|n| _ = (queues.0.push(n), queues.1.push(n).unwrap()));
            assert!((0..40).all(|_| queues.0.pop().and(queues.1.pop()).is_some()));
        };
        on_threads(20, |_| {
            before.then(|| calls(&queues));
            let held = queues.clone();
            at_exit(move || calls(&held));
            after.then(|| calls(&queues));
        });
        let left = 20 * if before || after { 120 } else { 60 };
        let (queue, bounded) = Arc::into_inner(queues).unwrap();
        assert_eq!((queue.into_iter().count(), bounded.into_iter().count()), (left, left));
        assert_records_are_free();
    }
}

#[test]
fn a_queue_can_be_dropped_while_its_threads_are_exiting() {
    let (_alone, value) = (alone(), Arc::new(()));
    for round in 0..500 {
        let queue = Arc::new(Queue::new());
        let start = |_| {
            let (queue, value) = (queue.clone(), value.clone());
            thread::spawn(move || {
                (0..80).for_each(|_| queue.push(value.clone()));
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
    assert_records_are_free();
}

// An exit frees what others have retired under the thread's hazards, and no meter sees that. So in
// the tests below, segments are retired only after their threads' exits, or before their last calls.

#[test]
fn exited_workers_leave_a_hundred_queues_drained() {
    let (_alone, meter) = (alone(), Meter::new());
    make_records(MANY);
    let all = meter.during(|| Vec::from_iter((0..100).map(|_| Queue::new())));
    let all_alive = Barrier::new(256);
    on_threads(256, |_| {
        in_turn(meter, || all.iter().for_each(|queue| fill(queue, 20)));
        all_alive.wait();
    });
    assert!(meter.during(|| all.iter().all(|queue| drain(queue) == 256 * 20)));
    // Each queue keeps a group of members for each 64 records that have used it.
    at_most("each of 100 queues, after 256 workers", meter.bytes() / 100, DRAINED + 256 / 64 * 24);
    meter.during(|| drop(all));
    assert_eq!(meter.bytes(), 0);
}

#[test]
fn short_lived_producers_leave_their_queues_drained() {
    let (_alone, meter) = (alone(), Meter::new());
    let all = meter.during(|| Vec::from_iter((0..100).map(|_| Queue::new())));
    for queue in all.iter().cycle().take(MANY) {
        on_threads(1, |_| meter.during(|| fill(queue, 5000)));
        assert_eq!(meter.during(|| drain(queue)), 5000);
    }
    at_most("each of 100 queues, after short-lived producers", meter.bytes() / 100, DRAINED);
}

#[test]
fn exited_consumers_leave_their_queues_drained() {
    let (_alone, meter) = (alone(), Meter::new());
    let all = meter.during(|| Vec::from_iter((0..100).map(|_| Queue::new())));
    meter.during(|| all.iter().for_each(|queue| fill(queue, 16 * 500 + 5000)));
    let all_alive = Barrier::new(16);
    on_threads(16, |_| {
        let take = |queue: &Queue<u64>| (0..500).all(|_| queue.pop().is_some());
        assert!(in_turn(meter, || all.iter().all(take)));
        all_alive.wait();
        assert!(!meter.during(|| all.iter().any(Queue::is_empty)));
    });
    assert!(meter.during(|| all.iter().all(|queue| drain(queue) == 5000)));
    at_most("each of 100 queues, after 16 consumers", meter.bytes() / 100, DRAINED);
}
