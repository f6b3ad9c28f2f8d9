//! No worker of the example pool sleeps through an injected task.
//!
//! A worker that did would stay parked, which loom reports as a deadlock.

#![cfg(wcq_loom)]

#[allow(dead_code, reason = "the models need only part of it")]
#[path = "../../../unbounded/examples/pool/sleep.rs"]
mod sleep;

use std::sync::Arc;

use crossbeam_deque::Worker;
use loom::thread;
use wcq_sync::raw::atomic::{AtomicBool, AtomicUsize};
use wcq_tests::model::model;
use wcq_unbounded::injector::Injector;

use self::sleep::Sleepers;

/// Each of `workers` runs one task, and sleeps when `is_idle` says so.
fn one_task_each(preemptions: usize, workers: usize, is_idle: fn(&Injector<usize>) -> bool) {
    model(preemptions, move || {
        let pool = Arc::new((Injector::new(), Sleepers::new(workers)));
        let start = |id| {
            let pool = pool.clone();
            thread::spawn(move || {
                let (injector, bed) = (&pool.0, pool.1.bed(id));
                loop {
                    match injector.steal_batch_and_pop(&Worker::new_fifo()).success() {
                        Some(task) => return task,
                        None => bed.sleep_if(|| is_idle(injector)),
                    }
                }
            })
        };
        let threads: Vec<_> = (0..workers).map(start).collect();
        for task in 1..=workers {
            pool.0.push(task);
            pool.1.wake_one();
        }
        let ran = threads.into_iter().map(|thread| thread.join().unwrap());
        assert_eq!(ran.sum::<usize>(), (1..=workers).sum());
    });
}

#[test]
fn a_worker_never_sleeps_through_a_task() {
    one_task_each(3, 1, Injector::is_empty);
}

#[test]
fn two_tasks_reach_two_workers() {
    one_task_each(2, 2, Injector::is_empty);
}
