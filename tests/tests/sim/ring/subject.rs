//! A ring under test, and the calls that are made on it.

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::rc::Rc;

use wcq_hazard::raw::{Hold, Members, Outermost, Record, RecordId};
use wcq_ring::raw::{
    Entry, Got, Lack, Pushed, Ring, Shape, Try, Tuning, clear_request, is_answered,
};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Access, Log, Rng, Site, Step, ThreadState, Threads};

/// The way in which a push begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Fast,
    Patient,
    /// With a draw and no look, as in a crowd.
    Blind,
    /// With a draw for its slot, and then a request.
    Slow,
}

fn bytes(value: *const u64) -> *mut [u8] {
    ptr::slice_from_raw_parts_mut(value.cast_mut().cast(), size_of::<u64>())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Op {
    Push,
    Pop,
    PushBatch,
    PopBatch,
    PushSlow,
    PopPublished,
    PopOrGiveUp,
    PushBlind,
    PopBlind,
    Help,
    Finalize,
    IsEmpty,
}

pub const EXTRAS: [Op; 9] = {
    use Op::*;
    [
        PushBatch,
        PopBatch,
        PushSlow,
        PopPublished,
        PopOrGiveUp,
        PushBlind,
        PopBlind,
        Finalize,
        IsEmpty,
    ]
};

fn times_spent() -> u64 {
    ["ring: spent by a hole", "ring: spent by a slot in use", "ring: spent for want of a slot"]
        .map(sim::times_reached)
        .iter()
        .sum()
}

pub struct Subject {
    pub ring: Ring,
    /// The ring's counters, entries and slots.
    pub storage: Vec<Cell<u64>>,
    /// How many more values may be on their way in. With none, a push is made a pop.
    room: Cell<usize>,
    pub members: Rc<Members>,
    is_limited: bool,
    has_patience: bool,
    /// How many rings had been spent before this one was made.
    spent_before: u64,
    pub log: Log,
}

impl Subject {
    /// A ring with twice as many entries as it is given values.
    pub fn new(capacity: usize, tuning: &Tuning) -> Self {
        Self::with_entries(2 * capacity.next_power_of_two() as u32, capacity, tuning)
    }

    pub fn with_entries(entries: u32, capacity: usize, tuning: &Tuning) -> Self {
        let shape = Shape { entries, value_bytes: size_of::<u64>(), apart: 0 };
        let storage = vec![Cell::new(0); Ring::bytes(shape).div_ceil(8)];
        Self {
            // SAFETY: the storage fits, and lives as long as the ring.
            ring: unsafe { Ring::new(NonNull::from(&storage[..]).cast(), shape, tuning) },
            storage,
            room: Cell::new(capacity),
            members: Rc::default(),
            is_limited: tuning.ticket_limit < Tuning::DEFAULT.ticket_limit,
            has_patience: tuning.patience > 0,
            spent_before: times_spent(),
            log: Log::default(),
        }
    }

    /// Makes it a ring of the same queue as `other`.
    pub fn beside(self, other: &Self) -> Self {
        Self { members: other.members.clone(), ..self }
    }

    /// Runs `call` with the thread's record, which takes no steps to get or to give back.
    pub fn with_record<R>(&self, call: impl FnOnce(&Hold<'_>) -> R) -> R {
        let hold = sim::unobserved(|| self.members.enter(Outermost::begin(), 0));
        let outcome = call(&hold);
        sim::unobserved(|| drop(hold));
        outcome
    }

    pub fn records(&self) -> Vec<(RecordId, &'static Record)> {
        sim::unobserved(|| self.members.after(RecordId(0)).collect())
    }

    /// Whether some member's published pop has its answer on show.
    pub fn has_an_answer(&self) -> bool {
        sim::unobserved(|| self.records().iter().any(|(_, record)| is_answered(record)))
    }

    /// A call for a script. It begins on the fast path, where there is one.
    pub fn make(&self, op: Op) {
        self.call_by(op, true);
    }

    pub fn call(&self, op: Op, rng: &mut Rng) {
        self.call_by(op, rng.bool());
    }

    fn call_by(&self, op: Op, is_eager: bool) {
        let Self { ring, log, .. } = self;
        let has_room = self.room.get() > 0;
        match op {
            Op::PushBatch if has_room => log.batch(|| self.push_batch()),
            Op::PushSlow if has_room => _ = self.push(Way::Slow),
            Op::PushBlind if has_room => _ = self.push(Way::Blind),
            Op::Push if has_room => {
                self.push(if is_eager { Way::Fast } else { Way::Patient });
            }
            Op::PopBatch => log.batch(|| self.pop_batch()),
            Op::Pop | Op::Push | Op::PushSlow | Op::PushBatch | Op::PushBlind => {
                log.call(|| self.pop_by(is_eager));
            }
            Op::PopPublished => _ = log.call(|| self.with_record(|me| self.pop_published(me))),
            Op::PopOrGiveUp => {
                log.call(|| ring.pop_or_give_up().map_or(Event::Nothing, |got| self.event(got)));
            }
            Op::PopBlind => {
                let draw = || ring.resume_pop(ring.draw_for_pop(true)?);
                log.call(|| draw().map_or(Event::Nothing, |got| self.event(Ok(got))));
            }
            // A helper may move Head, so `is_empty` is not at rest beside one.
            Op::Help => log.batch(|| {
                ring.help(&self.members);
                vec![Event::Nothing]
            }),
            Op::Finalize if is_eager => {
                log.call(|| {
                    ring.finalize();
                    Event::Close
                });
            }
            Op::IsEmpty | Op::Finalize => {
                log.call(|| Event::IsEmpty(ring.confirm_empty().is_some()));
            }
        }
    }

    pub fn push(&self, way: Way) -> Event {
        let value = self.log.fresh();
        self.room.update(|room| room - 1);
        self.log.call(|| {
            if self.with_record(|me| self.put(value, way, me)) {
                return Event::Pushed(value);
            }
            self.room.update(|room| room + 1);
            self.refusal()
        })
    }

    /// Returns whether the push took effect.
    fn put(&self, value: u64, way: Way, me: &Hold<'_>) -> bool {
        let (ring, value) = (&self.ring, bytes(&value));
        // SAFETY: the ring was made for such values.
        unsafe {
            let tried = match way {
                Way::Fast => ring.try_put(value),
                Way::Blind => Try::Missed(ring.draw_for_put(true)),
                Way::Patient => Try::Missed(None),
                Way::Slow => return ring.put_by_request(value, me) == Pushed::Inserted,
            };
            let Try::Missed(ticket) = tried else { return true };
            ticket.is_some_and(|ticket| ring.resume_put(ticket, value))
                || ring.put(value, me) == Pushed::Inserted
        }
    }

    /// A ring that is spent or at its ticket limit refuses pushes without being finalized.
    pub fn refusal(&self) -> Event {
        let may_be_open = self.is_limited || times_spent() > self.spent_before;
        if may_be_open { Event::Nothing } else { Event::Refused }
    }

    pub fn push_batch(&self) -> Vec<Event> {
        let values = Vec::from_iter((0..self.room.get().min(3)).map(|_| self.log.fresh()));
        self.room.update(|room| room - values.len());
        // SAFETY: the ring was made for such values.
        let pushed = unsafe { self.ring.try_put_batch(&*values) };
        self.room.update(|room| room + values.len() - pushed);
        values[..pushed].iter().map(|value| Event::Pushed(*value)).chain([Event::Nothing]).collect()
    }

    pub fn pop_batch(&self) -> Vec<Event> {
        let mut room = [u64::MAX; 3];
        // SAFETY: the ring was made for such values.
        let popped = unsafe { self.ring.try_get_batch(&mut room) };
        room[..popped].iter().map(|value| self.popped(*value)).chain([Event::Nothing]).collect()
    }

    pub fn pop(&self) -> Event {
        self.log.call(|| self.pop_by(true))
    }

    /// The fast path, and the end of any try that it began.
    pub fn try_pop(&self) -> Option<Event> {
        let mut value = u64::MAX;
        // SAFETY: the ring was made for such values.
        match unsafe { self.ring.try_get(bytes(&raw mut value)) } {
            Got::Value(_) => Some(self.popped(value)),
            Got::Collided(ticket) => self.ring.resume_pop(ticket).map(|got| self.event(Ok(got))),
            Got::Idle | Got::Declined => None,
        }
    }

    fn pop_by(&self, is_fast: bool) -> Event {
        self.with_record(|me| {
            is_fast
                .then(|| self.try_pop())
                .flatten()
                .unwrap_or_else(|| self.event(self.ring.pop(me)))
        })
    }

    fn pop_published(&self, me: &Hold<'_>) -> Event {
        let event = self.event(self.ring.pop_published(me));
        assert_eq!(is_answered(me.record()), event != Event::Drained);
        clear_request(me.held());
        event
    }

    /// Starts a push on an empty ring, and runs it until it has published a request. It
    /// gets that far only when pops void the tickets that the push draws for itself.
    pub fn spawn_slow_push<'a>(&'a self, threads: &mut Threads<'a>) -> usize {
        let push = threads.spawn(|| _ = self.push(Way::Patient));
        loop {
            assert!(threads.run_until(push, |at| at.is_at(Site::Fill) || at.is_at(Site::Enlist)));
            if threads.view(|view| view.threads[push].is_at(Site::Enlist)) {
                return push;
            }
            self.make(Op::PopPublished);
            threads.step(push);
        }
    }

    /// Has so many values pass through, one at a time.
    pub fn pass(&self, values: u32) {
        (0..values).for_each(|_| [Op::Push, Op::Pop].into_iter().for_each(|op| self.make(op)));
    }

    /// Whether the thread is about to write to an entry.
    pub fn is_written_by(&self, thread: &ThreadState) -> bool {
        thread.pending.is_some_and(|step| step.access != Access::Load && self.is_entry(step))
    }

    pub fn is_entry(&self, step: Step) -> bool {
        let stride = Ring::stride(size_of::<u64>());
        let back = self.storage.as_ptr_range().end.addr().wrapping_sub(step.address);
        (1..=self.ring.lap() as usize * stride).contains(&back) && back.is_multiple_of(stride)
    }

    pub fn finish(&self) {
        self.make(Op::IsEmpty);
        let helped = sim::times_reached("ring: helped");
        self.log.drain(|| self.pop_by(false));
        self.log.check();
        let has_a_line = sim::times_reached("ring: helped") > helped;
        assert!(!(self.has_patience && has_a_line), "the line outlasts its requests");
    }

    fn popped(&self, value: u64) -> Event {
        self.room.update(|room| room + 1);
        Event::Popped(value)
    }

    fn event(&self, got: Result<Entry<'_>, Lack>) -> Event {
        match got {
            Ok(entry) => {
                let mut value = u64::MAX;
                // SAFETY: the ring was made for such values.
                unsafe { entry.move_to(bytes(&raw mut value)) };
                self.popped(value)
            }
            Err(Lack::Empty) => Event::Empty,
            Err(Lack::Last) => Event::Drained,
        }
    }
}
