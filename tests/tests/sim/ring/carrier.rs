//! How each kind of ring carries a value.

use std::cell::Cell;
use std::ptr;

use wcq_hazard::raw::Hold;
use wcq_ring::raw::{Endless, Entry, Got, Index, Mortal, PopTicket, Pushed, Span, Try};

use crate::subject::Subject;

/// The way in which a push begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Fast,
    Patient,
    /// With a draw and no look, as in a crowd.
    Blind,
    /// With a request, if the ring can: one that ends first needs a ticket, for its slot.
    Slow,
}

pub trait Carrier: Span {
    /// Returns whether the push took effect.
    fn push(subject: &Subject<Self>, value: u64, way: Way, me: &Hold<'_>) -> bool;
    fn try_pop(subject: &Subject<Self>) -> Try<u64, PopTicket<Self>>;
    fn take(subject: &Subject<Self>, entry: Entry<'_, Self>) -> u64;

    fn push_batch(_: &Subject<Self>, _values: &[u64]) -> usize {
        0
    }

    fn pop_batch(_: &Subject<Self>, _room: &mut [u64]) -> usize {
        0
    }

    fn finalize(_: &Subject<Self>) {
        unreachable!("only a ring that ends is finalized")
    }
}

pub fn bytes(value: *const u64) -> *mut [u8] {
    ptr::slice_from_raw_parts_mut(value.cast_mut().cast(), size_of::<u64>())
}

impl Carrier for Mortal {
    fn push(Subject { ring, .. }: &Subject<Self>, value: u64, way: Way, me: &Hold<'_>) -> bool {
        let value = bytes(&value);
        // SAFETY: the ring was made for such values.
        unsafe {
            let tried = match way {
                Way::Fast => ring.try_put(value),
                Way::Blind => ring.draw_for_put(true).map_or(Try::Declined, Try::Collided),
                Way::Patient | Way::Slow => Try::Declined,
            };
            let is_done = match tried {
                Try::Done(()) => true,
                Try::Collided(ticket) => ring.resume_put(ticket, value),
                Try::Declined => false,
            };
            is_done || ring.put(value, me) == Pushed::Inserted
        }
    }

    fn try_pop(subject: &Subject<Self>) -> Try<u64, PopTicket<Self>> {
        let mut value = u64::MAX;
        // SAFETY: the ring was made for such values.
        match unsafe { subject.ring.try_get(bytes(&raw mut value)) } {
            Got::Value { .. } => Try::Done(value),
            Got::Collided(ticket) => Try::Collided(ticket),
            Got::Idle | Got::Declined => Try::Declined,
        }
    }

    fn take(_: &Subject<Self>, entry: Entry<'_, Self>) -> u64 {
        let mut value = u64::MAX;
        // SAFETY: the ring was made for such values.
        unsafe { entry.move_to(bytes(&raw mut value)) };
        value
    }

    fn push_batch(subject: &Subject<Self>, values: &[u64]) -> usize {
        // SAFETY: the ring was made for such values.
        unsafe { subject.ring.try_put_batch(values) }
    }

    fn pop_batch(subject: &Subject<Self>, room: &mut [u64]) -> usize {
        // SAFETY: the ring was made for such values.
        unsafe { subject.ring.try_get_batch(room) }
    }

    fn finalize(subject: &Subject<Self>) {
        subject.ring.finalize();
    }
}

impl Carrier for Endless {
    fn push(subject: &Subject<Self>, value: u64, way: Way, me: &Hold<'_>) -> bool {
        let Subject { ring, slots, .. } = subject;
        let at = slots.iter().map(Cell::get).position(|slot| slot.is_none()).expect("a free slot");
        slots[at].set(Some(value));
        let index = Index(at as u32);
        match way {
            Way::Slow => return ring.push_slow(index, me) == Pushed::Inserted,
            Way::Patient | Way::Blind => ring.push(index, me),
            Way::Fast => match ring.try_push(index) {
                Try::Done(()) => {}
                Try::Collided(ticket) => {
                    if !ring.resume_push(ticket, index) {
                        ring.push(index, me);
                    }
                }
                Try::Declined => ring.push(index, me),
            },
        }
        true
    }

    fn try_pop(subject: &Subject<Self>) -> Try<u64, PopTicket<Self>> {
        match subject.ring.try_pop() {
            Try::Done(entry) => Try::Done(Self::take(subject, entry)),
            Try::Collided(ticket) => Try::Collided(ticket),
            Try::Declined => Try::Declined,
        }
    }

    fn take(subject: &Subject<Self>, entry: Entry<'_, Self>) -> u64 {
        subject.slots[entry.take().0 as usize].take().expect("a free index was popped")
    }
}
