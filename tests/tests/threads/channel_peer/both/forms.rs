//! What the code around a selection may do, and when it runs.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use futures_lite::future::{block_on, yield_now};

use super::channel::{Receiver, Sender, at, bounded, never, select, select_biased, unbounded};

/// Notes its name when it is dropped.
struct Noted<'a>(&'static str, &'a RefCell<Vec<&'static str>>);

impl Drop for Noted<'_> {
    fn drop(&mut self) {
        self.1.borrow_mut().push(self.0);
    }
}

#[test]
fn what_a_pattern_does_not_bind_is_dropped_after_the_body() {
    let log = RefCell::new(Vec::new());
    let ((sender, receiver), (closed, _)) = (unbounded(), unbounded());
    let body = || log.borrow_mut().push("body");
    for _ in 0..3 {
        assert!(sender.send(Noted("message", &log)).is_ok());
    }
    select! { recv(receiver) -> _ => body() }
    select! { recv(receiver) -> _ => body(), default => () }
    select! { recv(receiver) -> _ => body(), recv(never::<()>()) -> _ => () }
    select! { send(closed, Noted("message", &log)) -> _ => body() }
    assert_eq!(*log.borrow(), ["body", "message"].repeat(4));
}

struct Actor {
    inbox: Receiver<u8>,
    outbox: Sender<u8>,
    calls: Vec<&'static str>,
}

impl Actor {
    fn wait(&mut self) -> Duration {
        self.calls.push("wait");
        Duration::ZERO
    }

    fn timer(&mut self) -> Receiver<Instant> {
        self.calls.push("timer");
        at(Instant::now())
    }

    fn inbox(&mut self) -> &Receiver<u8> {
        self.calls.push("inbox");
        &self.inbox
    }

    fn step(&mut self) -> [u8; 5] {
        [
            select! { recv(self.inbox) -> _ => 0, recv(self.inbox) -> _ => 0, default(self.wait()) => 1 },
            select! { recv(self.inbox) -> _ => 0, recv(self.timer()) -> _ => 2 },
            select_biased! { send(self.outbox, 4) -> _ => 3, recv(self.timer()) -> _ => 0 },
            select_biased! {
                recv(self.inbox()) -> message => message.unwrap(),
                recv(self.timer()) -> _ => 0,
                default(self.wait()) => 0,
            },
            select! { default(self.wait()) => 0, recv(self.timer()) -> _ => 5, recv(self.inbox()) -> _ => 0 },
        ]
    }
}

#[test]
fn an_end_or_a_timeout_may_borrow_the_owner_of_an_earlier_end_mutably() {
    let (outbox, inbox) = bounded(1);
    let mut actor = Actor { inbox, outbox, calls: Vec::new() };
    assert_eq!(actor.step(), [1, 2, 3, 4, 5]);
    assert_eq!(actor.calls.join(" "), "wait timer timer inbox timer wait timer inbox wait");
}

#[test]
fn a_future_that_awaits_in_an_arm_is_send() {
    async fn later(value: u8) -> u8 {
        yield_now().await;
        value
    }
    let (sender, receiver) = unbounded();
    sender.send(1).unwrap();
    let future = async move {
        let mut seen = Vec::new();
        for _ in 0..2 {
            select! {
                recv(receiver) -> message => seen.push(later(message.unwrap()).await),
                default => seen.push(later(2).await),
            }
        }
        select! {
            recv(receiver) -> message => seen.push(later(message.unwrap()).await),
            default(Duration::ZERO) => seen.push(later(3).await),
        }
        seen
    };
    assert_eq!(std::thread::spawn(|| block_on(future)).join().unwrap(), [1, 2, 3]);
}

#[test]
fn a_constant_may_refer_to_never() {
    const IDLE: &Receiver<u8> = &never();
    assert!(select! { recv(IDLE) -> _ => false, default => true });
}

/// Declares messages that each hold an end of a channel of the next, and asks that they be `Send`.
macro_rules! nest {
    ($end:ident: $last:ident) => { struct $last; };
    ($end:ident: $outer:ident $inner:ident $($rest:ident)*) => {
        struct $outer($end<$inner>);
        nest!($end: $inner $($rest)*);
    };
    ($end:ident) => {{
        nest!($end:
            A0 A1 A2 A3 A4 A5 A6 A7 A8 A9 B0 B1 B2 B3 B4 B5 B6 B7 B8 B9 C0 C1 C2 C3 C4 C5 C6 C7 C8 C9
            D0 D1 D2 D3 D4 D5 D6 D7 D8 D9 E0 E1 E2 E3 E4 E5 E6 E7 E8 E9 F0 F1 F2 F3 F4 F5 F6 F7 F8 F9
        );
        const fn shareable<T: Send + Sync>() {}
        shareable::<$end<A0>>();
    }};
}

/// This is checked by compiling.
#[allow(dead_code, reason = "only the types matter")]
const _: () = {
    nest!(Sender);
    nest!(Receiver);
};
