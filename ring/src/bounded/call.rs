//! A bounded queue's thread record, and how a call moves a slot from one ring to the other.

use core::borrow::Borrow;
use core::cell::Cell;

use wcq_sync::raw::{Hold, Pacer, Register, Registry, Tally};

use crate::entry::Index;
use crate::request::Request;
use crate::ring::{Peek, PopTicket, Popped, PushTicket, Pushed, Ring, Try};
use crate::ticket::Endless;

#[derive(Default)]
pub struct Record {
    request: Request,
    pub tally: Tally,
}

impl AsRef<Request> for Record {
    fn as_ref(&self) -> &Request {
        &self.request
    }
}

impl AsRef<Tally> for Record {
    fn as_ref(&self) -> &Tally {
        &self.tally
    }
}

/// When a thread pauses on each side.
#[derive(Default)]
pub struct Local {
    pacers: [Pacer; 3],
    /// Whether the side's latest call got a slot.
    flowing: [Cell<bool>; 3],
}

impl Local {
    fn pacer(&self, side: Side) -> &Pacer {
        &self.pacers[side as usize]
    }
}

/// Which of the calls that meet another may pause.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pauses {
    Never,
    /// Those that come away with nothing.
    Losers,
    All,
}

impl Pauses {
    /// In a small queue, the others would soon need the value or the room that a winner has.
    pub fn for_capacity(capacity: usize) -> Self {
        if capacity < 16 { Self::Losers } else { Self::All }
    }
}

pub type Call<'a> = Hold<'a, Register<Record, Local>>;

/// Which end of the queue a call works at.
#[derive(Clone, Copy)]
pub enum Side {
    Producer,
    Consumer,
    /// It puts a value in the place of the oldest.
    Both,
}

/// The way of a slot through one call.
#[derive(Clone, Copy)]
pub struct Route<'a> {
    pub from: &'a Ring<Endless>,
    pub to: &'a Ring<Endless>,
    pub side: Side,
}

impl Route<'_> {
    /// Gets a slot, has `work` use it, and passes it on. Returns `None` if there is no slot.
    ///
    /// Each rare case takes the record with it, which lets the common one keep that in registers.
    #[inline(always)]
    pub fn pass<R>(
        self,
        records: &Registry<Record, Local>,
        pauses: &Pauses,
        work: impl FnOnce(Index) -> R,
    ) -> Option<R> {
        let Some(call) = records.recent() else {
            return self.pass_patiently(records.enter(), None, *pauses, work);
        };
        let flowing = &call.local().flowing[self.side as usize];
        let ticket = match self.from.peek() {
            Peek::Ready(front) => match front.try_pop() {
                Try::Done(slot) => {
                    flowing.set(true);
                    return Some(self.finish(call, slot, work));
                }
                Try::Collided(ticket) => Some(ticket),
                Try::Declined => None,
            },
            Peek::Dry(dry) if !flowing.get() && dry.outcome().is_some() => return None,
            Peek::Dry(_) => None,
        };
        self.pass_patiently(call, ticket, *pauses, work)
    }

    /// The same, after a try that did not settle it or with none.
    #[cold]
    #[inline(never)]
    pub fn pass_patiently<R>(
        self,
        call: Call<'_>,
        ticket: Option<PopTicket<Endless>>,
        pauses: Pauses,
        work: impl FnOnce(Index) -> R,
    ) -> Option<R> {
        let (slot, makes_way) = self.get(&call, ticket, pauses);
        let outcome = slot.map(|slot| self.finish(&call, slot, work));
        if makes_way {
            // Each call draws on the other ring too, so contention costs it twice as much.
            self.from.make_way(call.local().pacer(self.side), 2);
        }
        outcome
    }

    /// Pops a slot. The flag says whether the call has met another, and may pause for that at its end.
    fn get(
        self,
        call: &Call<'_>,
        ticket: Option<PopTicket<Endless>>,
        pauses: Pauses,
    ) -> (Option<Index>, bool) {
        let (pacer, flowing) =
            (call.local().pacer(self.side), &call.local().flowing[self.side as usize]);
        let mut has_met = ticket.is_some();
        if let Some(ticket) = ticket {
            if let Some(slot) = self.from.resume_pop(ticket, || call.caller().peers()) {
                return (Some(slot), pauses == Pauses::All);
            }
        } else if let Peek::Dry(dry) = self.from.peek() {
            has_met = dry.shortage().sees_a_push();
            let may_pause = flowing.replace(false) && pauses == Pauses::All;
            if !(may_pause && dry.shortage().let_a_producer_get_ahead(pacer))
                && dry.outcome().is_some()
            {
                return (None, false);
            }
        }
        match self.from.pop(call.caller()) {
            Popped::Value(slot) => (Some(slot), false),
            Popped::Empty | Popped::Last => (None, has_met && pauses == Pauses::Losers),
        }
    }

    /// Each count rises after its call has taken effect.
    #[inline(always)]
    fn finish<'c, R>(
        self,
        held: impl Borrow<Call<'c>>,
        slot: Index,
        work: impl FnOnce(Index) -> R,
    ) -> R {
        if !matches!(self.side, Side::Producer) {
            held.borrow().shared().tally.popped(1);
        }
        let outcome = work(slot);
        match self.to.try_push(slot) {
            Try::Done(()) => self.count_push(held.borrow()),
            Try::Collided(ticket) => self.put_patiently(held, slot, Some(ticket)),
            Try::Declined => self.put_patiently(held, slot, None),
        }
        outcome
    }

    /// Pushes a slot on a ring that never closes.
    #[cold]
    #[inline(never)]
    fn put_patiently<'c>(
        self,
        held: impl Borrow<Call<'c>>,
        slot: Index,
        ticket: Option<PushTicket<Endless>>,
    ) {
        if !ticket.is_some_and(|ticket| self.to.resume_push(ticket, slot)) {
            assert_eq!(self.to.push(slot, held.borrow().caller()), Pushed::Inserted);
        }
        self.count_push(held.borrow());
    }

    #[inline(always)]
    fn count_push(self, call: &Call<'_>) {
        if !matches!(self.side, Side::Consumer) {
            call.shared().tally.pushed(1);
        }
    }
}
