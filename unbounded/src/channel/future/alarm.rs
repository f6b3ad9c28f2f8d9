//! The one thread that wakes tasks which wait for timers. It ends when it has been idle for a while.
//!
//! A forked child lacks its parent's thread, and may find that thread's lock held for ever. So each
//! process makes a clock of its own, and leaves alone one that it has inherited.

use std::boxed::Box;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::{Duration, Instant};
use std::{process, ptr, thread};

const IDLE: Duration = Duration::from_secs(1);

/// When an alarm is due, and a number that no other has.
type Key = (Instant, u64);

#[derive(Default)]
struct Schedule {
    wakers: BTreeMap<Key, Waker>,
    latest: u64,
    has_thread: bool,
}

struct Clock {
    process: u32,
    schedule: Mutex<Schedule>,
    changed: Condvar,
}

impl Clock {
    fn of_this_process() -> &'static Self {
        static LATEST: AtomicPtr<Clock> = AtomicPtr::new(ptr::null_mut());
        let (latest, process) = (LATEST.load(SeqCst), process::id());
        // SAFETY: a clock that has been shared is never freed.
        if let Some(clock) = unsafe { latest.as_ref() }.filter(|clock| clock.process == process) {
            return clock;
        }
        let new = Self { process, schedule: Mutex::default(), changed: Condvar::new() };
        let new = Box::into_raw(Box::new(new));
        // SAFETY: as above. One that loses the race, to another thread of this process, is not shared.
        unsafe {
            match LATEST.compare_exchange(latest, new, SeqCst, SeqCst) {
                Ok(_) => &*new,
                Err(winner) => {
                    drop(Box::from_raw(new));
                    &*winner
                }
            }
        }
    }

    fn schedule(&self) -> MutexGuard<'_, Schedule> {
        self.schedule.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Wakes a task at an instant, unless it is dropped first.
pub struct Alarm(&'static Clock, Key);

impl Alarm {
    /// # Panics
    /// If the thread cannot be started.
    pub fn set(due: Instant, waker: Waker) -> Self {
        let clock = Clock::of_this_process();
        let mut schedule = clock.schedule();
        if !schedule.has_thread {
            let builder = thread::Builder::new().name("wcq-timers".into());
            builder.spawn(|| run(clock)).expect("failed to start the thread for timers");
            schedule.has_thread = true;
        }
        schedule.latest += 1;
        let key = (due, schedule.latest);
        if schedule.wakers.first_key_value().is_none_or(|(first, _)| key < *first) {
            clock.changed.notify_one();
        }
        schedule.wakers.insert(key, waker);
        Self(clock, key)
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let Self(clock, key) = self;
        if clock.process == process::id() {
            let waker = clock.schedule().wakers.remove(key);
            // Dropping a waker can drop a task, and that its alarms.
            drop(waker);
        }
    }
}

fn run(clock: &Clock) {
    let mut locked = clock.schedule();
    loop {
        let first = locked.wakers.first_key_value().map(|((due, _), _)| *due);
        let left = first.map_or(IDLE, |due| due.saturating_duration_since(Instant::now()));
        if left.is_zero() {
            let due = locked.wakers.pop_first();
            drop(locked);
            let _ = catch_unwind(AssertUnwindSafe(|| due.map(|(_, waker)| waker.wake())));
            locked = clock.schedule();
            continue;
        }
        let latest = locked.latest;
        let wait;
        (locked, wait) =
            clock.changed.wait_timeout(locked, left).unwrap_or_else(PoisonError::into_inner);
        if first.is_none() && wait.timed_out() && locked.latest == latest {
            locked.has_thread = false;
            return;
        }
    }
}
