//! Waits that have ended hold no memory.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::pin::Pin;
use std::task::{Context, Waker};
use std::time::Duration;

use futures_lite::StreamExt;
use wcq_tests::meter::{Meter, Metered};
use wcq_unbounded::channel::{RecvTimeoutError, bounded, unbounded};
use wcq_unbounded::raw::{self, Tuning};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

fn pending<F: Future + Unpin>(mut future: F) -> F {
    assert!(Pin::new(&mut future).poll(&mut Context::from_waker(Waker::noop())).is_pending());
    future
}

/// Checks that `round` takes memory at first, and none later.
fn assert_settles(rounds: usize, mut round: impl FnMut()) {
    let meter = Meter::start();
    // The free seats wait in a queue, whose segments take a few rounds to reach their size.
    (0..10).for_each(|_| round());
    let settled = meter.bytes();
    assert!(settled > 0, "no wait was ever seated");
    (0..rounds).for_each(|_| round());
    assert_eq!(meter.bytes(), settled);
}

#[test]
fn timed_out_waits_do_not_pile_up() {
    let (_sender, receiver) = unbounded::<u8>();
    // A lone wait would need no memory at all.
    let other = receiver.clone();
    let _front = pending(other.recv_async());
    let mut timeout = Duration::from_millis(200);
    assert_settles(500, || {
        assert_eq!(receiver.recv_timeout(timeout), Err(RecvTimeoutError::Timeout));
        timeout = Duration::from_micros(200);
    });
}

#[test]
fn cancelled_waits_do_not_pile_up_behind_a_live_one() {
    let (_sender, receiver) = unbounded::<u8>();
    let _live = pending(receiver.recv_async());
    assert_settles(200, || {
        drop([(); 300].map(|()| pending(receiver.recv_async())));
        drop(pending(receiver.clone().into_stream().next()));
    });
}

#[test]
fn polling_again_does_not_pile_up() {
    let (_sender, receiver) = unbounded::<u8>();
    let (mut future, mut stream) = (receiver.recv_async(), receiver.clone().into_stream());
    assert_settles(10_000, || drop((pending(&mut future), pending(stream.next()))));
}

#[test]
fn woken_waits_do_not_pile_up() {
    let (sender, receiver) = unbounded();
    let round = || {
        let _futures = [(); 2].map(|()| pending(receiver.recv_async()));
        sender.send(1_u8).unwrap();
        assert_eq!(receiver.try_recv(), Ok(1));
    };
    (0..5_000).for_each(|_| round());
    let meter = Meter::start();
    (0..50_000).for_each(|_| round());
    // The queue may be between segments. A leaked seat in each round would be over a megabyte.
    assert!(meter.bytes() < 200_000);
}

#[test]
fn a_dropped_channel_frees_its_seats_even_those_of_forgotten_futures() {
    let round = || {
        let (_sender, receiver) = unbounded::<u8>();
        (0..200).for_each(|_| std::mem::forget(pending(receiver.recv_async())));
    };
    round();
    let meter = Meter::start();
    round();
    assert_eq!(meter.bytes(), 0);
}

#[test]
fn a_lone_wait_allocates_nothing() {
    let (sender, receiver) = unbounded();
    let round = || {
        let _future = pending(receiver.recv_async());
        sender.send(1_u8).unwrap();
        assert_eq!(receiver.try_recv(), Ok(1));
    };
    round();
    let meter = Meter::start();
    (0..1000).for_each(|_| round());
    assert_eq!(meter.calls(), 0);
}

#[test]
fn a_reply_channel_takes_two_allocations() {
    let reply = || {
        let (sender, receiver) = bounded(1);
        sender.send(1_u64).unwrap();
        assert_eq!(receiver.recv(), Ok(1));
        (sender, receiver)
    };
    // A thread's first calls borrow a record, and need a third for a spare slot.
    (0..100).for_each(|_| drop(reply()));
    let (meter, _ends) = (Meter::start(), reply());
    assert_eq!(meter.calls(), 2);
    assert!(meter.bytes() < 800, "{}", meter.bytes());
}

#[test]
fn a_drained_channel_keeps_nothing_for_the_races_that_its_senders_lost() {
    const CAPACITY: u32 = 1_000_000;
    let meter = Meter::start();
    // With no tries, each send is one that has lost them all.
    let tuning = Tuning { permit_tries: 0, ..Tuning::DEFAULT };
    let (sender, receiver) = raw::channel(Some(CAPACITY as usize), tuning);
    assert_eq!((0..).take_while(|n| sender.try_send(*n).is_ok()).last(), Some(CAPACITY - 1));
    assert!(receiver.try_iter().eq(0..CAPACITY));
    assert!(meter.bytes() < 2000, "{}", meter.bytes());
}
