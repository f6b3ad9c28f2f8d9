//! The ring alone. This file has the schedules that are random from the start.

#![cfg(wcq_sim)]

mod laps;
mod line;
mod slots;
mod stale;
mod subject;

use wcq_ring::raw::Tuning;
use wcq_tests::sim::{self, Mix, Rng, one_of};

use self::subject::{EXTRAS, Op, Subject};

/// Enough calls for each thread to go round a small ring on its own.
const LONG: u32 = 30;

fn check(rng: &mut Rng, rings: usize, threads: usize, calls: u32) {
    sim::simulate(|| {
        let mut tuning = sim::ring_tuning(rng);
        if rng.u32(..8) == 0 {
            tuning.ticket_limit = rng.u32(1..12);
        }
        let capacity =
            if calls < LONG { one_of(rng, [1, 1, 2, 2, 3, 4]) } else { one_of(rng, [2, 2, 4]) };
        // A ring may be given more values than it has slots, or have laps to spare.
        let entries = one_of(rng, [2, 4, 4, 8, 16]);
        let ring = |_| Subject::with_entries(entries, capacity, &tuning);
        let rings = Vec::from_iter((0..rings).map(ring));
        let extras = if calls < LONG || rng.u32(..4) == 0 { &EXTRAS[..] } else { &[] };
        let helps = one_of(rng, [0, 2, 8]);
        let mix = Mix::new(rng, &[(Op::Push, 5), (Op::Pop, 4), (Op::Help, helps)], extras);
        sim::race(rng, threads, calls, |_, rng| {
            rings[rng.usize(..rings.len())].call(mix.draw(rng), rng);
        });
        rings.iter().for_each(Subject::finish);
    });
}

#[test]
fn a_ring_is_linearizable() {
    sim::for_each_seed(200_000, |rng| {
        let threads = rng.usize(2..=5);
        check(rng, 1, threads, 6);
    });
}

#[test]
fn long_runs_that_lap_stalled_calls_are_linearizable() {
    sim::for_each_seed(20_000, |rng| {
        let threads = rng.usize(3..=5);
        check(rng, 1, threads, LONG);
    });
}

#[test]
fn rings_that_share_records_are_linearizable() {
    sim::for_each_seed(60_000, |rng| {
        let threads = rng.usize(2..=4);
        check(rng, 2, threads, 6);
    });
}

#[test]
fn a_ring_serves_far_more_threads_than_it_has_entries() {
    sim::for_each_seed(1500, |rng| {
        let threads = one_of(rng, [8, 16, 64]);
        check(rng, 1, threads, 4);
    });
}

/// Runs a script on a ring for so many values, and checks the history.
fn scripted(capacity: usize, tuning: Tuning, script: impl FnOnce(&Subject)) {
    sim::simulate(|| {
        let subject = Subject::new(capacity, &tuning);
        script(&subject);
        subject.finish();
    });
}
