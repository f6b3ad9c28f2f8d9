//! The list alone, over rings whose every call is one step.

#![cfg(wcq_sim)]

use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ptr::{self, NonNull};

use wcq_hazard::raw::{Debt, Garbage, Protected, release};
use wcq_sync::raw::atomic::{AtomicBool, Ordering::SeqCst};
use wcq_sync::raw::{Caller, OutOfMemory, RecordId, Tally, allocate, deallocate};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Callers, Log, Mix, Rng, Shared, one_of};
use wcq_turnlist::raw::{
    End, Links, List, ListState, Node, Patience, Pop, Popped, Push, Refused, RingPop, Rings,
};

struct Mock {
    links: Links<Self>,
    /// Each call on the ring reads this first, which is its step.
    finalized: AtomicBool,
    values: RefCell<VecDeque<u64>>,
    has_had_pops: Cell<bool>,
    last_entry: u64,
}

impl Mock {
    fn make(links: Links<Self>, last_entry: u64) -> Result<NonNull<Self>, OutOfMemory> {
        let node = allocate(Layout::new::<Self>())?.cast();
        let (finalized, values, has_had_pops) = Default::default();
        // SAFETY: just allocated.
        unsafe { node.write(Self { links, finalized, values, has_had_pops, last_entry }) };
        Ok(node)
    }

    fn free(Garbage(node): Garbage<Self>) {
        // SAFETY: garbage is unreachable. The load makes the scheduler check that it is still live.
        unsafe {
            node.as_ref().finalized.load(SeqCst);
            node.drop_in_place();
            deallocate(node.cast(), Layout::new::<Self>());
        }
    }

    fn take(&self, finalized: bool) -> RingPop<u64> {
        self.has_had_pops.set(true);
        let dry = if finalized { RingPop::Last } else { RingPop::Empty };
        self.values.borrow_mut().pop_front().map_or(dry, RingPop::Value)
    }
}

impl Protected for Mock {
    fn debt(&self) -> &Debt {
        self.links.debt()
    }
}

impl Node for Mock {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

/// A published pop. It takes effect in one step, and becomes readable in another.
#[derive(Clone, Copy, Default)]
enum Request {
    #[default]
    Idle,
    Pending(*const Mock),
    Decided(*const Mock, RingPop<u64>),
    Readable(RingPop<u64>),
}

#[derive(Default)]
struct Record {
    list_state: ListState<Mock>,
    request: Cell<Request>,
    tally: Tally,
}

impl AsRef<Tally> for Record {
    fn as_ref(&self) -> &Tally {
        &self.tally
    }
}

impl AsRef<ListState<Mock>> for Record {
    fn as_ref(&self) -> &ListState<Mock> {
        &self.list_state
    }
}

struct Call<'a> {
    caller: Caller<'a, Record>,
    capacity: usize,
    value: u64,
    /// How many links this call has helped with, or how many published pops it has made.
    rounds: Cell<u32>,
}

// SAFETY: the mock's calls are atomic, and all come from one set of records.
unsafe impl Rings for Call<'_> {
    type Node = Mock;
    type Record = Record;

    fn caller(&self) -> Caller<'_, Record> {
        self.caller
    }

    fn finalize(&self, node: &Mock) {
        self.rounds.update(|rounds| rounds + 1);
        node.finalized.store(true, SeqCst);
    }

    fn leave(&self, _: End) {}

    fn free(&self, node: Garbage<Mock>) {
        Mock::free(node);
    }
}

// SAFETY: as above.
unsafe impl Push for Call<'_> {
    fn push(&self, node: NonNull<Mock>) -> bool {
        // SAFETY: the list protects the node.
        let node = unsafe { node.as_ref() };
        let has_room = !node.finalized.load(SeqCst) && node.values.borrow().len() < self.capacity;
        if has_room {
            node.values.borrow_mut().push_back(self.value);
        }
        has_room
    }

    fn has_had_pops(&self, node: &Mock) -> bool {
        node.has_had_pops.get()
    }

    fn make(&self, _: Option<&Mock>) -> Result<NonNull<Mock>, OutOfMemory> {
        Mock::make(Links::new(self.caller.id()), self.value)
    }
}

// SAFETY: as above.
unsafe impl Pop for Call<'_> {
    type Entry = u64;

    fn pop(&self, node: &Mock) -> RingPop<u64> {
        node.take(node.finalized.load(SeqCst))
    }

    fn try_pop(&self, node: &Mock) -> Option<RingPop<u64>> {
        (!self.value.is_multiple_of(3)).then(|| self.pop(node))
    }

    fn pop_published(&self, node: &Mock) -> RingPop<u64> {
        self.rounds.update(|rounds| rounds + 1);
        let is_used_up = node.finalized.load(SeqCst) && node.values.borrow().is_empty();
        if is_used_up && self.value.is_multiple_of(2) {
            return RingPop::Last;
        }
        sim::step();
        self.caller.record().request.set(Request::Pending(node));
        self.decide_request(node, self.caller.id());
        let Request::Readable(outcome) = self.caller.record().request.get() else { unreachable!() };
        outcome
    }

    fn decide_request(&self, node: &Mock, owner: RecordId) {
        let request = &sim::unobserved(|| self.caller.peers().get(owner)).unwrap().request;
        for _ in 0..2 {
            let finalized = node.finalized.load(SeqCst);
            request.update(|request| match request {
                Request::Pending(on) if ptr::eq(on, node) => {
                    Request::Decided(on, node.take(finalized))
                }
                Request::Decided(on, outcome) if ptr::eq(on, node) => Request::Readable(outcome),
                other => other,
            });
        }
    }

    fn is_answered(&self, record: &Record) -> bool {
        sim::step();
        matches!(record.request.get(), Request::Readable(RingPop::Value(_) | RingPop::Empty))
    }

    fn clear_request(&self) {
        sim::step();
        self.caller.record().request.set(Request::Idle);
    }
}

#[derive(Clone, Copy)]
enum Op {
    Push,
    Pop,
    PushWithNoMemory,
    Close,
}

struct Run {
    list: List<Mock>,
    records: Callers<Record>,
    patience: Patience,
    capacity: usize,
    log: Log,
}

impl Run {
    fn new(patience: Patience, capacity: usize) -> Shared<Self> {
        let (list, records) = (List::new(patience), Callers::new());
        // SAFETY: the node is new.
        unsafe { list.start(Mock::make(Links::first(), u64::MAX).unwrap()) };
        Shared::new(Self { list, records, patience, capacity, log: Log::default() })
    }

    /// Drains the list, checks its history, and frees its nodes.
    fn finish(&mut self) {
        self.log.drain(|| self.call(Op::Pop));
        self.log.check();
        let (before, peers) = (sim::memory().live_blocks, self.records.peers());
        // SAFETY: all calls have finished.
        unsafe { self.list.dismantle(peers, Mock::free) };
        // The node at Head, and one for each standing hazard.
        assert!(before - sim::memory().live_blocks <= 1 + 2 * peers.count() as usize);
    }

    fn call(&self, op: Op) -> Event {
        let entered = self.records.enter();
        let (list, value) = (&self.list, self.log.fresh());
        let call =
            Call { caller: entered.caller(), capacity: self.capacity, value, rounds: 0.into() };
        let push = || match list.push(&call) {
            Ok(()) => Event::Pushed(value),
            Err(Refused::Closed) => Event::Refused,
            Err(Refused::OutOfMemory(_)) => Event::Nothing,
        };
        let event = match op {
            Op::Push => push(),
            Op::PushWithNoMemory => sim::with_allocations(0, push),
            Op::Pop => Self::event(list.pop(&call)),
            Op::Close => {
                list.close(&call);
                Event::Close
            }
        };
        let records = sim::unobserved(|| self.records.peers().count());
        let bound = match op {
            Op::Push | Op::PushWithNoMemory => (self.patience.link + 1) * records + 3,
            Op::Pop => records + 3,
            Op::Close => 3,
        };
        assert!(call.rounds.get() <= bound, "{} rounds, over {bound}", call.rounds.get());
        event
    }

    fn event(popped: Popped<Mock, u64>) -> Event {
        match popped {
            Popped::Value(_, value) => Event::Popped(value),
            // SAFETY: the node waits for this release.
            Popped::LastEntry(node) => unsafe {
                node.as_ref().finalized.load(SeqCst);
                let value = node.as_ref().last_entry;
                release(node).into_iter().for_each(Mock::free);
                Event::Popped(value)
            },
            Popped::Empty(_) => Event::Empty,
            Popped::Closed => Event::Drained,
        }
    }
}

fn check(rng: &mut Rng, threads: usize, calls: u32) {
    sim::simulate(|| {
        let patience = Patience { link: one_of(rng, [0, 1, 2]), turn: one_of(rng, [0, 0, 1, 2]) };
        let mut run = Run::new(patience, one_of(rng, [0, 1, 1, 2, 3]));
        let (pushes, pops) = one_of(rng, [(6, 6), (9, 3), (3, 9)]);
        let usual = [(Op::Push, pushes), (Op::Pop, pops)];
        let mix = Mix::new(rng, &usual, &[Op::PushWithNoMemory, Op::Close]);
        (0..one_of(rng, [0, 2, 5, 9])).for_each(|_| _ = run.log.call(|| run.call(Op::Push)));
        sim::race(rng, threads, calls, |_, rng| _ = run.log.call(|| run.call(mix.draw(rng))));
        run.finish();
    });
}

#[test]
fn the_list_is_linearizable_and_every_rare_branch_runs() {
    sim::for_each_seed(150_000, |rng| {
        let threads = rng.usize(2..=4);
        check(rng, threads, 4);
    });
    sim::assert_marks_reached(&["turnlist/src"], &[]);
}

#[test]
fn long_runs_keep_to_the_round_bounds() {
    sim::for_each_seed(25_000, |rng| {
        let threads = rng.usize(2..=4);
        check(rng, threads, 50);
    });
}

#[test]
fn the_list_serves_up_to_64_threads() {
    sim::for_each_seed(500, |rng| {
        let threads = one_of(rng, [6, 8, 16, 64]);
        check(rng, threads, 4);
    });
}

#[test]
fn producers_that_fail_together_still_fill_their_rings() {
    const THREADS: usize = 8;
    const VALUES: usize = 100;
    const CAPACITY: usize = 32;
    sim::for_each_seed(50, |rng| {
        sim::simulate(|| {
            let mut run = Run::new(Patience::DEFAULT, CAPACITY);
            let mut threads = sim::Threads::new();
            for _ in 0..THREADS {
                threads.spawn(|| (0..VALUES).for_each(|_| _ = run.log.call(|| run.call(Op::Push))));
            }
            let others = sim::memory().live_blocks;
            threads.run(&mut sim::Bursts::new(rng.fork(), 1));
            drop(threads);
            let nodes = sim::memory().live_blocks - others;
            assert!(
                nodes <= 2 * THREADS * VALUES / (CAPACITY + 1) + 2 * THREADS + 3,
                "{nodes} nodes"
            );
            run.finish();
        });
    });
}

#[test]
fn a_push_makes_two_tries_at_most_on_rings_that_have_had_pops() {
    const ASKED: &str = "list: a push asked for a turn";
    sim::simulate(|| {
        let mut run = Run::new(Patience::DEFAULT, 0);
        let make = |op| _ = run.log.call(|| run.call(op));
        let (mut threads, tries) = (sim::Threads::new(), Cell::new(0));
        make(Op::Pop);
        let push = threads.spawn(|| make(Op::Push));
        // Each time that the push is about to link its node, another is linked and Head moves to it.
        let links = |thread: &sim::ThreadState| thread.is_at(sim::Site::Link);
        while threads.run_until(push, links) && sim::times_reached(ASKED) == 0 {
            [Op::Push, Op::Pop, Op::Pop].into_iter().for_each(make);
            tries.update(|tries| tries + 1);
            threads.step(push);
        }
        assert_eq!(tries.get(), 2);
        threads.run(&mut sim::InOrder);
        drop(threads);
        run.finish();
    });
}

/// While the push stalls, its ring gets a successor, which is freed. The push's node may then get
/// that successor's address.
#[test]
fn a_push_that_stalls_while_nodes_come_and_go_is_not_lost() {
    for steps in 0..30 {
        sim::simulate(|| {
            let mut run = Run::new(Patience::DEFAULT, 0);
            let make = |op| _ = run.log.call(|| run.call(op));
            let mut threads = sim::Threads::new();
            make(Op::Pop);
            let push = threads.spawn(|| make(Op::Push));
            threads.run_until(push, |thread| thread.steps == steps);
            [[Op::Push; 3], [Op::Pop; 3]].into_iter().flatten().for_each(make);
            threads.run(&mut sim::InOrder);
            drop(threads);
            run.finish();
        });
    }
}
