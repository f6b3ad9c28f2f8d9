//! How many threads are at work on an engine, and whether they make a *crowd*.
//!
//! Now and then a thread compares the tickets that a counter has dealt with its own calls. One that
//! had a fifth of them *reports* five threads. The census is a running median of the reports, so a
//! thread that was preempted moves it little. While pauses let one thread at a time make a long run
//! of calls, it stays near one.
//!
//! Nothing here decides an outcome. An update that is lost in a race only delays a change.

use core::cell::Cell;

use wcq_sync::raw::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use wcq_sync::raw::reached;
use wcq_turnlist::raw::End;

/// A median counts in such fractions of a thread, and a report moves it by one.
const THREAD: u32 = 8;

/// So many threads become a crowd.
const CROWD: u32 = 3;
/// Under so many are one no longer.
const FEW: u32 = 2;
/// For so many, pauses are not worth another trial.
const THRONG: u32 = 12;

/// The fewest own calls that a report covers. In a crowd its look at a counter costs as much as a call.
const CALLS_IN_A_REPORT: u32 = 16;
const CALLS_IN_A_CROWDS_REPORT: u32 = 64;

/// A crowd cannot tell whether pauses would pay. It tries them again after this many reports, and
/// each time after twice as many as the last, up to the most.
const FIRST_TRIAL: u32 = 1 << 7;
const MOST_BETWEEN_TRIALS: u32 = 1 << 14;

/// One thread's counts of tickets and of its own calls, at its last report on one end of one ring.
#[derive(Default)]
pub struct Share(Cell<Option<(u32, u32)>>);

impl Share {
    /// Forgets the counts.
    pub fn reset(&self) {
        self.0.set(None);
    }

    /// The threads to report, if the thread has made enough `calls` since it last did.
    #[inline]
    pub fn threads(
        &self,
        calls: u32,
        is_crowded: bool,
        tickets: impl FnOnce() -> u32,
    ) -> Option<u32> {
        let enough = if is_crowded { CALLS_IN_A_CROWDS_REPORT } else { CALLS_IN_A_REPORT };
        let last = self.0.get();
        if last.is_some_and(|(_, before)| calls.wrapping_sub(before) < enough) {
            return None;
        }
        let tickets = tickets();
        self.0.set(Some((tickets, calls)));
        last.map(|before| (tickets - before.0) / calls.wrapping_sub(before.1))
    }
}

#[derive(Default)]
pub struct Census {
    /// For each end, less one thread.
    medians: [AtomicU32; 2],
    is_crowd: AtomicBool,
    /// The reports made in a crowd that is no throng.
    reports: AtomicU32,
}

impl Census {
    pub fn is_crowd(&self) -> bool {
        self.is_crowd.load(SeqCst)
    }

    pub fn report(&self, end: End, threads: u32) {
        let median = &self.medians[end as usize];
        let old = median.load(SeqCst);
        let new =
            ((threads.clamp(1, THRONG + 1) - 1) * THREAD).clamp(old.saturating_sub(1), old + 1);
        if new != old {
            median.store(new, SeqCst);
        }
        let threads = 1 + self.medians[0].load(SeqCst).max(self.medians[1].load(SeqCst)) / THREAD;
        let was_crowd = self.is_crowd();
        let mut is_crowd = threads >= if was_crowd { FEW } else { CROWD };
        if is_crowd && threads < THRONG && self.is_trial_due() {
            reached("census: pauses got another trial");
            self.medians.iter().for_each(|median| median.store(0, SeqCst));
            is_crowd = false;
        }
        if is_crowd != was_crowd {
            self.is_crowd.store(is_crowd, SeqCst);
        }
    }

    fn is_trial_due(&self) -> bool {
        let reports = self.reports.fetch_add(1, SeqCst);
        reports >= FIRST_TRIAL && (reports.is_power_of_two() || reports % MOST_BETWEEN_TRIALS == 0)
    }
}
