//! A work-stealing pool whose workers sleep when idle.
//!
//! The `use` of `Injector` in the parent module is all that ties it to one injector.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{iter, thread};

use crossbeam_deque::{Steal, Stealer, Worker};

use super::Injector;
use super::sleep::Sleepers;

/// How often an idle worker looks for a task before it sleeps.
const LOOKS: usize = 32;

pub struct Pool<T> {
    injector: Injector<T>,
    stealers: Vec<Stealer<T>>,
    sleepers: Sleepers,
    is_closed: AtomicBool,
}

/// Closes the pool when it is dropped, so that the workers end after a panic too.
struct Open<'a, T>(&'a Pool<T>);

impl<T> Drop for Open<'_, T> {
    fn drop(&mut self) {
        self.0.is_closed.store(true, SeqCst);
        self.0.sleepers.wake_all();
    }
}

impl<T: Send> Pool<T> {
    /// Runs `feed` beside `workers` threads, each of which folds tasks into a state with `work`.
    /// Returns the states once `feed` has returned and every task has run.
    pub fn run<S: Default + Send>(
        workers: usize,
        work: impl Fn(&mut S, T) + Sync,
        feed: impl FnOnce(&Self),
    ) -> Vec<S> {
        assert!(workers > 0, "a pool needs a worker");
        let locals: Vec<_> = iter::repeat_with(Worker::new_fifo).take(workers).collect();
        let (pool, work) = (&Self::over(&locals), &work);
        thread::scope(|scope| {
            let open = Open(pool);
            let start = |(id, local)| scope.spawn(move || pool.serve(id, &local, work));
            let threads: Vec<_> = locals.into_iter().enumerate().map(start).collect();
            feed(pool);
            drop(open);
            threads.into_iter().map(|thread| thread.join().expect("a task panicked")).collect()
        })
    }

    /// Queues a task. It takes no lock, and waits for no worker.
    pub fn spawn(&self, task: T) {
        self.injector.push(task);
        self.sleepers.wake_one();
    }

    fn over(locals: &[Worker<T>]) -> Self {
        Self {
            injector: Injector::new(),
            stealers: locals.iter().map(Worker::stealer).collect(),
            sleepers: Sleepers::new(locals.len()),
            is_closed: AtomicBool::new(false),
        }
    }

    fn serve<S: Default>(&self, id: usize, local: &Worker<T>, work: impl Fn(&mut S, T)) -> S {
        let (mut state, bed) = (S::default(), self.sleepers.bed(id));
        loop {
            // Read first: once it is set, every task has been pushed.
            let is_closed = self.is_closed.load(SeqCst);
            match local.pop().or_else(|| self.search(local)) {
                Some(task) => work(&mut state, task),
                None if is_closed => return state,
                None => bed.sleep_if(|| self.injector.is_empty() && !self.is_closed.load(SeqCst)),
            }
        }
    }

    fn search(&self, local: &Worker<T>) -> Option<T> {
        let from_peers = || self.stealers.iter().map(Stealer::steal).collect::<Steal<T>>();
        let mut looks = 0;
        while looks < LOOKS {
            match self.injector.steal_batch_and_pop(local).or_else(from_peers) {
                Steal::Success(task) => {
                    // A sleeper can take from the batch while this task runs.
                    if !local.is_empty() {
                        self.sleepers.wake_one();
                    }
                    return Some(task);
                }
                Steal::Retry => {}
                Steal::Empty => {
                    looks += 1;
                    thread::yield_now();
                }
            }
        }
        None
    }
}
