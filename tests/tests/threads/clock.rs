//! A clock that is wrong loses no value, and makes no pause long.
//!
//! This program defines `clock_gettime`, so the standard library reads the clocks below.

#![cfg(all(target_os = "linux", target_pointer_width = "64", not(any(wcq_loom, wcq_sim, miri))))]

use std::cell::Cell;
use std::sync::Barrier;

use wcq_ring::BoundedQueue;
use wcq_tests::values::on_threads;
use wcq_unbounded::Queue;

/// The time in nanoseconds at a thread's `nth` reading.
type Clock = fn(nth: u64) -> i128;

thread_local! {
    static CLOCK: Cell<Option<Clock>> = const { Cell::new(None) };
    static READINGS: Cell<u64> = const { Cell::new(0) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(id: libc::clockid_t, time: *mut libc::timespec) -> libc::c_int {
    const SECOND: i128 = 1_000_000_000;
    let Some(clock) = CLOCK.get() else {
        // SAFETY: the arguments are the caller's own.
        return unsafe { libc::syscall(libc::SYS_clock_gettime, id, time) } as libc::c_int;
    };
    let now = clock(READINGS.replace(READINGS.get() + 1));
    let (tv_sec, tv_nsec) = (now.div_euclid(SECOND) as _, now.rem_euclid(SECOND) as _);
    // SAFETY: the caller gives room for a time.
    unsafe { time.write(libc::timespec { tv_sec, tv_nsec }) };
    0
}

/// The sum of the values that one thread popped, and the readings of each call that paused.
#[derive(Default)]
struct Seen {
    sum: u64,
    pauses: Vec<u64>,
}

impl Seen {
    fn call(&mut self, call: impl FnOnce() -> Option<u64>) {
        let before = READINGS.get();
        self.sum += call().unwrap_or(0);
        self.pauses.extend(Some(READINGS.get() - before).filter(|readings| *readings > 0));
    }
}

/// Lets two threads push and pop on new queues until enough calls have paused. Returns the most
/// readings in one call.
fn collide<Q: Sync>(
    clock: Clock,
    new: fn() -> Q,
    push: fn(&Q, u64),
    pop: fn(&Q) -> Option<u64>,
) -> u64 {
    const PAIRS: u64 = 50_000;
    let mut pauses = Vec::new();
    while pauses.len() < 30 {
        let (queue, start) = (new(), Barrier::new(2));
        let seen = on_threads(2, |_| {
            let mut seen = Seen::default();
            start.wait();
            CLOCK.set(Some(clock));
            for value in 1..=PAIRS {
                seen.call(|| {
                    push(&queue, value);
                    None
                });
                seen.call(|| Some(pop(&queue).expect("this thread's push is not yet matched")));
            }
            CLOCK.set(None);
            seen
        });
        assert_eq!((seen[0].sum + seen[1].sum, pop(&queue)), (PAIRS * (PAIRS + 1), None));
        pauses.extend(seen.into_iter().flat_map(|seen| seen.pauses));
    }
    pauses.into_iter().max().unwrap()
}

fn check(clock: Clock, most_readings: u64) {
    let bounded_push = |queue: &BoundedQueue<u64>, value| queue.push(value).unwrap();
    let readings = [
        collide(clock, Queue::new, Queue::push, Queue::pop),
        collide(clock, || BoundedQueue::new(1024), bounded_push, BoundedQueue::pop),
    ];
    assert!(readings.iter().all(|readings| *readings <= most_readings), "{readings:?}");
}

/// Room for a few pauses that each end as soon as the clock shows itself wrong.
const FEW: u64 = 50;

#[test]
fn a_frozen_clock_ends_a_pause_at_once() {
    check(|_| 7, FEW);
}

#[test]
fn a_clock_that_crawls_ends_a_pause_at_once() {
    check(i128::from, FEW);
}

#[test]
fn a_clock_that_runs_backwards_ends_a_pause_at_once() {
    check(|nth| -1000 * i128::from(nth), FEW);
}

#[test]
fn a_clock_that_steps_back_now_and_then_loses_nothing() {
    check(|nth| 1000 * i128::from(nth) - if nth % 3 == 0 { 1500 } else { 0 }, FEW);
}

#[test]
fn the_slowest_clock_that_is_believed_is_read_about_300_times() {
    check(|nth| 16 * i128::from(nth), 310);
}

#[test]
fn a_clock_that_jumps_over_its_whole_range_loses_nothing() {
    check(|nth| i128::from(fastrand::Rng::with_seed(nth).i64(..)) * 1_000_000_000, FEW);
}
