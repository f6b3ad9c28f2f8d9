//! Bounded channels and selections on threads, beside crossbeam-channel's.

use std::thread;
use std::time::{Duration, Instant};

use crate::Table;
use crate::digest::{Digest, Inbox, message};

/// Messages in a run where a sender can get ahead, and where each one is a hand-over.
const MESSAGES: u64 = 200_000;
const HANDOVERS: u64 = 20_000;

const BATCH: usize = 64;

/// Reply channels, or timers, in one run.
const SHOTS: u64 = 10_000;

#[derive(Clone, Copy)]
pub enum Workload {
    /// So many senders and receivers share a channel of this capacity.
    Flow(usize, u64, usize),
    /// One sender and one receiver move batches. crossbeam-channel has no calls for that, and loops.
    Batches(Option<usize>),
    Reply,
    /// Four senders have a channel each, and one receiver selects among them.
    SelectReceives(Option<usize>),
    /// Two senders and two receivers all select between two channels.
    SelectBoth(usize),
    /// One thread selects a message that is there, beside two idle channels.
    SelectReady,
    /// The same, with a new timer for each.
    SelectWithTimer,
}

use Workload::*;

pub const TABLE: Table<Workload> = Table {
    id: "bounded",
    title: "Bounded channels and selections",
    workloads: &[
        ("Capacity 0, 1 to 1", Flow(0, 1, 1)),
        ("Capacity 0, 4 to 4", Flow(0, 4, 4)),
        ("Capacity 1, 1 to 1", Flow(1, 1, 1)),
        ("Capacity 1, 4 to 4", Flow(1, 4, 4)),
        ("Capacity 16, 1 to 1", Flow(16, 1, 1)),
        ("Capacity 16, 4 to 4", Flow(16, 4, 4)),
        ("Capacity 1,000, 1 to 1", Flow(1000, 1, 1)),
        ("Capacity 1,000, 4 to 1", Flow(1000, 4, 1)),
        ("Capacity 1,000, 4 to 4", Flow(1000, 4, 4)),
        ("Capacity 10,000, 1 to 1", Flow(10_000, 1, 1)),
        ("Capacity 10,000, 4 to 4", Flow(10_000, 4, 4)),
        ("Batches of 64, capacity 1,000", Batches(Some(1000))),
        ("Batches of 64, capacity 10,000", Batches(Some(10_000))),
        ("Batches of 64, unbounded", Batches(None)),
        ("A reply channel each", Reply),
        ("Select among 4, unbounded", SelectReceives(None)),
        ("Select among 4, capacity 1", SelectReceives(Some(1))),
        ("Select among 4, capacity 0", SelectReceives(Some(0))),
        ("Both ends select, capacity 100", SelectBoth(100)),
        ("Both ends select, capacity 0", SelectBoth(0)),
        ("Select what is ready", SelectReady),
        ("The same, with a timer", SelectWithTimer),
    ],
    channels: &[("wcq", ours::run), ("crossbeam-channel", theirs::run)],
};

fn messages_for(capacity: Option<usize>) -> u64 {
    if capacity.is_some_and(|capacity| capacity < 2) { HANDOVERS } else { MESSAGES }
}

/// Has threads `send` their shares of `count` messages, and others `receive` theirs. Returns the
/// messages a second.
fn flow(
    count: u64,
    (senders, send): (u64, impl Fn(u64, u64) + Sync),
    (receivers, receive): (usize, impl Fn() -> u64 + Sync),
    is_ordered: bool,
) -> f64 {
    let messages = |id| (1..=count / senders).map(move |sequence| message(id, sequence));
    let drain = || {
        let mut inbox = Inbox::default();
        for message in (0..count / receivers as u64).map(|_| receive()) {
            if is_ordered { inbox.take(message) } else { inbox.digest = inbox.digest.with(message) }
        }
        inbox.digest
    };
    let (start, send) = (Instant::now(), &send);
    let delivered = thread::scope(|scope| {
        let receiving = Vec::from_iter((0..receivers).map(|_| scope.spawn(drain)));
        (0..senders).for_each(|id| {
            _ = scope.spawn(move || messages(id).for_each(|message| send(id, message)))
        });
        receiving
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .fold(Digest::default(), Digest::merge)
    });
    let time = start.elapsed();
    assert_eq!(delivered, (0..senders).flat_map(messages).fold(Digest::default(), Digest::with));
    count as f64 / time.as_secs_f64()
}

/// Times `pass`, which must return the message that it is given, on one thread.
fn alone(count: u64, pass: impl Fn(u64) -> u64) -> f64 {
    let start = Instant::now();
    assert!((0..count).all(|message| pass(message) == message));
    count as f64 / start.elapsed().as_secs_f64()
}

/// Times one thread's batches to another.
fn batches(send: impl Fn(&mut Vec<u64>) + Sync, receive: impl Fn(&mut Vec<u64>)) -> f64 {
    let start = Instant::now();
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut batch = Vec::with_capacity(BATCH);
            for first in (0..MESSAGES).step_by(BATCH) {
                batch.extend(first..MESSAGES.min(first + BATCH as u64));
                send(&mut batch);
            }
        });
        let (mut batch, mut next) = (Vec::with_capacity(BATCH), 0);
        while next < MESSAGES {
            receive(&mut batch);
            let end = next + batch.len() as u64;
            assert!(batch.drain(..).eq(next..end));
            next = end;
        }
    });
    MESSAGES as f64 / start.elapsed().as_secs_f64()
}

macro_rules! runner {
    ($name:ident, $($module:ident)::+, |$sender:ident, $receiver:ident, $batch:ident| $send:expr, $receive:expr) => {
        mod $name {
            use $($module)::+::{after, bounded, select, unbounded};

            use super::*;

            pub fn run(workload: Workload) -> Option<f64> {
                let make = |capacity: Option<usize>| capacity.map_or_else(unbounded::<u64>, bounded);
                Some(match workload {
                    Flow(capacity, senders, receivers) => {
                        let (sender, receiver) = bounded(capacity);
                        let send = |_, message| sender.send(message).unwrap();
                        let receive = || receiver.recv().unwrap();
                        flow(messages_for(Some(capacity)), (senders, send), (receivers, receive), true)
                    }
                    Batches(capacity) => {
                        let ($sender, $receiver) = make(capacity);
                        batches(|$batch| $send, |$batch| $receive)
                    }
                    Reply => alone(SHOTS, |message| {
                        let (sender, receiver) = std::hint::black_box(bounded(1));
                        sender.send(message).unwrap();
                        drop(sender);
                        receiver.recv().unwrap()
                    }),
                    SelectReceives(capacity) => {
                        let ends = [capacity; 4].map(make);
                        let send = |id: u64, message| ends[id as usize].0.send(message).unwrap();
                        let receive = || select! {
                            recv(ends[0].1) -> message => message.unwrap(),
                            recv(ends[1].1) -> message => message.unwrap(),
                            recv(ends[2].1) -> message => message.unwrap(),
                            recv(ends[3].1) -> message => message.unwrap(),
                        };
                        flow(messages_for(capacity), (4, send), (1, receive), true)
                    }
                    SelectBoth(capacity) => {
                        let [left, right] = [Some(capacity); 2].map(make);
                        let send = |_, message| select! {
                            send(left.0, message) -> sent => sent.unwrap(),
                            send(right.0, message) -> sent => sent.unwrap(),
                        };
                        let receive = || select! {
                            recv(left.1) -> message => message.unwrap(),
                            recv(right.1) -> message => message.unwrap(),
                        };
                        flow(messages_for(Some(capacity)), (2, send), (2, receive), false)
                    }
                    SelectReady => {
                        let [busy, idle, stop] = [None, None, Some(0)].map(make);
                        alone(MESSAGES, |message| {
                            busy.0.send(message).unwrap();
                            select! {
                                recv(busy.1) -> message => message.unwrap(),
                                recv(idle.1) -> _ => unreachable!(),
                                recv(stop.1) -> _ => unreachable!(),
                            }
                        })
                    }
                    SelectWithTimer => {
                        let (sender, receiver) = unbounded();
                        alone(SHOTS, |message| {
                            sender.send(message).unwrap();
                            select! {
                                recv(receiver) -> message => message.unwrap(),
                                recv(after(Duration::from_secs(999))) -> _ => unreachable!(),
                            }
                        })
                    }
                })
            }
        }
    };
}

runner!(
    ours,
    wcq_unbounded::channel,
    |sender, receiver, batch| sender.send_many(batch).unwrap(),
    _ = receiver.recv_many(batch, BATCH)
);
runner!(
    theirs,
    crossbeam_channel,
    |sender, receiver, batch| batch.drain(..).for_each(|message| sender.send(message).unwrap()),
    batch.extend(receiver.recv().into_iter().chain(receiver.try_iter()).take(BATCH))
);
