//! What a thread that has slept does when it wakes.

use std::time::{Duration, Instant};

use wcq_tests::watch::{HANG, asleep, join};

use super::channel::{Receiver, Select, bounded, select, select_biased, tick, unbounded};

const ROUNDS: usize = 10;

/// It waits on both, and says whether it chose the first.
type Selection = fn(&Receiver<()>, &Receiver<()>) -> bool;

const SELECTIONS: [Selection; 5] = [
    |job, stop| select! { recv(job) -> _ => true, recv(stop) -> _ => false },
    |job, stop| select_biased! { recv(job) -> _ => true, recv(stop) -> _ => false },
    |job, stop| select_biased! { recv(stop) -> _ => false, recv(job) -> _ => true },
    |job, stop| select! { recv(job) -> _ => true, recv(stop) -> _ => false, default(HANG) => false },
    |job, stop| {
        let mut list = Select::new();
        let first = list.recv(job);
        list.recv(stop);
        list.ready() == first
    },
];

#[test]
fn a_job_that_is_sent_before_the_word_to_stop_is_not_skipped() {
    for (form, selection) in SELECTIONS.into_iter().enumerate() {
        for (capacity, closes) in [(0, false), (0, true), (1, false), (1, true)].repeat(ROUNDS) {
            let ((jobs, job), (stops, stop)) = (unbounded(), bounded(capacity));
            let _open = stop.clone();
            let worker = asleep(move || selection(&job, &stop));
            jobs.send(()).unwrap();
            if closes {
                drop(stops);
            } else {
                let is_sent = stops.try_send(()).is_ok();
                assert_eq!(is_sent, capacity > 0, "form {form} was paired after it was woken");
            }
            assert!(join(worker), "form {form}, capacity {capacity}, closes: {closes}");
        }
    }
}

#[test]
fn room_that_is_made_before_the_word_to_stop_is_used() {
    for _ in 0..ROUNDS {
        let ((results, collected), (stops, stop)) = (bounded(1), bounded::<()>(0));
        results.send(1).unwrap();
        let worker = asleep(move || {
            select_biased! { recv(stop) -> _ => (), send(results, 2) -> sent => sent.unwrap() }
        });
        assert_eq!(collected.recv(), Ok(1));
        drop(stops);
        join(worker);
        assert_eq!(collected.try_recv(), Ok(2));
    }
}

#[test]
fn a_second_job_goes_past_a_worker_that_the_first_has_woken() {
    for _ in 0..ROUNDS {
        let [(to_left, left), (to_right, right), (stops, stop)] = [(); 3].map(|()| unbounded());
        let workers = [(); 2].map(|()| {
            let (left, right, stop) = (left.clone(), right.clone(), stop.clone());
            asleep(move || {
                select_biased! {
                    recv(stop) -> _ => 0,
                    recv(left) -> job => job.unwrap(),
                    recv(right) -> job => job.unwrap(),
                }
            })
        });
        to_left.send(1).unwrap();
        to_right.send(2).unwrap();
        drop(stops);
        assert_eq!(workers.map(join).iter().sum::<u8>(), 3);
    }
}

/// A wake-up takes a good part of so short a period.
#[test]
fn a_receiver_that_is_woken_late_does_not_delay_the_next_tick() {
    let (start, period) = (Instant::now(), Duration::from_micros(100));
    let is_made_up = |ticks: Receiver<Instant>| {
        let first = ticks.recv().unwrap();
        let is_late = first.elapsed() > period / 4;
        is_late && ticks.recv() == Ok(first + period)
    };
    for _ in 0..ROUNDS {
        while !is_made_up(tick(period)) {
            assert!(start.elapsed() < HANG, "the ticks drift");
        }
    }
}

#[test]
fn a_receiver_that_comes_late_has_a_whole_period_until_the_next_tick() {
    let period = Duration::from_millis(20);
    let ticks = tick(period);
    while ticks.is_empty() {}
    let late = Instant::now();
    assert!(ticks.recv().unwrap() <= late);
    assert!(ticks.recv().unwrap() >= late + period);
}
