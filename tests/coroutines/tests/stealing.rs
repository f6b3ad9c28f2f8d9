//! Coroutines that `may` moves between two busy threads.
#![cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]

use wcq_coroutines::{Outcome, Subject, stealing};

fn check(subject: Subject) {
    for backlog in [0, 600] {
        let Outcome { pushed, mut popped } = stealing(subject, backlog);
        assert_eq!(popped.len() as u64, pushed, "with a backlog of {backlog}");
        popped.sort_unstable();
        let first_wrong = popped.into_iter().zip(0..).find(|(value, due)| value != due);
        assert_eq!(first_wrong, None, "with a backlog of {backlog}");
    }
}

#[test]
fn a_queue_delivers_each_value_once() {
    check(Subject::Unbounded);
}

#[test]
fn a_bounded_queue_delivers_each_value_once() {
    check(Subject::Bounded);
}

#[test]
fn a_channel_delivers_each_value_once() {
    check(Subject::Channel);
}
