//! Threads, selections and tasks that wait on channels of any capacity all get through.
//!
//! A simulated thread spins where a real one sleeps, so a lost wake-up shows as a livelock.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::Poll;

use wcq_tests::sim::{self, Access, Bursts, Rng, Shared, Threads, one_of};
use wcq_tests::task::Task;
use wcq_unbounded::channel::{Receiver, Select, Sender, select};
use wcq_unbounded::raw::{self, Tuning};

/// Polls `future` whenever it has been woken. With `patience` it is cancelled after so many steps asleep.
pub fn drive<F: Future + Unpin>(mut future: F, patience: Option<u32>) -> Option<F::Output> {
    let (task, mut slept) = (Task::new(), 0);
    loop {
        if let Poll::Ready(outcome) = task.poll(&mut future) {
            return Some(outcome);
        }
        while task.take_wakes() == 0 {
            sim::step();
            slept += 1;
            if Some(slept) == patience {
                return None;
            }
        }
    }
}

/// Makes one try at sending on one of the channels, in one of many ways.
fn send(senders: &[Sender<u64>; 2], message: u64, rng: &mut Rng) -> bool {
    let one = &senders[0];
    match rng.u32(..8) {
        7 => one.send_many(&mut vec![message]).is_ok(),
        0 | 1 => one.send(message).is_ok(),
        2 => one.try_send(message).is_ok(),
        3 => drive(one.send_async(message), rng.bool().then(|| rng.u32(1..60))).is_some(),
        4 => {
            let mut list = Select::new();
            list.send(one);
            let selected = list.select();
            // Unwinding takes no steps, so it must not meet the lock of a rendezvous.
            if rng.u32(..4) == 0 && one.capacity() != Some(0) {
                let abandon = AssertUnwindSafe(move || {
                    let _selected = selected;
                    resume_unwind(Box::new(()))
                });
                return catch_unwind::<_, ()>(abandon).is_ok();
            }
            selected.send(one, message).is_ok()
        }
        _ => select! {
            send(senders[1], message) -> sent => sent.is_ok(),
            send(senders[0], message) -> sent => sent.is_ok(),
        },
    }
}

/// `Err` means closed.
fn receive(
    receivers: &[Receiver<u64>; 2],
    can_select: bool,
    rng: &mut Rng,
) -> Option<Result<u64, ()>> {
    let one = &receivers[0];
    let outcome = match rng.u32(..5) {
        _ if can_select => select! {
            recv(receivers[1]) -> message => message,
            recv(receivers[0]) -> message => message,
        },
        0 | 1 => one.recv(),
        2 => drive(one.recv_async(), None)?,
        3 => drive(one.recv_async(), Some(rng.u32(1..60)))?,
        _ => {
            let mut list = Select::new();
            list.recv(one);
            list.ready();
            match one.try_recv() {
                Err(why) if why.is_empty() => return None,
                outcome => return Some(outcome.map_err(drop)),
            }
        }
    };
    Some(outcome.map_err(drop))
}

/// The channels stay open until all has been received, so that no close hides a lost wake-up.
fn check(rng: &mut Rng) {
    let tuning = Tuning {
        permit_tries: one_of(rng, [0, 1, 32]),
        borrowed_calls: one_of(rng, [0, 64]),
        ..Tuning::DEFAULT
    };
    let [first, second] =
        [(); 2].map(|()| match one_of(rng, [None, Some(0), Some(0), Some(1), Some(2)]) {
            Some(capacity @ 1..) if rng.u32(..3) == 0 => {
                raw::channel_on(raw::with_permits(capacity, tuning))
            }
            capacity => raw::channel(capacity, tuning),
        });
    let (senders, receivers) = (Shared::new([first.0, second.0]), Shared::new([first.1, second.1]));
    let (producers, each, received) = (rng.u64(1..=3), rng.u64(1..=3), RefCell::new(Vec::new()));
    let (senders, receivers, received, mut threads) =
        (&*senders, &*receivers, &received, Threads::new());
    for id in 0..producers {
        let mut rng = rng.fork();
        threads.spawn(move || {
            (id * each..(id + 1) * each)
                .for_each(|message| while !send(senders, message, &mut rng) {})
        });
    }
    // One consumer selects from both channels, and the others use the first.
    let others = rng.usize(..3);
    for id in 0..=others {
        let mut rng = rng.fork();
        threads.spawn(move || {
            let receivers = receivers.clone();
            loop {
                match receive(&receivers, id == 0, &mut rng) {
                    Some(Ok(message)) => received.borrow_mut().push(message),
                    Some(Err(())) => break,
                    None => {}
                }
                if received.borrow().len() as u64 == producers * each {
                    senders.iter().for_each(|sender| _ = sender.close());
                }
            }
        });
    }
    sim::set_step_cap(400_000);
    threads.run(&mut Bursts::new(rng.fork(), one_of(rng, [1, 3, 10, 40])));
    received.borrow_mut().sort_unstable();
    assert!(received.borrow().iter().copied().eq(0..producers * each), "{received:?}");
}

/// Each consumer stops at its share, so no later receive makes up for a lost wake-up.
fn check_exact_shares(rng: &mut Rng) {
    let channel = Shared::new(raw::channel(Some(0), Tuning::DEFAULT));
    let ((sender, receiver), mut threads) = (&*channel, Threads::new());
    let shares = Vec::from_iter((0..rng.usize(1..=3)).map(|_| (rng.u64(1..=3), rng.bool())));
    let total = shares.iter().map(|(share, _)| share).sum::<u64>();
    let (ways, mut own) = (rng.u32(1..=3), rng.fork());
    threads.spawn(move || {
        for message in 0..total {
            match own.u32(..ways) {
                0 => sender.send(message),
                1 => select! { send(sender, message) -> sent => sent },
                _ => drive(sender.send_async(message), None).unwrap(),
            }
            .unwrap();
        }
        // Only an invited task gets ahead of the receivers.
        assert!(ways == 3 || sender.try_send(total).is_err(), "nobody waited for this message");
    });
    for (share, is_task) in shares {
        threads.spawn(move || {
            let receiver = receiver.clone();
            let receive = |_| match is_task {
                true => drive(receiver.recv_async(), None).unwrap().unwrap(),
                false => receiver.recv().unwrap(),
            };
            let received = Vec::from_iter((0..share).map(receive));
            assert!(received.is_sorted(), "{received:?}");
        });
    }
    sim::set_step_cap(400_000);
    threads.run(&mut Bursts::new(rng.fork(), one_of(rng, [1, 3, 10, 40])));
}

fn small_or_with_permits(rng: &mut Rng, capacity: usize) -> Shared<(Sender<u64>, Receiver<u64>)> {
    let tuning = Tuning { permit_tries: one_of(rng, [0, 0, 32]), ..Tuning::DEFAULT };
    Shared::new(match rng.bool() {
        true => raw::channel(Some(capacity), tuning),
        false => raw::channel_on(raw::with_permits(capacity, tuning)),
    })
}

/// There is just enough room for the senders that wait, so no later receive makes up for a lost wake-up.
fn check_exact_room(rng: &mut Rng) {
    let (capacity, waiting) = (rng.u64(1..=3), rng.u64(1..=3));
    let channel = small_or_with_permits(rng, capacity as usize);
    let (sender, receiver) = &*channel;
    let held = rng.u64(capacity.saturating_sub(waiting)..=capacity);
    (0..held).for_each(|message| sender.send(message).unwrap());
    let (mut threads, is_batched) = (Threads::new(), rng.bool());
    for way in (0..waiting).map(|_| rng.u32(..3)) {
        threads.spawn(move || {
            match way {
                0 => sender.send(0),
                1 => select! { send(sender, 0) -> sent => sent },
                _ => drive(sender.send_async(0), None).unwrap(),
            }
            .unwrap();
        });
    }
    threads.spawn(move || {
        let mut owed = (held + waiting - capacity) as usize;
        while owed > 0 {
            owed -= receiver.recv_many(&mut Vec::new(), if is_batched { owed } else { 1 });
        }
    });
    // Whoever gets in by a try takes a message out again.
    for is_selecting in (0..rng.u32(..3)).map(|_| rng.bool()) {
        threads.spawn(move || {
            let is_sent = match is_selecting {
                true => select! { send(sender, 0) -> sent => sent.is_ok(), default => false },
                false => sender.try_send(0).is_ok(),
            };
            is_sent.then(|| receiver.recv().unwrap());
        });
    }
    sim::set_step_cap(400_000);
    threads.run(&mut Bursts::new(rng.fork(), one_of(rng, [1, 3, 10, 40])));
    assert_eq!(receiver.len() as u64, capacity);
}

#[test]
fn a_batch_wakes_a_receiver_for_each_message() {
    sim::for_each_seed(2000, |rng| {
        sim::simulate(|| {
            let channel = Shared::new(raw::channel(None, Tuning::DEFAULT));
            let ((sender, receiver), mut threads) = (&*channel, Threads::new());
            assert_eq!((sender.send(0), receiver.recv()), (Ok(()), Ok(0)));
            (0..3).for_each(|_| _ = threads.spawn(|| assert_eq!(receiver.recv(), Ok(1))));
            threads.spawn(|| sender.send_many(&mut vec![1; 3]).unwrap());
            sim::set_step_cap(400_000);
            threads.run(&mut Bursts::new(rng.fork(), one_of(rng, [1, 10, 100])));
        });
    });
}

#[test]
fn receivers_get_a_forced_message_and_hear_of_a_close_beside_it() {
    sim::for_each_seed(10_000, |rng| {
        sim::simulate(|| {
            let (channel, seen) = (small_or_with_permits(rng, 1), RefCell::new(Vec::new()));
            let ((sender, receiver), mut threads) = (&*channel, Threads::new());
            let see = |message| seen.borrow_mut().push(message);
            sender.send(0).unwrap();
            threads.spawn(move || {
                let unsent = sender.force_send(1).unwrap_or_else(|refused| Some(refused.0));
                unsent.into_iter().for_each(see);
            });
            // Without a close, one receiver waits for the latest message.
            if rng.bool() {
                threads.spawn(|| _ = sender.close());
                (0..2).for_each(|_| _ = threads.spawn(move || receiver.iter().for_each(see)));
            } else {
                threads.spawn(move || _ = receiver.iter().inspect(|m| see(*m)).any(|m| m == 1));
            }
            sim::set_step_cap(400_000);
            threads.run(&mut Bursts::new(rng.fork(), one_of(rng, [1, 3, 10, 40])));
            seen.borrow_mut().sort_unstable();
            assert_eq!(*seen.borrow(), [0, 1]);
        });
    });
}

#[test]
fn a_send_that_drew_a_permit_too_many_wakes_the_sender_that_it_turned_away() {
    sim::simulate(|| {
        let tuning = Tuning { permit_tries: 0, ..Tuning::DEFAULT };
        let channel = Shared::new(raw::channel_on(raw::with_permits(1, tuning)));
        let ((sender, receiver), task) = (&*channel, Task::new());
        let (mut waiting, mut threads) = (sender.send_async(2), Threads::new());
        // It tries twice, so it must overdraw twice.
        let late = threads.spawn(|| assert!(sender.try_send(1).is_err()));
        let overdraw = |threads: &mut Threads<'_>| {
            assert!(threads.run_until(late, |thread| {
                thread.pending.is_some_and(|step| step.access == Access::Update)
            }));
            sender.try_send(0).unwrap();
            assert!(
                threads.run_until(late, |thread| thread.mark == Some("permits: drew one too many"))
            );
            assert_eq!(receiver.try_recv(), Ok(0));
        };
        overdraw(&mut threads);
        // This step puts its permit back, and the next is its fence.
        (0..2).for_each(|_| threads.step(late));
        overdraw(&mut threads);
        assert!(task.poll(&mut waiting).is_pending());
        threads.run(&mut sim::InOrder);
        assert_eq!((task.wakes(), task.poll(&mut waiting)), (1, Poll::Ready(Ok(()))));
    });
}

#[test]
fn no_sender_sleeps_beside_room() {
    sim::for_each_seed(30_000, |rng| sim::simulate(|| check_exact_room(rng)));
}

#[test]
fn every_message_gets_through_once_and_every_rare_branch_runs() {
    sim::for_each_seed(30_000, |rng| sim::simulate(|| check(rng)));
    sim::for_each_seed(20_000, |rng| sim::simulate(|| check_exact_shares(rng)));
    sim::assert_marks_reached(&["unbounded/src/channel"], &["unbounded/src/channel/waiters"]);
}
