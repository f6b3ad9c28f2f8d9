//! Throughput of the channel beside crossbeam-channel, `std::sync::mpsc` and flume.
//!
//! Usage: `channel [ROUNDS]`. Each round runs every channel once on every workload, in an order
//! that rotates, and checks what was delivered. The figures are medians over the rounds.

use std::process::ExitCode;
use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use wcq_benches::options::rounds_argument;
use wcq_benches::stats::{Summary, geometric_mean};

/// Messages in one run of a flow.
const MESSAGES: u64 = 1_000_000;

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
channel!(Flume, flume, unbounded, |end| Some(Clone::clone(end)));

#[derive(Clone, Copy)]
enum Workload {
    Flow { senders: u64, receivers: usize },
    PingPong,
    OneShot,
}

/// How many of the workloads, from the first, go into the mean. The last times set-up, not traffic.
const IN_MEAN: usize = 4;

const WORKLOADS: [(&str, Workload); 5] = [
    ("1p1c", Workload::Flow { senders: 1, receivers: 1 }),
    ("4p1c", Workload::Flow { senders: 4, receivers: 1 }),
    ("4p4c", Workload::Flow { senders: 4, receivers: 4 }),
    ("ping-pong", Workload::PingPong),
    ("one-shot", Workload::OneShot),
];

/// Gives messages a second, or `None` if the channel cannot run the workload.
type Run = fn(Workload) -> Option<f64>;

/// Ours, then the one that ratios are taken to, then the rest.
const CHANNELS: [(&str, Run); 4] = [
    ("wcq", run::<Wcq>),
    ("crossbeam-channel", run::<Crossbeam>),
    ("std", run::<Std>),
    ("flume", run::<Flume>),
];

fn run<C: Channel>(workload: Workload) -> Option<f64> {
    match workload {
        Workload::Flow { senders, receivers } => flow::<C>(senders, receivers),
        Workload::PingPong => Some(ping_pong::<C>()),
        Workload::OneShot => Some(one_shot::<C>()),
    }
}

/// A message is its sender's number, above a sequence number that starts at one.
fn message(sender: u64, sequence: u64) -> u64 {
    sender << 32 | sequence
}

/// A count and a checksum of messages, whatever their order.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Digest(u64, u64);

impl Digest {
    fn with(self, message: u64) -> Self {
        self.merge(Self(1, message.wrapping_mul(message | 1)))
    }

    fn merge(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1.wrapping_add(other.1))
    }
}

fn drain<C: Channel>(receiver: &C::Receiver) -> Digest {
    let (mut digest, mut latest) = (Digest::default(), [0; 4]);
    while let Some(message) = C::recv(receiver) {
        let before = std::mem::replace(&mut latest[(message >> 32) as usize], message);
        assert!(before < message, "a sender's messages came out of order");
        digest = digest.with(message);
    }
    digest
}

/// Timed from the first send to the end of the last receiver.
fn flow<C: Channel>(senders: u64, receivers: usize) -> Option<f64> {
    let (sender, receiver) = C::new();
    let mut ends = (1..receivers).map(|_| C::another(&receiver)).collect::<Option<Vec<_>>>()?;
    ends.push(receiver);
    let messages = |id| (1..MESSAGES / senders + 1).map(move |sequence| message(id, sequence));
    let ready = &Barrier::new(senders as usize + receivers);
    let (start, (delivered, end)) = thread::scope(|scope| {
        let send = |(id, sender)| {
            scope.spawn(move || {
                ready.wait();
                let start = Instant::now();
                messages(id).for_each(|message| C::send(&sender, message));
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
    let sent = (0..senders).flat_map(messages).fold(Digest::default(), Digest::with);
    assert_eq!(delivered, sent, "what was received is not what was sent");
    Some(sent.0 as f64 / (end - start).as_secs_f64())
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

fn main() -> ExitCode {
    let Some(rounds) = rounds_argument("channel", 21) else { return ExitCode::FAILURE };
    let mut samples = WORKLOADS.map(|_| CHANNELS.map(|_| Vec::new()));
    for round in 0..rounds {
        for ((_, workload), samples) in WORKLOADS.iter().zip(&mut samples) {
            for index in (0..CHANNELS.len()).map(|offset| (round + offset) % CHANNELS.len()) {
                samples[index].extend(CHANNELS[index].1(*workload));
            }
        }
    }

    println!("Millions of messages a second, median of {rounds} rounds\n");
    let names = CHANNELS.map(|(name, _)| name);
    println!("| Workload | {} | {} / {} |", names.join(" | "), names[0], names[1]);
    println!("|---|{}", "---:|".repeat(CHANNELS.len() + 1));
    let mut ratios = Vec::new();
    for ((name, _), samples) in WORKLOADS.iter().zip(&samples) {
        let median = |runs: &Vec<f64>| (!runs.is_empty()).then(|| Summary::of(runs).median);
        let medians = samples.each_ref().map(median);
        let cells = medians.map(|rate| rate.map_or("n/a".into(), |r| format!("{:.2}", r / 1e6)));
        let [Some(ours), Some(peer), ..] = medians else { unreachable!("both run everything") };
        ratios.push(ours / peer);
        println!("| {name} | {} | {:.2} |", cells.join(" | "), ours / peer);
    }
    let mean = geometric_mean(&ratios[..IN_MEAN]);
    println!("\nGeometric mean of the first {IN_MEAN} ratios: {mean:.2}");
    ExitCode::SUCCESS
}
