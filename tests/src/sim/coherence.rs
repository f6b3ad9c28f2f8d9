//! A strategy that gives each thread a core, and keeps its time by a model of cache coherence.
//!
//! The core that is furthest behind goes next. An access to a line that the core holds is a *hit*.
//! Any other waits for a *transfer*, and a line's transfers queue behind each other. Only reads of a
//! line that nobody has written since its last transfer overlap. Plain stores and prefetches start a
//! transfer and go on; a locked instruction first waits for its core's stores.
//!
//! Caches have no limit, a line's first use is free, and nothing is fetched unasked.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::hash::{BuildHasherDefault, Hasher};
use std::time::Duration;

use fastrand::Rng;

use super::buffer::is_barrier;
use super::{Access, Choice, Hint, Step, Strategy, View};

/// The most cores of a machine.
pub const MAX_CORES: usize = u128::BITS as usize;

const LINE: usize = 64;

/// Picoseconds.
type Time = u64;

/// An access that hits, with the instructions around it.
const HIT: Time = 450;
/// The same for a locked instruction.
const LOCKED: Time = 1_600;
/// How long a core keeps a line that another is already waiting for.
const HOLD: Time = 6_000;
const SPIN: Time = 22_000;

/// What is simulated.
#[derive(Clone, Copy, Debug)]
pub struct Machine {
    /// Threads are dealt round this many sockets.
    pub sockets: usize,
    /// A transfer within a socket.
    pub near: Duration,
    /// A transfer between sockets.
    pub far: Duration,
    /// Whether a read takes a line away from a core that has written it, and may then write it too.
    pub migrates: bool,
}

thread_local!(static TRANSFERS: Cell<u64> = const { Cell::new(0) });

/// How many transfers all of this real thread's simulations have had.
pub fn transfers() -> u64 {
    TRANSFERS.get()
}

/// A line, as it will be once the transfers asked for so far have ended.
#[derive(Default)]
struct Line {
    /// A bit for each core that has a copy.
    holders: u128,
    /// Whether the one holder may write.
    is_owned: bool,
    /// When the last of those transfers ends.
    free_at: Time,
}

/// One core's copy of a line.
#[derive(Clone, Copy, Default)]
struct Cached {
    arrives: Time,
    readable_until: Time,
    writable_until: Time,
    is_written: bool,
}

#[derive(Default)]
struct Core {
    now: Time,
    /// When its plain stores will all have their lines.
    drained: Time,
    /// Whether its pending access has waited for its line.
    is_served: bool,
    cache: ByLine<Cached>,
}

/// The strategy.
pub struct Cores {
    machine: Machine,
    cores: Vec<Core>,
    lines: ByLine<Line>,
    waiting: BinaryHeap<Reverse<(Time, usize)>>,
    /// The one core that is not among those waiting.
    running: Option<usize>,
    rng: Rng,
}

impl Cores {
    /// One for each of so many threads, all of which have been spawned.
    pub fn new(machine: Machine, threads: usize, rng: Rng) -> Self {
        assert!(threads <= MAX_CORES, "too many cores");
        let cores = (0..threads).map(|_| Core::default()).collect();
        let waiting = (0..threads).map(|id| Reverse((0, id))).collect();
        Self { machine, cores, lines: ByLine::default(), waiting, running: None, rng }
    }

    /// Asks for the line at `address`, and returns when the core can use it.
    fn fetch(&mut self, id: usize, address: usize, is_write: bool) -> Time {
        let (number, now) = (address / LINE, self.cores[id].now);
        let copy = self.cores[id].cache.entry(number).or_default();
        copy.is_written |= is_write;
        if now < if is_write { copy.writable_until } else { copy.readable_until } {
            return now.max(copy.arrives);
        }
        let line = self.lines.entry(number).or_default();
        let Machine { sockets, near, far, migrates } = self.machine;
        let others = || members(line.holders & !(1 << id));
        let has_written = |owner: usize| self.cores[owner].cache[&number].is_written;
        let writes = is_write || migrates && line.is_owned && others().any(has_written);
        let is_near = |other: usize| other % sockets == id % sockets;
        // A write waits for the furthest holder, and a read is served by the nearest.
        let is_near = if writes { others().all(is_near) } else { others().any(is_near) };
        let length = match others().next() {
            None => 0,
            // Transfers vary by a third, or cores would fall into step.
            Some(_) => picos(if is_near { near } else { far }) * self.rng.u64(70..=130) / 100,
        };
        TRANSFERS.set(TRANSFERS.get() + u64::from(length > 0));
        let is_queued = writes || line.is_owned;
        let arrives =
            if is_queued { line.free_at.max(now) + length } else { line.free_at.max(now + length) };
        if is_queued {
            // The holders hear of the request after half a transfer, or soon after they get the line.
            let heard = (now + length / 2).max(line.free_at + HOLD);
            for other in others() {
                let copy = self.cores[other].cache.entry(number).or_default();
                copy.writable_until = copy.writable_until.min(heard);
                if writes {
                    copy.readable_until = heard;
                }
            }
            line.free_at = arrives;
        }
        line.is_owned = writes || length == 0;
        line.holders = if writes { 0 } else { line.holders } | 1 << id;
        let writable_until = if line.is_owned { Time::MAX } else { 0 };
        self.cores[id].cache.insert(
            number,
            Cached { arrives, readable_until: Time::MAX, writable_until, is_written: is_write },
        );
        arrives
    }

    /// Begins an access, and returns when it takes effect.
    fn begin(&mut self, id: usize, step: Step) -> Time {
        let (bytes, writes) = match step.access {
            Access::Fence => (0, false),
            Access::Load => (1, false),
            Access::Read(bytes) => (bytes, false),
            Access::Write(bytes) => (bytes, true),
            Access::Store | Access::CompareExchange | Access::Update => (1, true),
        };
        let lines = step.address / LINE..(step.address + bytes).div_ceil(LINE);
        let ready = lines.take(bytes).map(|line| self.fetch(id, line * LINE, writes)).max();
        let core = &mut self.cores[id];
        let ready = ready.unwrap_or(core.now);
        if writes && !is_barrier(step) {
            core.drained = core.drained.max(ready);
            return core.now;
        }
        ready
    }
}

impl Strategy for Cores {
    fn pick(&mut self, view: &View) -> Choice {
        let mut next = self.running.filter(|id| view.is_runnable(*id));
        loop {
            let id =
                match (next.map(|id| Reverse((self.cores[id].now, id))), self.waiting.peek_mut()) {
                    (Some(own), Some(mut first)) if *first > own => {
                        std::mem::replace(&mut *first, own).0.1
                    }
                    (Some(Reverse((_, id))), _) => id,
                    (None, first) => {
                        std::collections::binary_heap::PeekMut::pop(
                            first.expect("a thread is runnable"),
                        )
                        .0
                        .1
                    }
                };
            let step = view.threads[id].pending.expect("only running ends a thread");
            next = Some(id);
            let core = &mut self.cores[id];
            if core.is_served {
                core.is_served = false;
                core.now += if is_barrier(step) { LOCKED } else { HIT };
                self.running = next;
                return Choice::Run(id);
            } else if is_barrier(step) && core.now < core.drained {
                core.now = core.drained;
            } else {
                self.cores[id].now = self.begin(id, step);
                self.cores[id].is_served = true;
            }
        }
    }

    fn hint(&mut self, id: usize, hint: Hint) {
        self.cores[id].now += match hint {
            Hint::Spin => SPIN,
            Hint::Work(length) => picos(length),
            Hint::WillWrite(address) => {
                self.fetch(id, address, true);
                HIT
            }
        };
    }

    fn time(&self, id: usize) -> Option<Duration> {
        Some(Duration::from_nanos(self.cores[id].now / 1000))
    }
}

fn picos(length: Duration) -> Time {
    length.as_nanos() as Time * 1000
}

fn members(mut set: u128) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let id = set.trailing_zeros() as usize;
        set &= set.checked_sub(1)?;
        Some(id)
    })
}

/// A map by a line's number. The standard hash would take half of a simulation's time.
type ByLine<T> = HashMap<usize, T, BuildHasherDefault<LineHasher>>;

#[derive(Default)]
struct LineHasher(u64);

impl Hasher for LineHasher {
    fn write(&mut self, _: &[u8]) {
        unreachable!("keys are numbers of lines")
    }

    fn write_usize(&mut self, line: usize) {
        self.0 = (line as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
