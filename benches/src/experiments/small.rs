//! What a program with many small or short-lived queues pays for each.

use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crate::heap;
use crate::trial::Outcome;

/// One library's queue, channel and injector of `u64`.
pub trait Family {
    /// The queue.
    type Queue: Default + Sync;
    /// The channel's sending end.
    type Sender;
    /// The channel's receiving end.
    type Receiver;

    /// Pushes a value.
    fn push(queue: &Self::Queue, value: u64);
    /// Pops a value.
    fn pop(queue: &Self::Queue) -> Option<u64>;
    /// The queue's length.
    fn len(queue: &Self::Queue) -> usize;
    /// Makes a channel.
    fn channel() -> (Self::Sender, Self::Receiver);
    /// Makes one with this capacity.
    fn bounded(capacity: usize) -> (Self::Sender, Self::Receiver);
    /// Receives a message, if there is one.
    fn try_recv(receiver: &Self::Receiver) -> Option<u64>;
    /// Sends a message.
    fn send(sender: &Self::Sender, message: u64);
    /// Receives a message, if one comes in time.
    fn recv(receiver: &Self::Receiver, time: Duration) -> Option<u64>;
    /// Makes two injectors, as a rayon scope does on two threads, and passes one task through.
    fn scope(task: u64) -> Option<u64>;
}

macro_rules! family {
    ($(#[$doc:meta])* $name:ident, $queue:ty, $($channel:ident)::+, $injector:ty) => {
        $(#[$doc])*
        pub struct $name;

        impl Family for $name {
            type Queue = $queue;
            type Sender = $($channel)::+::Sender<u64>;
            type Receiver = $($channel)::+::Receiver<u64>;

            #[inline(always)]
            fn push(queue: &$queue, value: u64) {
                queue.push(value);
            }

            #[inline(always)]
            fn pop(queue: &$queue) -> Option<u64> {
                queue.pop()
            }

            #[inline(always)]
            fn len(queue: &$queue) -> usize {
                queue.len()
            }

            fn channel() -> (Self::Sender, Self::Receiver) {
                $($channel)::+::unbounded()
            }

            fn bounded(capacity: usize) -> (Self::Sender, Self::Receiver) {
                $($channel)::+::bounded(capacity)
            }

            fn try_recv(receiver: &Self::Receiver) -> Option<u64> {
                receiver.try_recv().ok()
            }

            fn send(sender: &Self::Sender, message: u64) {
                sender.send(message).expect("the channel is open");
            }

            fn recv(receiver: &Self::Receiver, time: Duration) -> Option<u64> {
                receiver.recv_timeout(time).ok()
            }

            fn scope(task: u64) -> Option<u64> {
                let injectors = black_box(Vec::from([(); 2].map(|()| <$injector>::new())));
                injectors[0].push(task);
                injectors[0].steal().success()
            }
        }
    };
}

family! {
    /// This workspace's.
    Ours, wcq_unbounded::Queue<u64>, wcq_unbounded::channel, wcq_unbounded::injector::Injector<u64>
}
family! {
    /// Those that it replaces.
    Crossbeam, crossbeam_queue::SegQueue<u64>, crossbeam_channel, crossbeam_deque::Injector<u64>
}

/// What a trial does. Those up to `Waited` count bytes, and the others nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the tables' labels describe them")]
pub enum Kind {
    Struct,
    /// So many live threads each pass `rounds` bursts through each of so many queues.
    Drained {
        queues: usize,
        threads: usize,
        rounds: u64,
        burst: u64,
    },
    Holding(u64),
    Carried,
    Waited,
    Life(u64),
    OneShot {
        sender_first: bool,
    },
    Unused,
    InTurn {
        queues: usize,
        backlog: u64,
    },
    Bursts {
        channels: usize,
        size: u64,
        capacity: Option<usize>,
    },
    Scope,
    /// After so many threads have each pushed so many values.
    Len {
        threads: usize,
        values: u64,
        live: bool,
    },
    /// While so many other threads push and pop.
    LenBeside(usize),
}

/// One row of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Case {
    /// Its label.
    pub name: &'static str,
    /// What it measures.
    pub kind: Kind,
}

const fn case(name: &'static str, kind: Kind) -> Case {
    Case { name, kind }
}

const fn drained(queues: usize, threads: usize, rounds: u64, burst: u64) -> Kind {
    Kind::Drained { queues, threads, rounds, burst }
}

/// The cases that measure bytes.
pub const BYTES: [Case; 9] = [
    case("The struct", Kind::Struct),
    case("Holding 1 value", Kind::Holding(1)),
    case("After 3,000 values, one at a time", drained(1000, 1, 3000, 1)),
    case("After a trickle from 64 live threads", drained(1000, 64, 1, 1)),
    case("Drained after a burst of 5,000; 10,000 queues", drained(10_000, 1, 1, 5000)),
    case("The same from 8 live threads; 2,000 queues", drained(2000, 8, 1, 5000)),
    case("Drained after 2,000 threads each pushed 20 and exited", drained(1, 0, 2000, 20)),
    case("A channel that has carried one message", Kind::Carried),
    case("A channel on which a receiver has waited", Kind::Waited),
];

/// The cases that measure nanoseconds.
pub const TIMES: [Case; 11] = [
    case("Make, pass 1 value, pop until empty, drop", Kind::Life(1)),
    case("A channel for one message; the sender drops first", Kind::OneShot { sender_first: true }),
    case("The same; the receiver drops first", Kind::OneShot { sender_first: false }),
    case("A channel that is never used", Kind::Unused),
    case("Two injectors for one task", Kind::Scope),
    case(
        "`len`, after 64 live threads pushed 1 each",
        Kind::Len { threads: 64, values: 1, live: true },
    ),
    case(
        "`len`, after 64 threads pushed 1,000 each and exited",
        Kind::Len { threads: 64, values: 1000, live: false },
    ),
    case("`len`, while those threads live", Kind::Len { threads: 64, values: 1000, live: true }),
    case("`len`, beside 1 busy thread", Kind::LenBeside(1)),
    case("`len`, beside 8", Kind::LenBeside(8)),
    case("`len`, beside 64", Kind::LenBeside(64)),
];

const MANY: usize = 1000;

fn burst<F: Family>(queue: &F::Queue, size: u64) {
    (0..size).for_each(|value| F::push(queue, value));
    assert!((0..size).all(|value| F::pop(queue) == Some(value)));
}

/// Runs `work` on each of so many threads in turn, and then `measure` while they live, or after.
fn after_threads(
    threads: usize,
    live: bool,
    work: impl Fn() + Sync,
    measure: impl FnOnce() -> f64,
) -> f64 {
    let (worked, may_exit) = (Barrier::new(2), Barrier::new(threads + 1));
    thread::scope(|scope| {
        let start = |_| {
            let body = || _ = (work(), worked.wait(), may_exit.wait());
            let thread = thread::Builder::new().stack_size(64 << 10).spawn_scoped(scope, body);
            worked.wait();
            thread.expect("a thread")
        };
        let threads: Vec<_> = (0..threads).map(start).collect();
        let end = || {
            may_exit.wait();
            threads.into_iter().for_each(|thread| thread.join().expect("no panic"));
        };
        if live { (measure(), end()).0 } else { (end(), measure()).1 }
    })
}

/// The bytes for each of so many things that `make` returns, their own size included.
fn bytes_of<T>(count: usize, make: impl Fn() -> T) -> f64 {
    let before = heap::in_use();
    let all: Vec<_> = (0..count).map(|_| make()).collect();
    (heap::in_use() - before) / black_box(all).len() as f64
}

/// Nanoseconds for one `round`, which is run in groups of `group`.
#[inline(always)]
fn time_of(length: Duration, group: usize, mut round: impl FnMut(usize)) -> f64 {
    let mut run = |length| {
        let (start, mut rounds) = (Instant::now(), 0);
        while start.elapsed() < length {
            (0..group).for_each(&mut round);
            rounds += group;
        }
        start.elapsed().as_nanos() as f64 / rounds as f64
    };
    run(length / 4);
    run(length)
}

impl Kind {
    /// Measures it.
    pub fn run<F: Family>(self, length: Duration) -> Outcome {
        if matches!(
            self,
            Self::Struct | Self::Drained { .. } | Self::Holding(_) | Self::Carried | Self::Waited
        ) {
            heap::start_counting();
        }
        let filled = |values| {
            let queue = F::Queue::default();
            (0..values).for_each(|value| F::push(&queue, value));
            queue
        };
        let figure = match self {
            Kind::Struct => size_of::<F::Queue>() as f64,
            Kind::Holding(values) => bytes_of(1 + MANY / values as usize, || filled(values)),
            Kind::Drained { queues, threads, rounds, burst } => {
                drained_bytes::<F>(queues, threads, rounds, burst)
            }
            Kind::Carried => bytes_of(MANY, || {
                let (sender, receiver) = F::channel();
                F::send(&sender, 1);
                assert_eq!(F::recv(&receiver, Duration::ZERO), Some(1));
                (sender, receiver)
            }),
            Kind::Waited => bytes_of(MANY / 5, || {
                let (sender, receiver) = F::channel();
                assert_eq!(F::recv(&receiver, Duration::from_millis(1)), None);
                (sender, receiver)
            }),
            Kind::Life(values) => time_of(length, 1 + MANY / values as usize, |_| {
                let queue = F::Queue::default();
                burst::<F>(black_box(&queue), values);
                assert_eq!(F::pop(&queue), None);
            }),
            Kind::OneShot { sender_first } => time_of(length, MANY, |_| {
                let (sender, receiver) = black_box(F::channel());
                F::send(&sender, 1);
                let sender = Some(sender).filter(|_| !sender_first);
                assert_eq!(F::recv(&receiver, Duration::MAX), Some(1));
                drop((receiver, sender));
            }),
            Kind::Unused => time_of(length, MANY, |_| drop(black_box(F::channel()))),
            Kind::InTurn { queues, backlog } => {
                let all: Vec<_> = (0..queues).map(|_| filled(backlog)).collect();
                let laps = MANY.div_ceil(queues);
                let lap = |_| {
                    for queue in &all {
                        F::push(queue, 1);
                        assert!(black_box(F::pop(queue)).is_some());
                    }
                };
                time_of(length, laps, lap) / queues as f64
            }
            Kind::Bursts { channels, size, capacity } => {
                let all: Vec<_> =
                    (0..channels).map(|_| capacity.map_or_else(F::channel, F::bounded)).collect();
                time_of(length, 1, |_| {
                    all.iter()
                        .for_each(|(sender, _)| (0..size).for_each(|value| F::send(sender, value)));
                    for (_, receiver) in &all {
                        assert!(std::iter::from_fn(|| F::try_recv(receiver)).eq(0..size));
                    }
                })
            }
            Kind::Scope => time_of(length, MANY, |_| assert_eq!(F::scope(7), Some(7))),
            Kind::Len { threads, values, live } => {
                let (queue, all) = (F::Queue::default(), threads * values as usize);
                let work = || (0..values).for_each(|value| F::push(&queue, value));
                let len = |_| assert_eq!(F::len(black_box(&queue)), all);
                after_threads(threads, live, work, || time_of(length, MANY, len))
            }
            Kind::LenBeside(threads) => len_beside::<F>(threads),
        };
        Ok(vec![figure])
    }
}

/// Nanoseconds for a call, in the median group of calls. Few groups include a wait for a core.
fn len_beside<F: Family>(threads: usize) -> f64 {
    const GROUP: u32 = 100;
    let (queue, is_over) = (F::Queue::default(), AtomicBool::new(false));
    let have_begun = Barrier::new(threads + 1);
    let work = || {
        let pairs = || {
            for _ in 0..MANY {
                F::push(&queue, 1);
                black_box(F::pop(&queue));
            }
        };
        pairs();
        have_begun.wait();
        while !is_over.load(Relaxed) {
            pairs();
        }
    };
    let group = |_| {
        let start = Instant::now();
        (0..GROUP).for_each(|_| assert!(F::len(black_box(&queue)) <= 2 * threads));
        start.elapsed()
    };
    let mut times: Vec<_> = thread::scope(|scope| {
        (0..threads).for_each(|_| _ = scope.spawn(work));
        have_begun.wait();
        // A new thread may not have a core of its own yet.
        thread::sleep(Duration::from_millis(20));
        let times = (0..5 * MANY).map(group).collect();
        is_over.store(true, Relaxed);
        times
    });
    times.sort_unstable();
    times[times.len() / 2].as_nanos() as f64 / f64::from(GROUP)
}

/// With no `threads`, each round is a thread of its own, which only pushes.
fn drained_bytes<F: Family>(count: usize, threads: usize, rounds: u64, size: u64) -> f64 {
    let before = heap::in_use();
    let queues: Vec<_> = (0..count).map(|_| F::Queue::default()).collect();
    if threads == 0 {
        let work =
            || queues.iter().for_each(|queue| (0..size).for_each(|value| F::push(queue, value)));
        after_threads(rounds as usize, false, work, || 0.0);
        let drain = || queues.iter().for_each(|queue| while F::pop(queue).is_some() {});
        after_threads(1, false, drain, || 0.0);
    }
    let work = || queues.iter().for_each(|queue| (0..rounds).for_each(|_| burst::<F>(queue, size)));
    after_threads(threads, true, work, || (heap::in_use() - before) / count as f64)
}
