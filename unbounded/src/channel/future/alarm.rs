//! The one thread that wakes tasks which wait for timers. It ends when it has been idle for a while.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::thread;
use std::time::{Duration, Instant};

const IDLE: Duration = Duration::from_secs(1);

/// When an alarm is due, and a number that no other has.
type Key = (Instant, u64);

struct Schedule {
    wakers: BTreeMap<Key, Waker>,
    latest: u64,
    has_thread: bool,
}

static SCHEDULE: Mutex<Schedule> =
    Mutex::new(Schedule { wakers: BTreeMap::new(), latest: 0, has_thread: false });
static CHANGED: Condvar = Condvar::new();

fn schedule() -> MutexGuard<'static, Schedule> {
    SCHEDULE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Wakes a task at an instant, unless it is dropped first.
pub struct Alarm(Key);

impl Alarm {
    /// # Panics
    /// If the thread cannot be started.
    pub fn set(due: Instant, waker: Waker) -> Self {
        let mut schedule = schedule();
        if !schedule.has_thread {
            let builder = thread::Builder::new().name("wcq-timers".into());
            builder.spawn(run).expect("failed to start the thread for timers");
            schedule.has_thread = true;
        }
        schedule.latest += 1;
        let key = (due, schedule.latest);
        if schedule.wakers.first_key_value().is_none_or(|(first, _)| key < *first) {
            CHANGED.notify_one();
        }
        schedule.wakers.insert(key, waker);
        Self(key)
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let waker = schedule().wakers.remove(&self.0);
        // Dropping a waker can drop a task, and that its alarms.
        drop(waker);
    }
}

fn run() {
    let mut locked = schedule();
    loop {
        let first = locked.wakers.first_key_value().map(|((due, _), _)| *due);
        let left = first.map_or(IDLE, |due| due.saturating_duration_since(Instant::now()));
        if left.is_zero() {
            let due = locked.wakers.pop_first();
            drop(locked);
            let _ = catch_unwind(AssertUnwindSafe(|| due.map(|(_, waker)| waker.wake())));
            locked = schedule();
            continue;
        }
        let latest = locked.latest;
        let wait;
        (locked, wait) = CHANGED.wait_timeout(locked, left).unwrap_or_else(PoisonError::into_inner);
        if first.is_none() && wait.timed_out() && locked.latest == latest {
            locked.has_thread = false;
            return;
        }
    }
}
