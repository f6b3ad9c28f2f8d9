//! The workloads on threads, whose receivers block.

use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crate::Table;
use crate::digest::{Digest, Inbox, messages, rate};

/// Round trips in one run of ping-pong, unless `TRIPS_TIME` ends it first.
const TRIPS: u64 = 50_000;
const TRIPS_TIME: Duration = Duration::from_millis(50);

/// Channels made in one run of one-shot.
const SHOTS: u64 = 10_000;

trait Channel {
    type Sender: Clone + Send;
    type Receiver: Send;

    fn new() -> (Self::Sender, Self::Receiver);
    fn send(sender: &Self::Sender, message: u64);
    fn recv(receiver: &Self::Receiver) -> Option<u64>;
    /// `None` if the channel has only one receiver.
    fn another(receiver: &Self::Receiver) -> Option<Self::Receiver>;
}

macro_rules! channel {
    ($name:ident, $($module:ident)::+, $new:ident, $another:expr) => {
        struct $name;

        impl Channel for $name {
            type Sender = $($module)::+::Sender<u64>;
            type Receiver = $($module)::+::Receiver<u64>;

            fn new() -> (Self::Sender, Self::Receiver) {
                $($module)::+::$new()
            }

            #[inline]
            fn send(sender: &Self::Sender, message: u64) {
                sender.send(message).expect("the channel is open");
            }

            #[inline]
            fn recv(receiver: &Self::Receiver) -> Option<u64> {
                receiver.recv().ok()
            }

            fn another(receiver: &Self::Receiver) -> Option<Self::Receiver> {
                $another(receiver)
            }
        }
    };
}

channel!(Wcq, wcq_unbounded::channel, unbounded, |end| Some(Clone::clone(end)));
channel!(Crossbeam, crossbeam_channel, unbounded, |end| Some(Clone::clone(end)));
channel!(Std, mpsc, channel, |_| None);
channel!(Kanal, kanal, unbounded, |end| Some(Clone::clone(end)));
channel!(Flume, flume, unbounded, |end| Some(Clone::clone(end)));

#[derive(Clone, Copy)]
pub enum Workload {
    Flow { senders: u64, receivers: usize },
    PingPong,
    OneShot,
}

pub const TABLE: Table<Workload> = Table {
    id: "threads",
    title: "Unbounded channels on threads",
    workloads: &[
        ("1 to 1", Workload::Flow { senders: 1, receivers: 1 }),
        ("4 to 1", Workload::Flow { senders: 4, receivers: 1 }),
        ("4 to 4", Workload::Flow { senders: 4, receivers: 4 }),
        ("Ping-pong", Workload::PingPong),
        ("A channel each", Workload::OneShot),
    ],
    channels: &[
        ("wcq", run::<Wcq>),
        ("crossbeam-channel", run::<Crossbeam>),
        ("std", run::<Std>),
        ("flume", run::<Flume>),
        ("kanal", run::<Kanal>),
    ],
};

fn run<C: Channel>(workload: Workload) -> Option<f64> {
    match workload {
        Workload::Flow { senders, receivers } => flow::<C>(senders, receivers),
        Workload::PingPong => Some(ping_pong::<C>()),
        Workload::OneShot => Some(one_shot::<C>()),
    }
}

fn drain<C: Channel>(receiver: &C::Receiver) -> Digest {
    let mut inbox = Inbox::default();
    std::iter::from_fn(|| C::recv(receiver)).for_each(|message| inbox.take(message));
    inbox.digest
}

/// Timed from the first send to the end of the last receiver.
fn flow<C: Channel>(senders: u64, receivers: usize) -> Option<f64> {
    let (sender, receiver) = C::new();
    let mut ends = (1..receivers).map(|_| C::another(&receiver)).collect::<Option<Vec<_>>>()?;
    ends.push(receiver);
    let ready = &Barrier::new(senders as usize + receivers);
    let (start, (delivered, end)) = thread::scope(|scope| {
        let send = |(id, sender)| {
            scope.spawn(move || {
                ready.wait();
                let start = Instant::now();
                messages(id, senders).for_each(|message| C::send(&sender, message));
                start
            })
        };
        let receive = |receiver| {
            scope.spawn(move || {
                ready.wait();
                (drain::<C>(&receiver), Instant::now())
            })
        };
        let receiving: Vec<_> = ends.into_iter().map(receive).collect();
        let sending: Vec<_> = (0..).zip(vec![sender; senders as usize]).map(send).collect();
        let start = sending.into_iter().map(|thread| thread.join().unwrap()).min();
        let results = receiving.into_iter().map(|thread| thread.join().unwrap());
        Some((start?, results.reduce(|a, b| (a.0.merge(b.0), a.1.max(b.1)))?))
    })?;
    Some(rate(delivered, senders, end - start))
}

/// One message is in flight between two threads, so each receive has to wait.
fn ping_pong<C: Channel>() -> f64 {
    let ((ping, pinged), (pong, ponged)) = (C::new(), C::new());
    thread::scope(|scope| {
        scope.spawn(move || {
            while let Some(message) = C::recv(&pinged) {
                C::send(&pong, message);
            }
        });
        let trip = move |message| {
            C::send(&ping, message);
            assert_eq!(C::recv(&ponged), Some(message));
        };
        trip(0);
        let (start, mut trips) = (Instant::now(), 0);
        while trips < TRIPS && start.elapsed() < TRIPS_TIME {
            (trips..trips + 100).for_each(&trip);
            trips += 100;
        }
        2.0 * trips as f64 / start.elapsed().as_secs_f64()
    })
}

/// Each message gets a new channel, as a reply does.
fn one_shot<C: Channel>() -> f64 {
    let start = Instant::now();
    for message in 0..SHOTS {
        let (sender, receiver) = std::hint::black_box(C::new());
        C::send(&sender, message);
        drop(sender);
        assert_eq!(C::recv(&receiver), Some(message));
    }
    SHOTS as f64 / start.elapsed().as_secs_f64()
}
