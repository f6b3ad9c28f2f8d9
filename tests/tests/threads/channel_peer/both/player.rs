//! Makes random calls that cannot block, and logs each result and each drop of a message.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::KEEPS_BOUNDED_MESSAGES;
use super::channel::{
    Receiver, Select, Sender, after, at, bounded, never, select, select_biased, tick, unbounded,
};

const NOW: Duration = Duration::ZERO;
const FAR: Duration = Duration::from_secs(1 << 20);

#[derive(Clone, Default)]
struct Log(Rc<RefCell<Vec<String>>>);

/// Logs a line. Its arguments may log too.
macro_rules! note {
    ($log:expr, $($text:tt)+) => {{
        let line = format!($($text)+);
        $log.0.borrow_mut().push(line);
    }};
}

/// It may hold ends of channels that are newer than its own, so drops nest but form no cycle.
struct Message {
    number: usize,
    log: Log,
    cargo: (Option<Inlet>, Option<Outlet>),
}

impl Drop for Message {
    fn drop(&mut self) {
        let is_holding = self.cargo.0.is_some() || self.cargo.1.is_some();
        note!(self.log, "  dropped {self:?}{}", if is_holding { ", holding an end" } else { "" });
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "m{}", self.number)
    }
}

#[derive(Clone)]
struct Inlet {
    channel: usize,
    end: Sender<Message>,
}

#[derive(Clone)]
struct Outlet {
    /// Shared by all receivers of the channel.
    channel: Rc<usize>,
    end: Receiver<Message>,
}

/// This hides the one difference in drops that the manual lists.
impl Drop for Outlet {
    fn drop(&mut self) {
        let is_last = Rc::strong_count(&self.channel) == 1;
        if KEEPS_BOUNDED_MESSAGES && is_last && self.end.capacity().is_some() {
            self.end.try_iter().for_each(drop);
        }
    }
}

/// An operation of a selection.
#[derive(Clone, Copy, Debug)]
enum Arm {
    Send(usize),
    Recv(usize),
    Timer(usize),
}

struct Player {
    rng: Rng,
    log: Log,
    start: Instant,
    /// The number of the last channel or message that was made.
    latest: usize,
    inlets: Vec<Inlet>,
    outlets: Vec<Outlet>,
    timers: Vec<Receiver<Instant>>,
}

/// Returns the log of so many calls, and of dropping all that is left.
pub fn play(rng: Rng, calls: usize) -> Vec<String> {
    let (log, start) = (Log::default(), Instant::now());
    let (inlets, outlets, timers) = Default::default();
    let mut player = Player { rng, log: log.clone(), start, latest: 0, inlets, outlets, timers };
    (0..calls).for_each(|_| player.call());
    drop(player);
    log.0.take()
}

impl Player {
    fn call(&mut self) {
        if self.inlets.is_empty() || self.outlets.is_empty() || self.timers.is_empty() {
            return self.make();
        }
        let (inlet, outlet, timer) = (self.inlet(), self.outlet(), self.timer());
        note!(self.log, "sender {inlet}, receiver {outlet}, timer {timer}:");
        match self.rng.u8(..24) {
            0 => self.make(),
            1 => self.inlets.push(self.inlets[inlet].clone()),
            2 => self.outlets.push(self.outlets[outlet].clone()),
            3 => self.timers.push(self.timers[timer].clone()),
            4 | 5 => drop(self.inlets.remove(inlet)),
            6 | 7 => drop(self.outlets.remove(outlet)),
            8 => self.inspect(inlet, outlet, timer),
            9..=14 => self.send(inlet),
            15 | 16 => self.receive(outlet),
            17 => self.read_timer(timer),
            18..=20 => self.select_by_macro(inlet, outlet, timer),
            _ => self.select_from_list(),
        }
    }

    fn inlet(&mut self) -> usize {
        self.rng.usize(..self.inlets.len())
    }

    fn outlet(&mut self) -> usize {
        self.rng.usize(..self.outlets.len())
    }

    fn timer(&mut self) -> usize {
        self.rng.usize(..self.timers.len())
    }

    /// Makes a channel, and a timer that is either due or far off.
    fn make(&mut self) {
        self.latest += 1;
        let capacity = [None, None, Some(0), Some(1), Some(2), Some(20)][self.rng.usize(..6)];
        let ((sender, receiver), kind) =
            (capacity.map_or_else(unbounded, bounded), self.rng.u8(..8));
        note!(self.log, "made a channel of {capacity:?}, and a timer of kind {kind}");
        self.inlets.push(Inlet { channel: self.latest, end: sender });
        self.outlets.push(Outlet { channel: self.latest.into(), end: receiver });
        self.timers.push(match kind {
            0 => at(self.start),
            1 => after(NOW),
            2 => tick(NOW),
            3 => after(FAR),
            4 => tick(FAR),
            5 => after(Duration::MAX),
            6 => at(self.start + FAR),
            _ => never(),
        });
        if self.rng.u8(..8) == 0 {
            self.outlets.push(Outlet { channel: 0.into(), end: never() });
        }
    }

    /// Makes a message for `inlet`.
    fn message(&mut self, inlet: usize) -> Message {
        self.latest += 1;
        let (sender, receiver) = (self.inlet(), self.outlet());
        let (own, kind) = (self.inlets[inlet].channel, self.rng.u8(..6));
        let cargo = (
            Some(&self.inlets[sender]).filter(|inlet| kind == 0 && inlet.channel > own).cloned(),
            Some(&self.outlets[receiver])
                .filter(|outlet| kind == 1 && *outlet.channel > own)
                .cloned(),
        );
        Message { number: self.latest, log: self.log.clone(), cargo }
    }

    fn inspect(&mut self, inlet: usize, outlet: usize, timer: usize) {
        macro_rules! inspect {
            ($end:expr, $first:expr) => {{
                let state = ($end.len(), $end.is_empty(), $end.is_full(), $end.capacity());
                note!(self.log, "{:?} {state:?} {}", $end, $end.same_channel(&$first));
            }};
        }
        inspect!(self.inlets[inlet].end, self.inlets[0].end);
        inspect!(self.outlets[outlet].end, self.outlets[0].end);
        inspect!(self.timers[timer], self.timers[0]);
    }

    fn add<'a>(&'a self, list: &mut Select<'a>, arm: Arm) -> usize {
        match arm {
            Arm::Send(inlet) => list.send(&self.inlets[inlet].end),
            Arm::Recv(outlet) => list.recv(&self.outlets[outlet].end),
            Arm::Timer(timer) => list.recv(&self.timers[timer]),
        }
    }

    /// How many of `arms` can go ahead.
    fn count_ready(&self, arms: &[Arm]) -> usize {
        let is_ready = |arm: &&Arm| {
            let mut list = Select::new();
            self.add(&mut list, **arm);
            list.try_ready().is_ok()
        };
        let count = arms.iter().filter(is_ready).count();
        note!(self.log, "{count} of {arms:?} can go ahead");
        count
    }

    fn send(&mut self, inlet: usize) {
        let (message, way) = (self.message(inlet), self.rng.u8(..4));
        let (end, log) = (&self.inlets[inlet].end, &self.log);
        match way {
            0 if self.count_ready(&[Arm::Send(inlet)]) > 0 => {
                note!(log, "send {:?}", end.send(message))
            }
            1 => note!(
                log,
                "send_timeout {:?}",
                end.send_timeout(message, NOW).map_err(|error| {
                    if error.is_timeout() { "Timeout" } else { "Disconnected" }
                })
            ),
            2 => note!(
                log,
                "send_deadline {:?}",
                end.send_deadline(message, self.start)
                    .map_err(|error| { (error.is_timeout(), error.into_inner()) })
            ),
            _ => note!(log, "try_send {:?}", end.try_send(message)),
        }
    }

    fn receive(&mut self, outlet: usize) {
        let way = self.rng.u8(..6);
        let (end, log) = (&self.outlets[outlet].end, &self.log);
        let is_ready = self.count_ready(&[Arm::Recv(outlet)]) > 0;
        match way {
            0 if is_ready => note!(log, "recv {:?}", end.recv()),
            1 if is_ready => note!(log, "iter {:?}", end.iter().next()),
            2 => note!(log, "recv_timeout {:?}", end.recv_timeout(NOW)),
            3 => note!(log, "recv_deadline {:?}", end.recv_deadline(self.start)),
            4 => note!(log, "try_iter {:?}", Vec::from_iter(end.try_iter().take(3))),
            _ => note!(log, "try_recv {:?}", end.try_recv()),
        }
    }

    fn read_timer(&mut self, timer: usize) {
        let way = self.rng.u8(..3);
        let (end, log) = (&self.timers[timer], &self.log);
        let is_past = |due| (self.start..=Instant::now()).contains(&due);
        match way {
            0 if !end.is_empty() => note!(log, "tick {:?}", end.recv().map(is_past)),
            1 => note!(log, "tick {:?}", end.recv_timeout(NOW).map(is_past)),
            _ => note!(log, "tick {:?}", end.try_recv().map(is_past)),
        }
    }

    fn select_by_macro(&mut self, inlet: usize, outlet: usize, timer: usize) {
        let (other, way, message) = (self.outlet(), self.rng.u8(..7), self.message(inlet));
        let arms = [Arm::Recv(outlet), Arm::Send(inlet), Arm::Timer(timer), Arm::Recv(other)];
        let (ready, log) = (self.count_ready(&arms), &self.log);
        let (first, second) = (&self.outlets[outlet].end, &self.outlets[other].end);
        let (sender, timer) = (&self.inlets[inlet].end, &self.timers[timer]);
        let made = || {
            note!(log, "made the message");
            message
        };
        macro_rules! run {
            ($select:ident $(, $($default:tt)+)?) => {
                $select! {
                    recv(first) -> _ => note!(log, "arm 0"),
                    send(sender, made()) -> _ => note!(log, "arm 1"),
                    recv(timer) -> due => note!(log, "arm 2 {}", due.is_ok()),
                    recv(second) -> message => note!(log, "arm 3 {message:?}"),
                    $($($default)+ => note!(log, "default"),)?
                }
            };
        }
        // An unbiased selection is repeatable only if it has no choice.
        match way {
            0 if ready == 1 => run!(select),
            1 if ready <= 1 => run!(select, default),
            2 if ready > 0 => run!(select_biased),
            3 => run!(select_biased, default(NOW.min(FAR))),
            4 => select! { recv(first) -> _ => note!(log, "lone"), default => note!(log, "none") },
            5 => select! {
                send(sender, made()) -> sent => note!(log, "lone {sent:?}"),
                default(NOW) => note!(log, "none"),
            },
            _ => run!(select_biased, default),
        }
    }

    fn select_from_list(&mut self) {
        let mut arms = Vec::new();
        for _ in 0..self.rng.usize(..5) {
            let choice =
                [Arm::Send(self.inlet()), Arm::Recv(self.outlet()), Arm::Timer(self.timer())];
            arms.push(choice[self.rng.usize(..3)]);
        }
        let (way, shakes, ready) = (self.rng.u8(..8), self.rng.bool(), self.count_ready(&arms));
        // A message for the newest channel suits any.
        let newest = (0..self.inlets.len()).max_by_key(|inlet| self.inlets[*inlet].channel);
        let message = self.message(newest.unwrap());
        // The peer's `remove` changes the order of the rest, so that too needs there to be no choice.
        let has_no_choice = shakes && ready <= 1;
        let mut list = if has_no_choice { Select::new() } else { Select::new_biased() };
        let indices = Vec::from_iter(arms.iter().map(|arm| self.add(&mut list, *arm)));
        let mut can_wait = ready > 0;
        if has_no_choice && arms.len() > 2 {
            list.remove(indices[1]);
            can_wait = false;
        }
        let selected = match way {
            0 if can_wait => return note!(self.log, "ready {}", list.ready()),
            1 => return note!(self.log, "ready {:?}", list.ready_timeout(NOW)),
            2 => return note!(self.log, "ready {:?}", list.ready_deadline(self.start)),
            3 => return note!(self.log, "ready {:?}", list.clone().try_ready()),
            4 if can_wait => Some(list.select()),
            5 => list.select_timeout(NOW).ok(),
            6 => list.select_deadline(self.start).ok(),
            _ => list.try_select().ok(),
        };
        let Some(selected) = selected else { return note!(self.log, "none") };
        let (index, log) = (selected.index(), &self.log);
        match arms[index] {
            Arm::Send(inlet) => {
                note!(log, "selected {index} {:?}", selected.send(&self.inlets[inlet].end, message))
            }
            Arm::Recv(outlet) => {
                note!(log, "selected {index} {:?}", selected.recv(&self.outlets[outlet].end))
            }
            Arm::Timer(timer) => {
                note!(log, "selected {index} {}", selected.recv(&self.timers[timer]).is_ok())
            }
        }
    }
}
