//! Values that show whether a queue lost, repeated or reordered them.

use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::sync::{Barrier, Mutex, MutexGuard, PoisonError};
use std::thread;

use wcq_hazard::raw::{Members, Outermost};

/// How often each of some numbered values has been dropped.
pub struct Census(Vec<AtomicU8>);

/// One value of a [`Census`].
pub struct Token<'a> {
    /// Its number.
    pub number: usize,
    census: &'a Census,
}

impl Census {
    /// A census of the values numbered below `count`.
    pub fn new(count: usize) -> Self {
        Self((0..count).map(|_| AtomicU8::new(0)).collect())
    }

    /// The value with this number, which must be made only once.
    pub fn token(&self, number: usize) -> Token<'_> {
        Token { number, census: self }
    }

    /// How many values have been dropped.
    pub fn dropped(&self) -> usize {
        self.0.iter().filter(|drops| drops.load(SeqCst) > 0).count()
    }

    /// Fails unless every value has been dropped exactly once.
    #[track_caller]
    pub fn assert_each_dropped_once(&self) {
        for (number, drops) in self.0.iter().enumerate() {
            assert_eq!(drops.load(SeqCst), 1, "drops of value {number}");
        }
    }
}

impl Drop for Token<'_> {
    fn drop(&mut self) {
        self.census.0[self.number].fetch_add(1, SeqCst);
    }
}

/// Runs `body` on so many threads, each with its number, and returns once all have exited.
pub fn on_threads<R: Send>(count: usize, body: impl Fn(usize) -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        let body = &body;
        let threads: Vec<_> = (0..count).map(|id| scope.spawn(move || body(id))).collect();
        threads.into_iter().map(|thread| thread.join().expect("a thread panicked")).collect()
    })
}

/// Waits until no other test of this program that has asked for the same is running.
///
/// Records belong to the process. So one test's threads can make another's allocate a record.
pub fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has the process make records for so many more threads now. It never frees them.
pub fn make_records(threads: usize) {
    let (members, all_alive) = (Members::new(), Barrier::new(threads));
    on_threads(threads, |_| {
        drop(members.enter(Outermost::begin(), 0));
        all_alive.wait();
    });
}

/// One consumer's check that each producer's values, numbered in blocks of one size, come in order.
pub struct OrderCheck {
    each: usize,
    next: Vec<usize>,
}

impl OrderCheck {
    /// For `producers` that send `each` values.
    pub fn new(producers: usize, each: usize) -> Self {
        Self { each, next: vec![0; producers] }
    }

    /// Fails if a later value of the same producer has been seen.
    #[track_caller]
    pub fn see(&mut self, number: usize) {
        let next = &mut self.next[number / self.each];
        assert!(number >= *next, "{number} came after {}", *next - 1);
        *next = number + 1;
    }
}
