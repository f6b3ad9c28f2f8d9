//! Pinned threads that start together.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

/// How many cores this process may use.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// When each thread stops.
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// This long after the common start.
    Time(Duration),
    /// After this many rounds.
    Rounds(u64),
}

/// One thread of a team.
pub struct Member {
    /// Its place in the team.
    pub index: usize,
    start: Instant,
    limit: Limit,
    rounds: u64,
}

impl Member {
    /// Whether to run another round. The first is always run.
    pub fn goes_on(&mut self) -> bool {
        self.rounds += 1;
        match self.limit {
            Limit::Time(length) => self.rounds == 1 || self.start.elapsed() < length,
            Limit::Rounds(rounds) => self.rounds <= rounds,
        }
    }
}

/// Runs `work` on each of `size` threads, which are dealt round the cores and pinned.
///
/// Returns their results, and the time from the common start until the last had finished.
pub fn run<R: Send>(
    size: usize,
    limit: Limit,
    work: &(dyn Fn(Member) -> R + Sync),
) -> (Vec<R>, Duration) {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let (arrived, start) = (AtomicUsize::new(0), OnceLock::new());
    let member = |index: usize| {
        if !cores.is_empty() {
            core_affinity::set_for_current(cores[index % cores.len()]);
        }
        if arrived.fetch_add(1, SeqCst) + 1 == size {
            start.get_or_init(Instant::now);
        }
        let start = loop {
            match start.get() {
                Some(start) => break *start,
                None => thread::yield_now(),
            }
        };
        (work(Member { index, start, limit, rounds: 0 }), start.elapsed())
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..size).map(|index| scope.spawn(move || member(index))).collect();
        let (results, times): (_, Vec<_>) =
            threads.into_iter().map(|thread| thread.join().expect("a thread panicked")).unzip();
        (results, times.into_iter().max().unwrap_or_default())
    })
}
