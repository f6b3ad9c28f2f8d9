//! What the correctness tests share: random settings, random calls, and the log of their outcomes.

use std::cell::{Cell, RefCell};

use fastrand::Rng;
use wcq_ring::raw::Tuning;

use super::{
    Choice, Reuse, Schedule, Strategy, Threads, View, buffer_stores, drain_all, measure, now,
    set_reuse, set_step_cap,
};
use crate::history::{Event, History};

/// One of `choices`, each as likely as any other.
pub fn one_of<T: Copy, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    choices[rng.usize(..N)]
}

/// Ring settings that mostly force the slow paths and helping.
pub fn ring_tuning(rng: &mut Rng) -> Tuning {
    Tuning {
        patience: one_of(rng, [0, 0, 1, 1, 1, 2, Tuning::DEFAULT.patience]),
        goodwill: one_of(rng, [Some(0), Some(1), Tuning::DEFAULT.goodwill, None]),
        ticket_limit: Tuning::DEFAULT.ticket_limit,
        cache_remap: rng.u32(..4) == 0,
    }
}

/// A random choice among kinds of call.
#[derive(Clone, Debug)]
pub struct Mix<Op>(Vec<Op>);

impl<Op: Copy> Mix<Op> {
    /// Each of `usual` has its weight. Each of `extras` is left out of most mixes, because a fault
    /// that needs a run of plain calls hides in a mix of everything.
    pub fn new(rng: &mut Rng, usual: &[(Op, usize)], extras: &[Op]) -> Self {
        let mut ops = Vec::with_capacity(32);
        usual.iter().for_each(|(op, weight)| ops.resize(ops.len() + weight, *op));
        extras.iter().for_each(|op| ops.resize(ops.len() + one_of(rng, [0, 0, 0, 0, 1, 3]), *op));
        Self(ops)
    }

    /// The next call.
    pub fn draw(&self, rng: &mut Rng) -> Op {
        self.0[rng.usize(..self.0.len())]
    }
}

/// Has each of `threads` threads make up to `calls` calls, under a random [`Schedule`].
///
/// `call` gets the thread's number, or `None` in an interrupt handler. Only some runs have those.
/// Three runs in four have store buffers.
pub fn race(rng: &mut Rng, threads: usize, calls: u32, call: impl Fn(Option<usize>, &mut Rng)) {
    race_with(Threads::new(), rng, threads, calls, &call);
}

/// As [`race`], beside threads that the test has brought to a chosen point. Some of those stay there
/// for the first part of the race.
pub fn race_with<'a>(
    mut group: Threads<'a>,
    rng: &mut Rng,
    threads: usize,
    calls: u32,
    call: &'a impl Fn(Option<usize>, &mut Rng),
) {
    let scripted = group.view(|view| view.threads.len());
    let all = scripted + threads;
    if rng.u32(..4) != 0 {
        buffer_stores();
    }
    set_reuse(one_of(rng, [Reuse::Eager, Reuse::Eager, Reuse::Never]));
    set_step_cap(now() + 20_000 * (all * all) as u64 * u64::from(calls));
    let handler_rng = RefCell::new(rng.fork());
    group.on_interrupt(move |_| {
        let mut rng = handler_rng.borrow_mut().fork();
        (0..rng.u32(1..=2)).for_each(|_| call(None, &mut rng));
    });
    for id in 0..threads {
        let mut rng = rng.fork();
        let calls = rng.u32(calls.div_ceil(2)..=calls);
        group.spawn(move || (0..calls).for_each(|_| call(Some(id), &mut rng)));
    }
    let held: Vec<_> = (0..scripted).filter(|_| rng.bool()).collect();
    if !held.is_empty() {
        let (mut schedule, end) = (Schedule::new(rng.fork(), all, 0), now() + rng.u64(..400));
        let mut for_a_while =
            |view: &View| if now() < end { schedule.pick(view) } else { Choice::Stop };
        group.holding(&held, |group| group.run(&mut for_a_while));
    }
    let interrupts = one_of(rng, [0, 0, 0, 0, 1, 4]);
    assert!(group.run(&mut Schedule::new(rng.fork(), all, interrupts)));
}

/// A [`History`] that simulated threads write to.
#[derive(Debug, Default)]
pub struct Log {
    history: RefCell<History>,
    values: Cell<u64>,
}

impl Log {
    /// The log of a queue with this capacity.
    pub fn bounded(capacity: usize) -> Self {
        Self { history: History::bounded(capacity).into(), values: Cell::new(0) }
    }

    /// A value that has not been used yet.
    pub fn fresh(&self) -> u64 {
        self.values.replace(self.values.get() + 1)
    }

    /// Makes a call, and records its event from its first step to its last.
    pub fn call(&self, call: impl FnOnce() -> Event) -> Event {
        let (event, cost) = measure(call);
        self.history.borrow_mut().record(cost.start, cost.end, [event]);
        event
    }

    /// Calls `len`, which answers only for calls that happen before it, not for all that have ended.
    pub fn len(&self, len: impl FnOnce() -> usize) {
        self.call(|| {
            super::step();
            drain_all();
            Event::Len(len())
        });
    }

    /// Makes a call that has several events.
    pub fn batch(&self, call: impl FnOnce() -> Vec<Event>) {
        let (events, cost) = measure(call);
        self.history.borrow_mut().record(cost.start, cost.end, events);
    }

    /// Calls `pop` until it gets no value.
    pub fn drain(&self, mut pop: impl FnMut() -> Event) {
        let _ = (0..=self.values.get()).all(|_| matches!(self.call(&mut pop), Event::Popped(_)));
    }

    /// As [`History::count_refusals`].
    pub fn count_refusals(&self) {
        self.history.borrow_mut().count_refusals();
    }

    /// As [`History::is_exact`].
    pub fn is_exact(&self) -> bool {
        self.history.borrow().is_exact()
    }

    /// Fails unless the history is that of a queue, and each call took effect at one instant.
    pub fn check_exactly(&self) {
        self.check();
        assert!(self.is_exact(), "no order explains it:\n{}", self.history.borrow());
    }

    /// Fails unless the history is that of a queue.
    pub fn check(&self) {
        let history = self.history.borrow();
        if let Err(violation) = history.check() {
            panic!("not linearizable: {violation:?}\n{history}");
        }
    }
}
