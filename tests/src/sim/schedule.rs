//! The random schedules that the correctness tests draw from.

use fastrand::Rng;
use wcq_sync::raw::sim::{Access, Step};

use super::strategy::{Bursts, Choice, Strategy, View};
use super::workload::one_of;

/// After this many steps a thread, every schedule turns fair, so that a call which is documented to
/// wait for another does not wait for ever.
const UNFAIR_STEPS: u64 = 5000;

/// One of several kinds of schedule, with all its parameters drawn from a seed.
pub struct Schedule {
    rng: Rng,
    kind: Box<dyn Strategy>,
    unfair_steps: u64,
    /// One step in this many is preceded by an interrupt, while `interrupts` last.
    interrupt_odds: u32,
    interrupts: u32,
    /// Before one step in this many, a thread's oldest buffered store reaches memory.
    drain_odds: u32,
}

impl Schedule {
    /// A schedule for this many threads, with at most this many interrupts.
    pub fn new(mut rng: Rng, threads: usize, interrupts: u32) -> Self {
        let own = rng.fork();
        let kind: Box<dyn Strategy> = match rng.u32(..14) {
            0 => Box::new(Bursts::new(own, one_of(&mut rng, [1, 1, 3, 10, 40]))),
            1 => Box::new(Priorities::new(own, threads)),
            2 => Box::new(Speeds::new(own, threads)),
            3 => Box::new(Stalls::new(own, threads, Trigger::AnyStep)),
            4..=6 => Box::new(Stalls::new(own, threads, Trigger::Write)),
            7..=9 => Box::new(Stalls::new(own, threads, Trigger::Lines(rng.u64(..)))),
            _ => Box::new(Ambush::new(own)),
        };
        let interrupt_odds = one_of(&mut rng, [20, 100, 400]);
        let drain_odds = one_of(&mut rng, [2, 10, 100, u32::MAX]);
        let unfair_steps = UNFAIR_STEPS * threads as u64;
        Self { rng, kind, unfair_steps, interrupt_odds, interrupts, drain_odds }
    }
}

impl Strategy for Schedule {
    fn pick(&mut self, view: &View) -> Choice {
        if self.rng.u32(..self.drain_odds) == 0
            && let id = view.any(&mut self.rng)
            && view.threads[id].buffered > 0
        {
            return Choice::Drain(id);
        }
        if self.unfair_steps == 0 {
            return Choice::Run(view.any(&mut self.rng));
        }
        self.unfair_steps -= 1;
        match self.kind.pick(view) {
            Choice::Run(id) if self.interrupts > 0 && self.rng.u32(..self.interrupt_odds) == 0 => {
                self.interrupts -= 1;
                Choice::Interrupt(id)
            }
            choice => choice,
        }
    }
}

/// A number below 2 to the power of `bits`, as likely to be short as long.
fn any_scale(rng: &mut Rng, bits: u32) -> u64 {
    let bits = rng.u32(1..=bits);
    rng.u64(..1 << bits)
}

/// PCT (Burckhardt and others, ASPLOS 2010): the first thread in a random order runs, and at a few
/// random steps it goes to the back.
struct Priorities {
    rng: Rng,
    order: Vec<usize>,
    odds: u32,
}

impl Priorities {
    fn new(mut rng: Rng, threads: usize) -> Self {
        let mut order: Vec<_> = (0..threads).collect();
        rng.shuffle(&mut order);
        Self { odds: one_of(&mut rng, [30, 100, 300]), rng, order }
    }
}

impl Strategy for Priorities {
    fn pick(&mut self, view: &View) -> Choice {
        if self.rng.u32(..self.odds) == 0 {
            self.order.rotate_left(1);
        }
        while !view.is_runnable(self.order[0]) {
            self.order.remove(0);
        }
        Choice::Run(self.order[0])
    }
}

/// Each thread has a speed of its own, so some are overtaken at every step.
struct Speeds {
    rng: Rng,
    /// The longest wait between two steps of each thread, and when its next is due.
    clocks: Vec<(u64, u64)>,
}

impl Speeds {
    fn new(mut rng: Rng, threads: usize) -> Self {
        let clocks = (0..threads).map(|_| (one_of(&mut rng, [2, 2, 20, 100, 400]), 0)).collect();
        Self { rng, clocks }
    }
}

impl Strategy for Speeds {
    fn pick(&mut self, view: &View) -> Choice {
        let id = *view.runnable.iter().min_by_key(|id| self.clocks[**id].1).expect("a thread");
        let (wait, due) = &mut self.clocks[id];
        *due += self.rng.u64(..=*wait);
        Choice::Run(id)
    }
}

/// Where a thread is apt to stall.
enum Trigger {
    AnyStep,
    /// Before a write, which leaves it about to act on what it read long ago.
    Write,
    /// At the few source lines that this number selects.
    Lines(u64),
}

/// Threads stall, each for its own time, and go first when they wake.
struct Stalls {
    rng: Rng,
    trigger: Trigger,
    odds: u32,
    longest_bits: u32,
    burst: u32,
    now: u64,
    awake: Vec<usize>,
    /// When each stalled thread wakes, latest first.
    asleep: Vec<(u64, usize)>,
}

impl Stalls {
    fn new(mut rng: Rng, threads: usize, trigger: Trigger) -> Self {
        let odds = match trigger {
            Trigger::AnyStep => one_of(&mut rng, [10, 40, 150]),
            Trigger::Write => one_of(&mut rng, [2, 4, 10, 25]),
            Trigger::Lines(_) => one_of(&mut rng, [1, 2, 4]),
        };
        let (longest_bits, burst) = (rng.u32(5..=10), one_of(&mut rng, [3, 30, 300, 3000]));
        let awake = (0..threads).collect();
        Self { rng, trigger, odds, longest_bits, burst, now: 0, awake, asleep: Vec::new() }
    }

    fn stalls_at(&mut self, step: Step) -> bool {
        let is_apt = match self.trigger {
            Trigger::AnyStep => true,
            Trigger::Write => step.access != Access::Load,
            Trigger::Lines(salt) => {
                let line = u64::from(step.location.line()) << 8 | step.location.file().len() as u64;
                Rng::with_seed(line ^ salt).u32(..8) == 0
            }
        };
        is_apt && self.rng.u32(..self.odds) == 0
    }
}

impl Strategy for Stalls {
    fn pick(&mut self, view: &View) -> Choice {
        self.now += 1;
        let mut current = view.last.filter(|_| self.now > 1);
        match current {
            None => self.awake.retain(|id| view.is_runnable(*id)),
            Some(id) if view.threads[id].pending.is_some_and(|step| self.stalls_at(step)) => {
                let wait = any_scale(&mut self.rng, 3) * self.rng.u64(..1 << self.longest_bits) / 2;
                let wakes = self.now + 1 + wait;
                self.awake.retain(|other| *other != id);
                self.asleep.insert(self.asleep.partition_point(|(at, _)| *at > wakes), (wakes, id));
                current = None;
            }
            Some(_) => {}
        }
        let is_due = |(wakes, _): &mut (u64, usize)| *wakes <= self.now || self.awake.is_empty();
        if let Some((wakes, id)) = self.asleep.pop_if(is_due) {
            self.now = self.now.max(wakes);
            self.awake.push(id);
            return Choice::Run(id);
        }
        let stay = current.filter(|_| self.rng.u32(..self.burst) != 0);
        Choice::Run(stay.unwrap_or_else(|| self.awake[self.rng.usize(..self.awake.len())]))
    }
}

/// Threads lie in wait before a write until another touches the same word. Then the two change
/// places, so the write lands just after the other's read, which is then slow to act on it.
struct Ambush {
    rng: Rng,
    /// One in this many stores, and one in this many other writes, starts a wait.
    odds: [u32; 2],
    /// One in this many touches ends it.
    wake_odds: u32,
    waiting: Vec<usize>,
    /// The word of the step last chosen.
    touched: usize,
    /// A thread that has just been ambushed, and will wait at its next write.
    victim: Option<usize>,
}

impl Ambush {
    fn new(mut rng: Rng) -> Self {
        let odds = [one_of(&mut rng, [2, 4, 12]), one_of(&mut rng, [4, 12, 40])];
        let wake_odds = one_of(&mut rng, [1, 2, 4]);
        Self { rng, odds, wake_odds, waiting: Vec::new(), touched: 0, victim: None }
    }

    fn choose(&mut self, view: &View) -> usize {
        let pending = |id: usize| view.threads[id].pending.expect("it is runnable");
        let mut current = view.last;
        if let Some(at) = self.waiting.iter().position(|id| pending(*id).address == self.touched)
            && self.rng.u32(..self.wake_odds) == 0
        {
            self.victim = current;
            return self.waiting.remove(at);
        }
        loop {
            if self.waiting.len() == view.runnable.len() {
                return self.waiting.remove(self.rng.usize(..self.waiting.len()));
            }
            let id = current.take().unwrap_or_else(|| view.any(&mut self.rng));
            let waits = match pending(id).access {
                _ if self.waiting.contains(&id) => continue,
                Access::Load | Access::Read(_) | Access::Write(_) | Access::Fence => false,
                _ if self.victim.take_if(|victim| *victim == id).is_some() => true,
                access => self.rng.u32(..self.odds[usize::from(access != Access::Store)]) == 0,
            };
            if !waits {
                return id;
            }
            self.waiting.push(id);
        }
    }
}

impl Strategy for Ambush {
    fn pick(&mut self, view: &View) -> Choice {
        let id = self.choose(view);
        self.touched = view.threads[id].pending.map_or(0, |step| step.address);
        Choice::Run(id)
    }
}
