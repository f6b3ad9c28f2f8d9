//! The injector, alone and beside crossbeam's.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::iter;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crossbeam_deque::{Steal, Worker};
use wcq_tests::values::{Census, on_threads};
use wcq_unbounded::injector::Injector;

const FLAVOURS: [fn() -> Worker<usize>; 2] = [Worker::new_fifo, Worker::new_lifo];

fn drain<T>(worker: &Worker<T>) -> Vec<T> {
    iter::from_fn(|| worker.pop()).collect()
}

/// What each kind of steal does with `tasks` tasks, for a worker that holds `held`.
macro_rules! steals {
    ($injector:ty, $worker:expr, $tasks:expr, $held:expr, $limit:expr) => {
        [0, 1, 2, 3, 4].map(|kind| {
            let (injector, worker) = (<$injector>::default(), $worker());
            (0..$tasks).for_each(|task| injector.push(task));
            (0..$held).for_each(|task| worker.push(1000 + task));
            let unit = |steal: Steal<()>| steal.success().map(|()| usize::MAX);
            let outcome = match kind {
                0 => injector.steal().success(),
                1 => unit(injector.steal_batch(&worker)),
                2 => unit(injector.steal_batch_with_limit(&worker, $limit)),
                3 => injector.steal_batch_and_pop(&worker).success(),
                _ => injector.steal_batch_with_limit_and_pop(&worker, $limit).success(),
            };
            (outcome, drain(&worker), injector.len(), injector.is_empty(), format!("{injector:?}"))
        })
    };
}

#[test]
fn sizes_and_orders_match_crossbeams_in_both_flavours() {
    // From 63 tasks on, crossbeam's sizes depend on where its blocks end.
    for (worker, tasks) in FLAVOURS.into_iter().flat_map(|f| (0..63).map(move |n| (f, n))) {
        for (held, limit) in [(0, 1), (0, 2), (0, 5), (1, usize::MAX), (3, 4), (64, 40)] {
            assert_eq!(
                steals!(Injector<usize>, worker, tasks, held, limit),
                steals!(crossbeam_deque::Injector<usize>, worker, tasks, held, limit),
                "{tasks} tasks, {held} held, limit {limit}"
            );
        }
    }
}

#[test]
fn each_batch_is_half_of_what_is_left_up_to_the_limit() {
    for worker in FLAVOURS.map(|new| new()) {
        let injector = Injector::new();
        let mut next = 0;
        // The runs cross segments at many offsets.
        for tasks in (1..300).chain([10_000]) {
            (next..next + tasks).for_each(|task| injector.push(task));
            while let left @ 1.. = injector.len() {
                assert_eq!(injector.steal_batch(&worker), Steal::Success(()));
                let size = left.div_ceil(2).min(32);
                assert_eq!(drain(&worker), Vec::from_iter(next..next + size), "{left} left");
                next += size;
            }
        }
    }
}

#[test]
fn a_worker_with_a_long_queue_gets_one_task_at_a_time() {
    let [_, batch, ..] = steals!(Injector<usize>, Worker::new_fifo, 100, 65, 10);
    assert_eq!(batch.1, Vec::from_iter((1000..1065).chain([0])));
}

#[test]
#[should_panic = "limit must be non-zero"]
fn a_limit_of_zero_panics() {
    let _ = Injector::<u8>::new().steal_batch_with_limit(&Worker::new_fifo(), 0);
}

#[test]
fn racing_steals_never_retry_and_run_each_task_once() {
    const TASKS: usize = 200_000;
    let census = Census::new(TASKS);
    let (injector, ran) = (Injector::new(), AtomicUsize::new(0));
    let workers = [Worker::new_fifo(), Worker::new_lifo(), Worker::new_lifo()];
    let stealers = workers.each_ref().map(Worker::stealer);
    let workers = workers.map(std::sync::Mutex::new);
    on_threads(5, |id| {
        let Some(worker) = workers.get(id).map(|worker| worker.lock().unwrap()) else {
            return (id - 3..TASKS).step_by(2).for_each(|n| injector.push(census.token(n)));
        };
        while ran.load(SeqCst) < TASKS {
            assert!(!injector.steal_batch(&worker).is_retry());
            let steals = [injector.steal_batch_and_pop(&worker), injector.steal()];
            assert!(!steals.iter().any(Steal::is_retry));
            let others = stealers.iter().filter_map(|stealer| stealer.steal().success());
            let tasks = steals.into_iter().filter_map(Steal::success).chain(others).count();
            if ran.fetch_add(tasks + drain(&worker).len(), SeqCst) < TASKS && tasks == 0 {
                std::thread::yield_now();
            }
        }
    });
    census.assert_each_dropped_once();
}

#[test]
fn large_tasks_come_in_the_same_batches_as_small_ones() {
    fn order<const BYTES: usize>(worker: Worker<[u8; BYTES]>) -> Vec<u8> {
        let injector = Injector::new();
        (0..40).for_each(|task| injector.push([task; BYTES]));
        (100..103).for_each(|task| worker.push([task; BYTES]));
        assert!(injector.steal_batch(&worker).is_success());
        drain(&worker).iter().map(|task| task[BYTES - 1]).collect()
    }

    assert_eq!(order::<1>(Worker::new_fifo()).len(), 23);
    assert_eq!(order::<20_000>(Worker::new_fifo()), order::<1>(Worker::new_fifo()));
    assert_eq!(order::<20_000>(Worker::new_lifo()), order::<1>(Worker::new_lifo()));
}
