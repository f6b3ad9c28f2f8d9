//! A bounded `ConcurrentQueue` is linearizable, keeps to its capacity, and is wait-free.

use std::cell::Cell;
use std::rc::Rc;

use wcq_sync::raw::atomic::AtomicBool;
use wcq_sync::raw::atomic::Ordering::{Acquire, Release};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Access, Log, Mix, Rng, Shared, Threads, one_of};
use wcq_unbounded::channel::{Select, select};
use wcq_unbounded::concurrent::{ConcurrentQueue, PopError, PushError};
use wcq_unbounded::raw::{self, Tuning};

#[derive(Clone, Copy)]
enum Op {
    Push,
    Pop,
    Force,
    Close,
    IsClosed,
    IsFull,
}

fn call(queue: &ConcurrentQueue<u64>, log: &Log, op: Op) -> Event {
    let value = log.fresh();
    if let Op::Force = op {
        log.batch(|| match queue.force_push(value) {
            Ok(None) => vec![Event::Pushed(value)],
            Ok(Some(oldest)) => vec![Event::Full, Event::Popped(oldest), Event::Pushed(value)],
            Err(_) => vec![Event::Refused],
        });
    }
    log.call(|| match op {
        Op::Push => match queue.push(value) {
            Ok(()) => Event::Pushed(value),
            Err(PushError::Full(_)) => Event::Full,
            Err(PushError::Closed(_)) => Event::Refused,
        },
        Op::Pop => match queue.pop() {
            Ok(value) => Event::Popped(value),
            Err(PopError::Empty) => Event::Empty,
            Err(PopError::Closed) => Event::Drained,
        },
        Op::Close => (queue.close(), Event::Close).1,
        Op::IsClosed if queue.is_closed() => Event::Refused,
        Op::IsFull if queue.is_full() && !queue.is_closed() => Event::Full,
        Op::IsClosed | Op::IsFull | Op::Force => Event::Nothing,
    })
}

fn tuning(rng: &mut Rng) -> Tuning {
    Tuning {
        ring: sim::ring_tuning(rng),
        permit_tries: one_of(rng, [0, 1, 2, 32]),
        first_slots: one_of(rng, [2, 16]),
        borrowed_calls: one_of(rng, [0, 64]),
        ..Tuning::DEFAULT
    }
}

fn check(rng: &mut Rng, has_cells: bool) {
    let (capacity, tuning) = (one_of(rng, [1, 1, 2, 3, 16]), tuning(rng));
    let queue = Shared::new(match has_cells {
        true => raw::concurrent(Some(capacity), tuning),
        false => raw::with_permits(capacity, tuning),
    });
    let log = Log::bounded(capacity);
    (0..capacity.saturating_sub(rng.usize(..4))).for_each(|_| _ = call(&queue, &log, Op::Push));
    let closes = rng.usize(..2);
    // A push has a permit that it does not use only if it drew one, or meets a close.
    if !has_cells && (tuning.permit_tries < 32 || closes > 0) {
        log.count_refusals();
    }
    // With permits, a forced push may finish after a close. The idioms cover that.
    let forces = rng.usize(..3) * usize::from(has_cells || closes == 0);
    let usual = [
        (Op::Push, 6),
        (Op::Pop, 6),
        (Op::Force, forces),
        (Op::Close, closes),
        (Op::IsClosed, closes),
    ];
    let (mix, threads) = (Mix::new(rng, &usual, &[Op::IsFull]), rng.usize(2..=4));
    sim::race(rng, threads, 6, |thread, rng| match mix.draw(rng) {
        // It may wait for the permit that the interrupted call holds.
        Op::Force if thread.is_none() && !has_cells => {}
        op => _ = call(&queue, &log, op),
    });
    log.len(|| queue.len());
    // No room has been lost or made.
    while matches!(call(&queue, &log, Op::Push), Event::Pushed(_)) {}
    assert!(queue.is_closed() || queue.len() == capacity);
    log.drain(|| queue.pop().map_or(Event::Nothing, Event::Popped));
    if has_cells { log.check_exactly() } else { log.check() }
}

#[test]
fn every_call_on_a_small_closable_queue_takes_effect_at_one_instant() {
    sim::for_each_seed(40_000, |rng| sim::simulate(|| check(rng, true)));
}

#[test]
fn a_bounded_closable_queue_is_linearizable_and_every_rare_branch_runs() {
    sim::for_each_seed(40_000, |rng| sim::simulate(|| check(rng, false)));
    sim::assert_marks_reached(&["unbounded/src/concurrent"], &[]);
}

#[test]
fn an_unbounded_closable_queue_is_linearizable() {
    sim::for_each_seed(10_000, |rng| {
        sim::simulate(|| {
            let (queue, log) = (Shared::new(raw::concurrent(None, tuning(rng))), Log::default());
            let usual = [(Op::Push, 4), (Op::Pop, 3), (Op::Close, 1), (Op::IsClosed, 2)];
            let (mix, threads) = (Mix::new(rng, &usual, &[Op::Force]), rng.usize(2..=4));
            sim::race(rng, threads, 6, |_, rng| _ = call(&queue, &log, mix.draw(rng)));
            log.drain(|| queue.pop().map_or(Event::Nothing, Event::Popped));
            log.check();
        });
    });
}

#[test]
fn selected_sends_always_find_their_room_and_keep_to_the_capacity() {
    sim::for_each_seed(40_000, |rng| {
        sim::simulate(|| {
            let capacity = one_of(rng, [1, 2, 2, 3]);
            let ends = Shared::new(raw::channel(Some(capacity), tuning(rng)));
            let ((sender, receiver), log) = (&*ends, Log::bounded(capacity));
            let receive = || receiver.try_recv().map_or(Event::Empty, Event::Popped);
            let (threads, kinds) = (rng.usize(2..=4), one_of(rng, [5, 6, 8]));
            sim::race(rng, threads, 6, |thread, rng| {
                let value = log.fresh();
                let sent =
                    |is_sent| vec![if is_sent { Event::Pushed(value) } else { Event::Nothing }];
                log.batch(|| match rng.u32(..kinds) {
                    0 | 1 => vec![receive()],
                    2 | 3 => sent(select! {
                        send(sender, value) -> sent => sent.map(|()| true).expect("it had room"),
                        default => false,
                    }),
                    // A forced send may wait for the room that the interrupted call holds.
                    5.. if thread.is_some() => {
                        let oldest = sender.force_send(value).unwrap().map(Event::Popped);
                        oldest.into_iter().chain(sent(true)).collect()
                    }
                    _ => sent(sender.try_send(value).is_ok()),
                });
            });
            log.drain(receive);
            log.check();
            assert_eq!((0..).take_while(|value| sender.try_send(*value).is_ok()).count(), capacity);
        });
    });
    sim::assert_marks_reached(&["ring/src/bounded/cells/state.rs"], &[]);
}

/// Three calls are in flight and at most one message waits, so there is always room.
#[test]
fn a_send_beside_a_selection_is_not_refused_for_messages_that_have_come_and_gone() {
    let is_stopped_at = |step| {
        let ends = Shared::new(raw::channel(Some(5), Tuning::DEFAULT));
        let ((sender, receiver), mut list) = (&*ends, Select::new());
        list.send(sender);
        let (selected, mut threads) = (list.select(), Threads::new());
        let slow = threads.spawn(|| assert_eq!(sender.try_send(1), Ok(())));
        let is_stopped = threads.run_until(slow, |thread| thread.steps >= step);
        (0..7).for_each(|_| assert!(sender.try_send(0).is_ok() && receiver.try_recv().is_ok()));
        threads.run(&mut sim::InOrder);
        selected.send(sender, 2).unwrap();
        is_stopped
    };
    assert!((0..).take_while(|step| sim::simulate(|| is_stopped_at(*step))).count() > 10);
}

/// Evictions move Head too, but make no room.
#[test]
fn a_selection_takes_no_eviction_for_room() {
    let is_stopped_at = |steps: [u64; 2]| {
        let ends = Shared::new(raw::channel(Some(3), Tuning::DEFAULT));
        let ((sender, _), mut threads) = (&*ends, Threads::new());
        (0..2).for_each(|message| sender.send(message).unwrap());
        let slow = threads.spawn(|| {
            select! { send(sender, 2) -> sent => sent.expect("it had room"), default => {} }
        });
        threads.run_until(slow, |thread| thread.steps >= steps[0]);
        let _ = sender.try_send(3);
        let is_stopped = threads.run_until(slow, |thread| thread.steps >= steps[0] + steps[1]);
        if sender.len() == 3 {
            assert!(sender.force_send(4).unwrap().is_some());
        }
        threads.run(&mut sim::InOrder);
        is_stopped
    };
    for first in 0..20 {
        (0..).find(|second| !sim::simulate(|| is_stopped_at([first, *second])));
    }
}

#[test]
fn the_last_receiver_drops_the_message_of_an_eviction_that_is_under_way() {
    let is_stopped_at = |step| {
        let (sender, receiver) = raw::channel_on(raw::with_permits(1, Tuning::DEFAULT));
        let (sender, message, mut threads) = (Shared::new(sender), Rc::new(()), Threads::new());
        sender.send(message.clone()).unwrap();
        let forcer = threads.spawn(|| _ = sender.force_send(message.clone()));
        let is_stopped = threads.run_until(forcer, |thread| thread.steps >= step);
        let dropper = threads.spawn(move || drop(receiver));
        threads.run_until(dropper, |thread| thread.steps >= 1000);
        threads.run(&mut sim::InOrder);
        assert_eq!(Rc::strong_count(&message), 1);
        is_stopped
    };
    assert!((0..).take_while(|step| sim::simulate(|| is_stopped_at(*step))).count() > 10);
}

#[test]
fn a_push_that_loses_every_race_for_a_permit_still_ends_and_leaves_no_trace() {
    sim::simulate(|| {
        let (queue, log) = (Shared::new(raw::with_permits(8, Tuning::DEFAULT)), Log::bounded(8));
        let (drawn, mut threads) = (|| sim::times_reached("permits: drew one"), Threads::new());
        let pair = || [Op::Push, Op::Pop].into_iter().for_each(|op| _ = call(&queue, &log, op));
        let victim = threads.spawn(|| _ = call(&queue, &log, Op::Push));
        let mut swaps = 0;
        while threads.run_until(victim, |thread| {
            thread.pending.is_some_and(|step| step.access == Access::CompareExchange)
        }) {
            pair();
            threads.step(victim);
            swaps += 1;
            assert!(swaps < 200, "it starves");
        }
        assert_eq!(drawn(), 1);
        (0..100).for_each(|_| pair());
        assert_eq!((drawn(), queue.len()), (1, 1));
    });
}

#[test]
fn a_permit_that_was_drawn_over_the_limit_gains_nothing_by_an_eviction() {
    sim::simulate(|| {
        let tuning = Tuning { permit_tries: 0, ..Tuning::DEFAULT };
        let (queue, mut threads) = (Shared::new(raw::with_permits(1, tuning)), Threads::new());
        let late = threads.spawn(|| assert_eq!(queue.push(1), Err(PushError::Full(1))));
        let is_drawing = |step: sim::Step| step.access == Access::Update;
        assert!(threads.run_until(late, |thread| thread.pending.is_some_and(is_drawing)));
        queue.push(0).unwrap();
        threads.step(late);
        assert_eq!(queue.force_push(2), Ok(Some(0)));
        threads.run(&mut sim::InOrder);
    });
}

/// One thread sets a flag and then `fails`. The other `enables` that call, and then reads the flag.
fn a_failure_shows_earlier_stores(
    is_full: bool,
    fails: fn(&ConcurrentQueue<u64>) -> bool,
    enables: fn(&ConcurrentQueue<u64>) -> bool,
) {
    sim::for_each_seed(2000, |rng| {
        let makes: [fn() -> _; 2] =
            [|| ConcurrentQueue::bounded(1), || raw::with_permits(1, Tuning::DEFAULT)];
        let make = one_of(rng, makes);
        sim::simulate(|| {
            let (queue, flag) = (Shared::new(make()), AtomicBool::new(false));
            is_full.then(|| queue.push(0));
            let (has_failed, has_seen, mut threads) =
                (Cell::new(false), Cell::new(false), Threads::new());
            sim::buffer_stores();
            threads.spawn(|| {
                flag.store(true, Release);
                has_failed.set(fails(&queue));
                (0..20).for_each(|_| sim::step());
            });
            threads.spawn(|| has_seen.set(enables(&queue) && flag.load(Acquire)));
            threads.run(&mut sim::Schedule::new(rng.fork(), 2, 0));
            assert!(!has_failed.get() || has_seen.get());
        });
    });
}

#[test]
fn whoever_makes_room_sees_what_a_refused_push_wrote_before() {
    a_failure_shows_earlier_stores(
        true,
        |queue| queue.push(1).is_err(),
        |queue| queue.pop().is_ok(),
    );
}

#[test]
fn a_push_that_an_empty_pop_missed_sees_what_that_wrote_before() {
    a_failure_shows_earlier_stores(
        false,
        |queue| queue.pop().is_err(),
        |queue| queue.push(1).is_ok(),
    );
}

#[test]
fn a_closed_channel_is_not_ready_while_an_eviction_may_still_bring_a_message() {
    let is_stopped_at = |step| {
        let ends = Shared::new(raw::channel_on(raw::with_permits(1, Tuning::DEFAULT)));
        let ((sender, receiver), mut threads) = (&*ends, Threads::new());
        sender.send(0).unwrap();
        let forcer = threads.spawn(|| _ = sender.force_send(1));
        let is_stopped = threads.run_until(forcer, |thread| thread.steps >= step);
        receiver.close();
        receiver.try_iter().for_each(drop);
        let mut selection = Select::new();
        selection.recv(receiver);
        let is_ready = selection.try_ready().is_ok();
        assert!(!is_ready || !receiver.try_recv().is_err_and(|error| error.is_empty()));
        threads.run(&mut sim::InOrder);
        is_stopped
    };
    assert!((0..).take_while(|step| sim::simulate(|| is_stopped_at(*step))).count() > 10);
}

#[test]
fn a_stalled_batch_of_receives_holds_the_room_of_one_run_at_most() {
    const CAPACITY: usize = 200;
    let is_stopped_at = |step| {
        let ends = Shared::new(raw::channel_on(raw::with_permits(CAPACITY, Tuning::DEFAULT)));
        let ((sender, receiver), mut threads) = (&*ends, Threads::new());
        (0..CAPACITY).for_each(|message| sender.send(message).unwrap());
        let taker = threads.spawn(|| _ = receiver.recv_many(&mut Vec::new(), usize::MAX));
        let is_stopped = threads.run_until(taker, |thread| thread.steps >= step);
        receiver.try_iter().for_each(drop);
        assert!(
            (0..).take_while(|message| sender.try_send(*message).is_ok()).count() >= CAPACITY - 64
        );
        threads.run(&mut sim::InOrder);
        is_stopped
    };
    assert!(
        (0..).step_by(20).take_while(|step| sim::simulate(|| is_stopped_at(*step))).count() > 10
    );
}

/// The selection keeps the channel alive, as the expression of its message drops the last sender.
#[test]
fn a_channel_is_closed_when_its_last_ends_are_dropped_together() {
    sim::for_each_seed(500, |rng| {
        sim::simulate(|| {
            let (sender, receiver) = raw::channel::<()>(None, Tuning::DEFAULT);
            let (has_gone, mut threads) = (AtomicBool::new(false), Threads::new());
            threads.spawn(|| {
                drop(receiver);
                has_gone.store(true, Release);
            });
            threads.spawn(|| {
                let outlast_both = |sender| {
                    drop(sender);
                    while !has_gone.load(Acquire) {}
                };
                select! { send(sender, outlast_both(sender)) -> sent => assert!(sent.is_err()) }
            });
            threads.run(&mut sim::Bursts::new(rng.fork(), 2));
        });
    });
}
