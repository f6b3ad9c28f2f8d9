//! A bounded queue's thread record, and how a call moves a slot from one ring to the other.

use core::cell::Cell;

use wcq_sync::raw::{Hold, Pacer, Register, Tally};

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
    pacers: [Pacer; 2],
    /// Whether the side's latest call got a slot.
    flowing: [Cell<bool>; 2],
}

pub type Call<'a> = Hold<'a, Register<Record, Local>>;

/// Which end of the queue a call works at.
#[derive(Clone, Copy)]
pub enum Side {
    Producer,
    Consumer,
}

/// Whether a call met another thread at its counter, and may pause for that.
#[derive(Clone, Copy)]
pub enum Traffic {
    Clear,
    Collided(Side),
}

/// Pops a slot from the ring that feeds `side`.
#[inline(always)]
pub fn get(
    ring: &Ring<Endless>,
    side: Side,
    pauses: bool,
    call: &Call<'_>,
) -> Option<(Index, Traffic)> {
    let flowing = &call.local().flowing[side as usize];
    let ticket = match ring.peek() {
        Peek::Ready(front) => match front.try_pop() {
            Try::Done(slot) => {
                flowing.set(true);
                return Some((slot, Traffic::Clear));
            }
            Try::Collided(ticket) => Some(ticket),
            Try::Declined => None,
        },
        Peek::Dry(dry) if !flowing.get() && dry.outcome().is_some() => return None,
        Peek::Dry(_) => None,
    };
    get_patiently(ring, side, pauses, ticket, call)
}

#[cold]
fn get_patiently(
    ring: &Ring<Endless>,
    side: Side,
    pauses: bool,
    ticket: Option<PopTicket<Endless>>,
    call: &Call<'_>,
) -> Option<(Index, Traffic)> {
    let (pacer, flowing) =
        (&call.local().pacers[side as usize], &call.local().flowing[side as usize]);
    if let Some(ticket) = ticket {
        if let Some(slot) = ring.resume_pop(ticket, || call.caller().peers()) {
            return Some((slot, if pauses { Traffic::Collided(side) } else { Traffic::Clear }));
        }
    } else if let Peek::Dry(dry) = ring.peek() {
        if flowing.replace(false) && pauses && dry.sees_a_push() {
            pacer.ran_dry(|slots| dry.is_filled_ahead(slots.into()));
        } else if dry.outcome().is_some() {
            pacer.found_quiet();
            return None;
        }
    }
    match ring.pop(call.caller()) {
        Popped::Value(slot) => Some((slot, Traffic::Clear)),
        Popped::Empty | Popped::Last => None,
    }
}

/// Pushes a slot on a ring that never closes.
#[inline(always)]
pub fn put(ring: &Ring<Endless>, slot: Index, call: &Call<'_>) {
    match ring.try_push(slot) {
        Try::Done(()) => {}
        Try::Collided(ticket) => put_patiently(ring, slot, Some(ticket), call),
        Try::Declined => put_patiently(ring, slot, None, call),
    }
}

#[cold]
fn put_patiently(
    ring: &Ring<Endless>,
    slot: Index,
    ticket: Option<PushTicket<Endless>>,
    call: &Call<'_>,
) {
    if !ticket.is_some_and(|ticket| ring.resume_push(ticket, slot)) {
        assert_eq!(ring.push(slot, call.caller()), Pushed::Inserted);
    }
}

/// Perhaps pauses, once the call that got its slot from `ring` holds nothing.
#[inline(always)]
pub fn make_way(traffic: Traffic, ring: &Ring<Endless>, call: &Call<'_>) {
    if let Traffic::Collided(side) = traffic {
        // Each call draws on the other ring too, so contention costs it twice as much.
        ring.make_way(&call.local().pacers[side as usize], 2);
    }
}
