//! Simulated threads that move only when a test moves them, and a record of all their calls.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use wcq_ring::BoundedQueue;
use wcq_ring::raw::MAX_BATCH;
use wcq_tests::sim::{self, Choice, Shared, Site, Step, Threads, View};
use wcq_unbounded::{Queue, raw};

use super::bounds::sized;
use super::history::{History, Outcome};

/// A call that takes this many steps is taken never to end.
const FOR_EVER: u64 = 4_000_000;

/// The branch that a push takes when it finds its ring full.
pub const FULL: &str = "ring: spent by a slot in use";

/// The slots in each segment of the *neighbour*: a second queue, which shares the threads' records.
pub const NEIGHBOUR_SLOTS: u16 = 2;

/// The values in a batch.
pub const BATCH: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Op {
    Push,
    Pop,
    PushBatch,
    /// As many values as a ring takes at once.
    PushFullBatch,
    PopBatch,
    Len,
    IsEmpty,
    Close,
    Prepare,
    Shrink,
    /// The thread exits, and a new one takes its place.
    Respawn,
    PushToNeighbour,
    PopFromNeighbour,
}

impl Op {
    /// How many values it moves at most.
    pub fn values(self) -> u64 {
        match self {
            Self::PushBatch | Self::PopBatch => BATCH as u64,
            Self::PushFullBatch => MAX_BATCH as u64,
            _ => 1,
        }
    }

    /// Which queue it calls, 0 for the subject and 1 for the neighbour, and what it does there.
    fn route(self) -> (usize, Self) {
        match self {
            Self::PushToNeighbour => (1, Self::Push),
            Self::PopFromNeighbour => (1, Self::Pop),
            _ => (0, self),
        }
    }
}

#[allow(clippy::large_enum_variant, reason = "a test has one")]
pub enum Subject {
    Unbounded(Queue<u64>),
    Bounded(BoundedQueue<u64>),
}

impl Subject {
    /// Makes a call. Any values that it pushes count up from `first`.
    fn call(&self, op: Op, first: u64) -> Outcome {
        let pushed = |done: bool| Outcome::Pushed(first..first + u64::from(done));
        let empty_if = |empty| if empty { Outcome::Popped(None) } else { Outcome::Nothing };
        match (self, op) {
            (Self::Unbounded(queue), Op::Push) => return pushed(raw::push(queue, first).is_ok()),
            (Self::Unbounded(queue), Op::Pop) => return Outcome::Popped(queue.pop()),
            (Self::Unbounded(queue), Op::IsEmpty) => return empty_if(queue.is_empty()),
            (Self::Unbounded(queue), Op::PushBatch | Op::PushFullBatch) => {
                queue.push_batch(first..first + op.values());
                return Outcome::Pushed(first..first + op.values());
            }
            (Self::Unbounded(queue), Op::PopBatch) => {
                let mut values = Vec::with_capacity(BATCH);
                queue.pop_batch(&mut values, BATCH);
                return Outcome::PoppedBatch(values);
            }
            (Self::Unbounded(queue), Op::Len) => _ = queue.len(),
            (Self::Unbounded(queue), Op::Close) => _ = raw::close(queue),
            (Self::Unbounded(queue), Op::Prepare) => queue.prepare_thread(),
            (Self::Unbounded(queue), Op::Shrink) => queue.shrink_to_fit(),
            (Self::Bounded(queue), Op::Prepare) => queue.prepare_thread(),
            (_, Op::Respawn) => {
                sim::respawn_thread();
                sim::step();
            }
            (Self::Bounded(queue), Op::Push) => return pushed(queue.push(first).is_ok()),
            (Self::Bounded(queue), Op::Pop) => return Outcome::Popped(queue.pop()),
            (Self::Bounded(queue), Op::IsEmpty) => return empty_if(queue.is_empty()),
            (Self::Bounded(queue), Op::Len) => _ = queue.len(),
            _ => unreachable!("this queue has no {op:?}"),
        }
        Outcome::Nothing
    }
}

/// What passes between the test and a thread.
#[derive(Default)]
struct Mailbox {
    /// The next call and its first value. A thread that finds none exits.
    order: Cell<Option<(Op, u64)>>,
    outcome: RefCell<Option<Outcome>>,
}

#[derive(Clone, Copy, Default)]
struct Caller {
    /// The call in progress, and when it began.
    call: Option<(Op, u64)>,
    steps: u64,
}

pub struct Stage<'a> {
    threads: Threads<'a>,
    mailboxes: &'a [Mailbox],
    callers: Vec<Caller>,
    histories: [History; 2],
    clock: u64,
    next_value: u64,
    /// The most steps that a finished call of each kind took, on any thread.
    worst: BTreeMap<Op, u64>,
    peak_blocks: usize,
    allocator_calls: u64,
    reached_before: BTreeMap<&'static str, u64>,
}

/// Runs `script` in a simulation of its own. Then it finishes every call, drains both queues, and
/// checks that each history is linearizable.
pub fn play<R>(
    threads: usize,
    subject: impl FnOnce() -> Subject,
    script: impl FnOnce(&mut Stage) -> R,
) -> R {
    sim::simulate(|| {
        sim::set_step_cap(u64::MAX);
        let neighbour = Subject::Unbounded(raw::with_tuning(sized(NEIGHBOUR_SLOTS)));
        let queues = Shared::new([subject(), neighbour]);
        let mailboxes: Vec<_> = (0..threads).map(|_| Mailbox::default()).collect();
        let mut stage = Stage::new(&queues, &mailboxes);
        let result = script(&mut stage);
        (0..threads).for_each(|thread| stage.finish(thread));
        for (queue, pop) in [Op::Pop, Op::PopFromNeighbour].into_iter().enumerate() {
            (0..=stage.histories[queue].backlog()).for_each(|_| stage.call(0, pop));
            assert_eq!(stage.histories[queue].check(), Ok(()));
        }
        stage.threads.run(&mut |view: &View| Choice::Run(view.runnable[0]));
        result
    })
}

impl<'a> Stage<'a> {
    fn new(queues: &'a [Subject; 2], mailboxes: &'a [Mailbox]) -> Self {
        let mut threads = Threads::new();
        for mailbox in mailboxes {
            threads.spawn(move || {
                // An idle thread waits at this step, which belongs to no call.
                sim::step();
                while let Some((op, first)) = mailbox.order.take() {
                    let (queue, op) = op.route();
                    mailbox.outcome.replace(Some(queues[queue].call(op, first)));
                    sim::step();
                }
            });
        }
        Self {
            threads,
            mailboxes,
            callers: vec![Caller::default(); mailboxes.len()],
            histories: Default::default(),
            clock: 0,
            next_value: 0,
            worst: BTreeMap::new(),
            allocator_calls: 0,
            peak_blocks: 0,
            reached_before: sim::coverage(),
        }
    }

    pub fn threads(&self) -> usize {
        self.callers.len()
    }

    /// Starts a call on an idle thread, and stops before its first step.
    pub fn begin(&mut self, thread: usize, op: Op) {
        assert!(self.next(thread).is_none());
        self.next_value += MAX_BATCH as u64;
        self.clock += 1;
        self.callers[thread] = Caller { call: Some((op, self.clock)), steps: 0 };
        self.mailboxes[thread].order.set(Some((op, self.next_value)));
        // The step at which it was idle.
        self.advance(thread, 0, |_| true);
    }

    /// The access that a thread will make next, unless it is idle.
    pub fn next(&self, thread: usize) -> Option<Step> {
        self.callers[thread]
            .call
            .and_then(|_| self.threads.view(|view| view.threads[thread].pending))
    }

    /// Lets a thread that is in a call make one access.
    pub fn step(&mut self, thread: usize) {
        self.advance(thread, 1, |_| true);
    }

    /// Runs a thread until it is about to make a step that `stop` picks, or its call ends.
    pub fn run_until(&mut self, thread: usize, stop: impl Fn(Step) -> bool) {
        if self.next(thread).is_some_and(|step| !stop(step)) {
            self.advance(thread, 1, stop);
        }
    }

    /// Runs a thread up to an access with this name. Returns false if its call ended first.
    pub fn run_to(&mut self, thread: usize, site: Site) -> bool {
        self.run_until(thread, |step| step.site == Some(site));
        self.next(thread).is_some()
    }

    pub fn finish(&mut self, thread: usize) {
        self.run_until(thread, |_| false);
    }

    /// Finishes a thread's call if it is in one, and then makes a whole new one.
    pub fn call(&mut self, thread: usize, op: Op) {
        self.finish(thread);
        self.begin(thread, op);
        self.finish(thread);
    }

    /// Makes one step, which counts as `first`, and more until `stop` picks one or the call ends.
    fn advance(&mut self, thread: usize, first: u64, stop: impl Fn(Step) -> bool) {
        let Caller { call, steps } = &mut self.callers[thread];
        let (op, began) = call.expect("the thread is in a call");
        let (mailbox, mut has_begun) = (&self.mailboxes[thread], false);
        let (queue, calls_before) = (op.route().0, allocator_calls());
        self.threads.run(&mut |view: &View| {
            self.peak_blocks = self.peak_blocks.max(sim::memory().live_blocks);
            let pending = view.threads[thread].pending.expect("a thread in a call is runnable");
            if has_begun && (mailbox.outcome.borrow().is_some() || stop(pending)) {
                return Choice::Stop;
            }
            *steps += if has_begun { 1 } else { first };
            has_begun = true;
            assert!(*steps < FOR_EVER, "{op:?} does not end");
            Choice::Run(thread)
        });
        if queue == 0 {
            self.allocator_calls += allocator_calls() - calls_before;
        }
        if let Some(outcome) = self.mailboxes[thread].outcome.take() {
            *call = None;
            self.clock += 1;
            let worst = self.worst.entry(op).or_default();
            *worst = (*steps).max(*worst);
            self.histories[queue].record(began..self.clock, outcome);
        }
    }

    /// The steps of a thread's latest call so far.
    pub fn steps(&self, thread: usize) -> u64 {
        self.callers[thread].steps
    }

    /// The most steps that a finished call of this kind has taken.
    pub fn worst(&self, op: Op) -> u64 {
        self.worst.get(&op).copied().unwrap_or(0)
    }

    /// The most steps that a finished push or pop of one value has taken.
    pub fn longest(&self) -> u64 {
        self.worst(Op::Push).max(self.worst(Op::Pop))
    }

    /// The values of finished pushes less those of finished pops.
    pub fn backlog(&self) -> isize {
        self.histories[0].backlog()
    }

    /// How often a branch has run.
    pub fn reached(&self, branch: &str) -> u64 {
        sim::times_reached(branch) - self.reached_before.get(branch).unwrap_or(&0)
    }

    /// The most allocations that have been live at once: segments, spread counts, and any records past the static ones.
    pub fn peak_blocks(&self) -> usize {
        self.peak_blocks
    }

    /// The allocations and frees of all calls but those on the neighbour.
    pub fn allocator_calls(&self) -> u64 {
        self.allocator_calls
    }

    /// Pushes on one thread until a ring has been found full, and another linked.
    pub fn overflow(&mut self, thread: usize) {
        let full = self.reached(FULL);
        while self.reached(FULL) == full {
            self.call(thread, Op::Push);
        }
    }

    /// Pops on one thread until so many values are left.
    pub fn drain_to(&mut self, thread: usize, left: usize) {
        (left as isize..self.backlog()).for_each(|_| self.call(thread, Op::Pop));
    }

    /// Has one thread fill and drain a segment of the neighbour, which retires the one that was in use.
    pub fn churn_neighbour(&mut self, thread: usize) {
        for op in [Op::PushToNeighbour, Op::PopFromNeighbour] {
            (0..=NEIGHBOUR_SLOTS).for_each(|_| self.call(thread, op));
        }
    }
}

/// Allocations and frees so far.
pub fn allocator_calls() -> u64 {
    sim::memory().allocations + sim::memory().frees
}
