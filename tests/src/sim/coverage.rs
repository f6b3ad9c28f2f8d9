//! Which of the core's `reached` marks have run on this real thread.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ptr;

thread_local! {
    static COUNTS: RefCell<Vec<(&'static str, u64)>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn record(mark: &'static str) {
    COUNTS.with_borrow_mut(|counts| match counts.iter_mut().find(|(m, _)| ptr::eq(*m, mark)) {
        Some((_, count)) => *count += 1,
        None => counts.push((mark, 1)),
    });
}

/// How often `mark` has run, over all of this test's simulations.
pub fn times_reached(mark: &str) -> u64 {
    COUNTS.with_borrow(|counts| counts.iter().filter(|(m, _)| *m == mark).map(|(_, n)| n).sum())
}

/// [`times_reached`] for every mark that has run.
pub fn coverage() -> BTreeMap<&'static str, u64> {
    COUNTS.with_borrow(|counts| counts.iter().map(|(m, _)| (*m, times_reached(m))).collect())
}
