//! Which arm a waiting selection runs, and what it leaves to others.

use std::cell::Cell;

use wcq_tests::sim::{self, Bursts, Rng, Shared, Threads, one_of};
use wcq_unbounded::channel::{Select, bounded, select, select_biased, unbounded};

use super::sleepers::drive;

/// Far more steps than a selection takes to begin its wait.
const SETTLED: u64 = 2000;

fn run(threads: &mut Threads<'_>, rng: &mut Rng) {
    sim::set_step_cap(400_000);
    threads.run(&mut Bursts::new(rng.fork(), one_of(rng, [1, 3, 10, 40])));
}

#[test]
fn each_waiting_selection_runs_the_arm_that_woke_it() {
    let check = |rng: &mut Rng| {
        let channels = Shared::new([unbounded(), unbounded(), bounded(rng.usize(..2))]);
        let [(to_left, left), (to_right, right), (stops, stop)] = &*channels;
        let (done, closes, mut threads) = (Cell::new(0), rng.bool(), Threads::new());
        for _ in 0..2 {
            let worker = threads.spawn(|| {
                let job = select_biased! {
                    recv(stop) -> _ => 0,
                    recv(left) -> job => job.unwrap(),
                    recv(right) -> job => job.unwrap(),
                };
                done.set(done.get() + job);
            });
            assert!(threads.run_until(worker, |thread| thread.steps == SETTLED));
        }
        threads.spawn(|| {
            to_left.send(1).unwrap();
            to_right.send(2).unwrap();
            _ = if closes { stops.close() } else { stops.try_send(0).is_ok() };
        });
        run(&mut threads, rng);
        assert_eq!(done.get(), 3, "a job was skipped");
    };
    sim::for_each_seed(300, |rng| sim::simulate(|| check(rng)));
}

/// The channel stays full, and closes at each point at which the selection can stall.
#[test]
fn a_selecting_sender_hears_of_a_close() {
    for (capacity, only_watches) in [(0, false), (0, true), (1, false), (1, true)] {
        for steps in 0..100 {
            sim::simulate(|| {
                let ends = Shared::new(bounded(capacity));
                let ((sender, receiver), mut threads) = (&*ends, Threads::new());
                (0..capacity).for_each(|_| sender.send(0).unwrap());
                let selecting = threads.spawn(|| {
                    let mut list = Select::new();
                    let index = list.send(sender);
                    if only_watches {
                        assert_eq!(list.ready(), index);
                    } else {
                        assert!(list.select().send(sender, 1).is_err());
                    }
                });
                assert!(threads.run_until(selecting, |thread| thread.steps == steps));
                let closing = threads.spawn(|| assert!(receiver.close()));
                threads.run_until(closing, |thread| thread.steps == SETTLED);
                sim::set_step_cap(400_000);
                threads.run(&mut Bursts::new(Rng::with_seed(steps), 1));
            });
        }
    }
}

/// One sender leaves its selection before it has made its message. The other's must get through.
#[test]
fn a_broken_promise_leaves_the_receiver_to_another_sender() {
    let check = |rng: &mut Rng| {
        let ends = Shared::new(bounded(0));
        let (is_task, way, is_over) = (rng.bool(), rng.u8(..3), Cell::new(false));
        let ((sender, receiver), mut threads) = (&*ends, Threads::new());
        threads.spawn(|| {
            let message =
                if is_task { drive(receiver.recv_async(), None).unwrap() } else { receiver.recv() };
            assert_eq!(message, Ok(7));
            is_over.set(true);
        });
        threads.spawn(|| {
            let promise = || -> Option<()> {
                select! { send(sender, None?) -> _ => unreachable!(), default => Some(()) }
            };
            while promise().is_some() && !is_over.get() {}
        });
        threads.spawn(|| {
            let sent = match way {
                0 => sender.send(7),
                1 => select! { send(sender, 7) -> sent => sent },
                _ => drive(sender.send_async(7), None).unwrap(),
            };
            assert_eq!(sent, Ok(()));
        });
        run(&mut threads, rng);
    };
    sim::for_each_seed(5000, |rng| sim::simulate(|| check(rng)));
}
