//! Pinned threads.

use std::hint::black_box;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
pub use std::thread::yield_now;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::{Limit, Member};

/// The calls of a round. A thread reads the clock only between rounds.
pub const ROUND: u64 = 2048;

pub(super) type Start = Instant;

/// A coin flip.
#[inline(always)]
pub fn flip(rng: &mut Rng) -> bool {
    rng.bool()
}

/// A chain of dependent multiplications, which touches no shared memory.
#[inline(always)]
pub fn multiply(seed: u64, times: u32) {
    black_box((0..times).fold(seed, |x, _| x.wrapping_mul(x) ^ 1));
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
