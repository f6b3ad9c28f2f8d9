//! A bounded queue's two rings, and how a call moves a slot from one to the other.

use core::alloc::Layout;
use core::ptr::NonNull;

use crossbeam_utils::CachePadded;
use wcq_hazard::raw::{Held, Hold, Members, Outermost, Tally};
use wcq_sync::raw::{OutOfMemory, PauseMark};

use crate::entry::{Entry, Index};
use crate::ring::{PopTicket, PushTicket, Ring, Shape, Try, Tuning};
use crate::ticket::Endless;

/// Which end of the queue a call works at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Producer,
    Consumer,
    /// It puts a value in the place of the oldest.
    Both,
}

pub struct Rings {
    /// The paper's `aq`.
    pub queued: Ring<Endless>,
    /// The paper's `fq`.
    pub free: Ring<Endless>,
    members: Members,
    pushes: CachePadded<(Tally, PauseMark)>,
    pops: CachePadded<Tally>,
}

/// A slot that a call off the fast path has got.
struct Got<'a> {
    hold: Hold<'a>,
    slot: Option<Index>,
    /// Whether the call has met another, and may pause for that at its end.
    makes_way: bool,
}

impl Rings {
    fn shape(capacity: u32) -> Shape {
        Shape { entries: 2 * capacity.next_power_of_two(), value_bytes: 0, apart: 128 }
    }

    /// The storage of both rings, unless that is too much.
    pub fn layout(capacity: u32) -> Option<Layout> {
        Layout::from_size_align(Ring::<Endless>::bytes(Self::shape(capacity)).checked_mul(2)?, 8)
            .ok()
    }

    /// # Safety
    /// `storage` fits [`Self::layout`], outlives the rings and is used by them alone.
    pub unsafe fn new(storage: NonNull<u8>, capacity: u32, start: u64, tuning: &Tuning) -> Self {
        let (shape, half) =
            (Self::shape(capacity), Self::layout(capacity).map_or(0, |all| all.size() / 2));
        // SAFETY: each ring gets half of the storage.
        let [queued, mut free] =
            [0, half].map(|at| unsafe { Ring::new(storage.add(at), shape, start, tuning) });
        free.fill_with(capacity);
        let (members, pushes, pops) = Default::default();
        Self { queued, free, members, pushes, pops }
    }

    /// The ring that a call takes its slot from, and the one that it passes the slot to.
    #[inline(always)]
    fn route(&self, side: Side) -> (&Ring<Endless>, &Ring<Endless>) {
        match side {
            Side::Producer => (&self.free, &self.queued),
            Side::Consumer => (&self.queued, &self.free),
            Side::Both => (&self.queued, &self.queued),
        }
    }

    /// Gets a slot, has `work` use it, and passes it on. Returns `None` if there is no slot.
    #[inline(always)]
    pub fn pass<R>(&self, side: Side, may_pause: bool, work: impl FnOnce(Index) -> R) -> Option<R> {
        let (thread, (from, to)) = (Outermost::begin(), self.route(side));
        let me = thread.as_ref().and_then(Outermost::kept).filter(|me| self.members.has(me.id()));
        let Some(me) = me else { return self.pass_patiently(thread, None, side, may_pause, work) };
        let ticket = match from.try_pop() {
            Try::Done(entry) => {
                let slot = self.take(entry, side, me);
                let outcome = work(slot);
                match to.try_push(slot) {
                    Try::Done(()) => self.count(side, me),
                    Try::Collided(ticket) => {
                        self.put(&self.enter(thread), slot, Some(ticket), side)
                    }
                    Try::Declined => self.put(&self.enter(thread), slot, None, side),
                }
                return Some(outcome);
            }
            Try::Collided(ticket) => Some(ticket),
            Try::Declined
                if me.local().flowing.get() != from.address() && from.plain_lack().is_some() =>
            {
                return None;
            }
            Try::Declined => None,
        };
        self.pass_patiently(thread, ticket, side, may_pause, work)
    }

    /// The same, after a try that did not settle it or with none.
    #[cold]
    #[inline(never)]
    fn pass_patiently<R>(
        &self,
        thread: Option<Outermost>,
        ticket: Option<PopTicket<Endless>>,
        side: Side,
        may_pause: bool,
        work: impl FnOnce(Index) -> R,
    ) -> Option<R> {
        let got = self.get(thread, ticket, side, may_pause);
        let outcome = got.slot.map(work);
        self.finish(got, side);
        outcome
    }

    /// A thread keeps its record from its first call, so that no later one allocates.
    #[inline(never)]
    fn enter(&self, thread: Option<Outermost>) -> Hold<'_> {
        let hold = self.members.enter(thread, 0);
        if hold.is_new {
            let tallies = [&self.pushes.0, &self.pops];
            self.members.sweep(|gone| tallies.iter().for_each(|tally| tally.disown(gone)));
            if self.members.count() > 1 && hold.is_kept() {
                // With no memory, they count where they are.
                let _ = tallies.map(Tally::spread);
            }
        }
        hold
    }

    fn get(
        &self,
        thread: Option<Outermost>,
        ticket: Option<PopTicket<Endless>>,
        side: Side,
        may_pause: bool,
    ) -> Got<'_> {
        let (hold, (from, _)) = (self.enter(thread), self.route(side));
        let local = hold.held().local();
        let has_met = ticket.is_some();
        let resumed = ticket.and_then(|ticket| from.resume_pop(ticket));
        let has_caught_up = || from.dry().is_some() && local.flowing.replace(0) == from.address();
        if !has_met && has_caught_up() && may_pause {
            from.let_a_producer_get_ahead(&local.pacer);
        }
        let slot = resumed
            .or_else(|| from.pop(&hold).ok())
            .map(|entry| self.take(entry, side, hold.held()));
        Got { hold, slot, makes_way: may_pause && resumed.is_some() }
    }

    fn finish(&self, Got { hold, slot, makes_way }: Got<'_>, side: Side) {
        if let Some(slot) = slot {
            self.put(&hold, slot, None, side);
        }
        if makes_way {
            // Each call draws on both rings, so contention costs it twice as much.
            let calls = || self.pushes.0.calls().and(self.pops.calls()).wrapped().wrapping_mul(2);
            hold.held().local().pacer.collided(&self.pushes.1, calls);
        }
    }

    #[inline(always)]
    fn take(&self, entry: Entry<'_, Endless>, side: Side, me: Held<'_>) -> Index {
        let slot = entry.take();
        me.local().flowing.set(self.route(side).0.address());
        slot
    }

    #[cold]
    fn put(&self, hold: &Hold<'_>, slot: Index, ticket: Option<PushTicket<Endless>>, side: Side) {
        let (_, to) = self.route(side);
        if !ticket.is_some_and(|ticket| to.resume_push(ticket, slot)) {
            to.push(slot, hold);
        }
        self.count(side, hold.held());
    }

    /// A push counts once its value can be popped, and a pop once its slot can be filled.
    #[inline(always)]
    fn count(&self, side: Side, me: Held<'_>) {
        if side != Side::Producer {
            self.pops.add(me, 1);
        }
        if side != Side::Consumer {
            self.pushes.0.add(me, 1);
        }
    }

    pub fn prepare(&self) -> Result<(), OutOfMemory> {
        self.enter(Outermost::begin()).prepare()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.pushes.0.calls().less(self.pops.calls())
    }
}
