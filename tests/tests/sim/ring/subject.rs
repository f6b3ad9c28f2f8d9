//! A ring under test, and the calls that are made on it.

use std::cell::Cell;
use std::ptr::NonNull;

use wcq_ring::raw::{Index, Peek, Popped, Pushed, Request, Ring, Span, Tag, Try, Tuning};
use wcq_sync::raw::{Caller, Tally};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Access, Log, Rng, Step, ThreadState};

#[derive(Default)]
pub struct Record(pub Request, Tally);

impl Record {
    pub fn is_answered(&self) -> bool {
        self.0.is_answered()
    }
}

impl AsRef<Request> for Record {
    fn as_ref(&self) -> &Request {
        &self.0
    }
}

impl AsRef<Tally> for Record {
    fn as_ref(&self) -> &Tally {
        &self.1
    }
}

pub type Me<'a> = Caller<'a, Record>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Op {
    Push,
    Pop,
    PushBatch,
    PopBatch,
    PushSlow,
    PopPublished,
    Help,
    Finalize,
    IsEmpty,
}

pub fn times_spent() -> u64 {
    sim::times_reached("ring: spent by a hole")
}

pub const EXTRAS: [Op; 6] =
    [Op::PushBatch, Op::PopBatch, Op::PushSlow, Op::PopPublished, Op::Finalize, Op::IsEmpty];

/// A ring, and the values that its indices stand for.
pub struct Subject<S: Span> {
    pub ring: Ring<S>,
    pub storage: Vec<u64>,
    /// `None` for an index that is free.
    pub values: Vec<Cell<Option<u64>>>,
    pub is_limited: bool,
    /// How many rings had been spent before this one was made.
    pub spent_before: u64,
    pub log: Log,
}

impl<S: Span> Subject<S> {
    pub fn new(capacity: u32, start: u64, tag: Tag, tuning: &Tuning) -> Self {
        let mut storage = vec![0; Ring::<S>::layout(capacity).unwrap().size().div_ceil(8)];
        let cells = NonNull::new(storage.as_mut_ptr()).unwrap().cast();
        let is_limited = tuning.ticket_limit < Tuning::DEFAULT.ticket_limit;
        Self {
            // SAFETY: the storage fits, and lives as long as the ring.
            ring: unsafe { Ring::new(cells, capacity, start, tag, tuning) },
            storage,
            values: vec![Cell::new(None); capacity as usize],
            is_limited,
            spent_before: times_spent(),
            log: Log::default(),
        }
    }

    /// How many entries the ring has.
    pub fn lap(&self) -> u64 {
        self.values.len().next_power_of_two() as u64 * u64::from(S::ENTRIES_PER_INDEX)
    }

    pub fn call(&self, op: Op, me: Me<'_>, rng: &mut Rng) {
        let Self { ring, log, .. } = self;
        let free = self.values.iter().position(|value| value.get().is_none());
        match (op, free) {
            (Op::PushBatch, Some(first)) => log.batch(|| self.push_batch(first)),
            (Op::Push, Some(index)) => drop(log.call(|| self.push(index, me, rng.bool()))),
            (Op::PushSlow, Some(index)) => {
                log.call(|| self.push_by(index, |index| ring.push_slow(index, me)));
            }
            (Op::Pop | Op::Push | Op::PushSlow | Op::PushBatch, _) => {
                log.call(|| self.pop(me, rng.bool()));
            }
            (Op::PopBatch, _) => log.batch(|| {
                let mut events = vec![Event::Nothing];
                let mut room = [Index(0); 3];
                let popped = ring.try_pop_batch(&mut room).iter();
                events.extend(popped.map(|index| self.event(Popped::Value(*index))));
                events
            }),
            (Op::PopPublished, _) => drop(log.call(|| {
                let popped = ring.pop_published(me);
                assert_eq!(me.record().is_answered(), popped != Popped::Last);
                me.record().0.clear();
                self.event(popped)
            })),
            (Op::Help, _) => ring.help(me.peers()),
            (Op::Finalize, _) if S::ENDS && rng.bool() => drop(log.call(|| {
                ring.finalize();
                Event::Close
            })),
            (Op::IsEmpty | Op::Finalize, _) => {
                log.call(|| Event::IsEmpty(ring.confirm_empty().is_some()));
            }
        }
    }

    pub fn push(&self, at: usize, me: Me<'_>, fast: bool) -> Event {
        self.push_by(at, |index| {
            let is_done = fast
                && match self.ring.try_push(index) {
                    Try::Done(()) => true,
                    Try::Collided(ticket) => self.ring.resume_push(ticket, index),
                    Try::Declined => false,
                };
            if is_done { Pushed::Inserted } else { self.ring.push(index, me) }
        })
    }

    pub fn push_by(&self, at: usize, push: impl FnOnce(Index) -> Pushed) -> Event {
        let value = self.log.fresh();
        self.values[at].set(Some(value));
        if push(Index(at as u32)) == Pushed::Inserted {
            return Event::Pushed(value);
        }
        self.values[at].set(None);
        self.refusal()
    }

    /// A ring that is spent or at its ticket limit refuses pushes without being finalized.
    pub fn refusal(&self) -> Event {
        let may_be_open = self.is_limited || times_spent() > self.spent_before;
        if may_be_open { Event::Nothing } else { Event::Refused }
    }

    pub fn push_batch(&self, first: usize) -> Vec<Event> {
        let run: Vec<_> = self.values[first..].iter().take_while(|v| v.get().is_none()).collect();
        let values: Vec<_> = run.iter().map(|_| self.log.fresh()).collect();
        run.iter().zip(&values).for_each(|(cell, value)| cell.set(Some(*value)));
        let pushed = self.ring.try_push_batch(Index(first as u32), run.len());
        run[pushed..].iter().for_each(|cell| cell.set(None));
        values[..pushed].iter().map(|value| Event::Pushed(*value)).chain([Event::Nothing]).collect()
    }

    pub fn pop(&self, me: Me<'_>, fast: bool) -> Event {
        let first_try = || match self.ring.peek() {
            Peek::Dry(dry) => dry.outcome(),
            Peek::Ready(front) => match front.try_pop() {
                Try::Done(index) => Some(Popped::Value(index)),
                Try::Collided(ticket) => {
                    self.ring.resume_pop(ticket, || me.peers()).map(Popped::Value)
                }
                Try::Declined => None,
            },
        };
        self.event(fast.then(first_try).flatten().unwrap_or_else(|| self.ring.pop(me)))
    }

    /// Whether the thread is about to write to an entry.
    pub fn is_written_by(&self, thread: &ThreadState) -> bool {
        thread.pending.is_some_and(|step| step.access != Access::Load && self.is_entry(step))
    }

    pub fn is_entry(&self, step: Step) -> bool {
        let entries = self.storage.as_ptr_range();
        (entries.start.addr()..entries.end.addr()).contains(&step.address)
    }

    pub fn finish(&self, me: Me<'_>) {
        self.call(Op::IsEmpty, me, &mut Rng::with_seed(0));
        self.log.drain(|| self.pop(me, false));
        self.log.check();
    }

    pub fn event(&self, popped: Popped) -> Event {
        match popped {
            Popped::Value(Index(index)) => {
                Event::Popped(self.values[index as usize].take().expect("a free index was popped"))
            }
            Popped::Empty => Event::Empty,
            Popped::Last => Event::Drained,
        }
    }
}
