//! A coroutine that moves at fixed points, and whose earlier threads are gone.
#![cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]

use wcq_coroutines::{Outcome, Subject, relay};

fn check(subject: Subject) {
    for backlog in [0, 600] {
        let Outcome { pushed, popped } = relay(subject, backlog);
        assert_eq!(popped, Vec::from_iter(0..pushed), "with a backlog of {backlog}");
    }
}

#[test]
fn a_queue_keeps_its_order() {
    check(Subject::Unbounded);
}

#[test]
fn a_bounded_queue_keeps_its_order() {
    check(Subject::Bounded);
}

#[test]
fn a_channel_keeps_its_order() {
    check(Subject::Channel);
}
