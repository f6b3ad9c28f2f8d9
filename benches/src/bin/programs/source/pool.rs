//! One thread sends boxed jobs to workers, who share an unbounded channel.

use std::hint::black_box;
use std::thread;

use super::channel::{Receiver, unbounded};
use super::{sum_below, total, work};

const JOBS: u64 = 500_000;

/// The jobs that wait when the workers start. Without them the peak heap is the scheduler's whim.
const BACKLOG: u64 = 50_000;

type Job = Box<dyn FnOnce() -> u64 + Send>;

fn run(workers: usize, before_job: impl Fn(&Receiver<Job>) + Sync) {
    let (sender, jobs) = unbounded::<Job>();
    let serve = || jobs.iter().inspect(|_| before_job(&jobs)).map(|job| job()).sum();
    let sum = thread::scope(|scope| {
        let submit = |number| {
            let job = move || black_box((number, work(number, 50))).0;
            sender.send(Box::new(job)).expect("the pool is open");
        };
        (0..BACKLOG).for_each(submit);
        let workers = (0..workers).map(|_| scope.spawn(serve)).collect();
        (BACKLOG..JOBS).for_each(submit);
        drop(sender);
        total(workers)
    });
    assert_eq!(sum, sum_below(JOBS));
}

pub fn run_few() {
    run(4, |_| {});
}

/// Each worker reads the backlog before each job, as it would for a gauge.
pub fn run_many() {
    run(64, |jobs| assert!(jobs.len() < JOBS as usize));
}
