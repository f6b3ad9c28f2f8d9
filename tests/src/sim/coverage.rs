//! Which of the core's `reached` marks have run on this real thread.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, ptr};

thread_local! {
    static COUNTS: RefCell<Vec<(&'static str, u64)>> = const { RefCell::new(Vec::new()) };
    static SLOW_PATHS: Cell<u64> = const { Cell::new(0) };
}

pub(super) fn record(mark: &'static str) {
    let is_slow = matches!(
        mark,
        "ring: slow push"
            | "ring: slow pop"
            | "list: a push asked for a turn"
            | "list: a pop asked for a turn"
    );
    SLOW_PATHS.set(SLOW_PATHS.get() + u64::from(is_slow));
    COUNTS.with_borrow_mut(|counts| match counts.iter_mut().find(|(m, _)| ptr::eq(*m, mark)) {
        Some((_, count)) => *count += 1,
        None => counts.push((mark, 1)),
    });
}

/// How often `mark` has run, over all of this test's simulations.
pub fn times_reached(mark: &str) -> u64 {
    COUNTS.with_borrow(|counts| counts.iter().filter(|(m, _)| *m == mark).map(|(_, n)| n).sum())
}

/// How many requests and turns there have been, over all of this test's simulations.
pub fn slow_paths() -> u64 {
    SLOW_PATHS.get()
}

/// [`times_reached`] for every mark that has run.
pub fn coverage() -> BTreeMap<&'static str, u64> {
    COUNTS.with_borrow(|counts| counts.iter().map(|(m, _)| (*m, times_reached(m))).collect())
}

/// Fails unless every mark in the source under these workspace folders has run, but for those
/// under the folders in `except`.
pub fn assert_marks_reached(folders: &[&str], except: &[&str]) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let under = |folders: &[&str]| -> Vec<_> {
        folders.iter().flat_map(|folder| marks_in(&root.join(folder))).collect()
    };
    let (mut marks, excepted) = (under(folders), under(except));
    marks.retain(|mark| !excepted.contains(mark));
    assert!(!marks.is_empty(), "no marks under {folders:?}");
    marks.iter().for_each(|mark| println!("{:>10}  {mark}", times_reached(mark)));
    marks.retain(|mark| times_reached(mark) == 0);
    assert!(marks.is_empty() || !super::is_full_run(), "these branches never ran: {marks:#?}");
}

fn marks_in(path: &Path) -> Vec<String> {
    if let Ok(entries) = fs::read_dir(path) {
        return entries
            .flat_map(|entry| marks_in(&entry.expect("a readable folder").path()))
            .collect();
    }
    let source = fs::read_to_string(path).unwrap_or_else(|error| panic!("{path:?}: {error}"));
    let literal = |rest: &str| Some(rest.trim_start().strip_prefix('"')?.split('"').next()?.into());
    source.split("reached(").skip(1).filter_map(literal).collect()
}
