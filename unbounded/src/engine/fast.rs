//! The fast paths: one try on the segment that the thread already protects.
//!
//! `try_push` and `try_pop` are inlined into users' code. Each rare case is a function of its own,
//! so that the common case keeps little alive across a call. The engine may have been given up: its
//! rings then take no push and never say empty.

use core::borrow::Borrow;

use wcq_ring::raw::{
    Index, MAX_BATCH, Mortal, Peek, PopTicket, PushTicket, Shortage, Try, ValueRing,
};
use wcq_turnlist::raw::End;

use super::Found;
use super::call::Hold;
use super::crowd::{report, try_batch, try_pop_blindly};
use crate::aside::fetch_aside;

/// From this size on, so few values share a cache line that each pop prefetches the next.
const PREFETCHED_VALUE: usize = 32;

/// The ring of the record's run of slots, with the next of those slots.
#[inline(always)]
pub(super) fn tail<'a, T>(hold: &'a Hold<'_, T>) -> Option<(&'a ValueRing<T>, Index)> {
    let slot = hold.local().producer.slot()?;
    // SAFETY: `tail` is protected while the run is not empty.
    Some((unsafe { &hold.local().tail.get().as_ref().ring }, slot))
}

/// The ring that the record's consumer counts for.
#[inline(always)]
fn head<'a, T>(hold: &'a Hold<'_, T>) -> Option<&'a ValueRing<T>> {
    // SAFETY: `head` is protected while it is set.
    hold.local().head.get().map(|head| unsafe { &head.as_ref().ring })
}

#[inline(always)]
fn pushed<T>(hold: &Hold<'_, T>) {
    hold.local().producer.used(1);
    hold.shared().tally.pushed(1);
}

/// Ends a pop whose entry gave it `slot`.
///
/// # Safety
/// `ring` is the record's head, the caller has no request open, and `to` is valid for a write.
#[inline]
pub(super) unsafe fn take<T>(ring: &ValueRing<T>, slot: Index, to: *mut T, hold: &Hold<'_, T>) {
    // SAFETY: the caller's promise.
    unsafe {
        ring.read(slot, to);
        ring.release(slot, &hold.local().consumer, || hold.caller());
    }
    hold.shared().tally.popped(1);
    report(ring, End::Head, hold);
}

/// Whether a call may pause when it meets another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pauses {
    Allowed,
    Never,
}

fn may_pause<T>(ring: &ValueRing<T>, hold: &Hold<'_, T>, pauses: Pauses) -> bool {
    pauses == Pauses::Allowed
        && !ring.queued().is_crowded()
        && hold.host().tuning.pauses
        && !hold.host().core.is_closing()
}

/// Perhaps pauses a consumer whose last pop found a value. Returns whether it did.
fn makes_way<T>(
    ring: &ValueRing<T>,
    shortage: Shortage<'_, Mortal>,
    hold: &Hold<'_, T>,
    pauses: Pauses,
) -> bool {
    hold.local().flowing.get().is_some()
        && may_pause(ring, hold, pauses)
        && shortage.let_a_producer_get_ahead(&hold.local().pacer)
}

/// Tries to append the value at `value`.
///
/// # Safety
/// `value` is valid, and counts as moved if this succeeds.
#[inline(always)]
pub unsafe fn try_push<'a, T: 'a>(
    held: impl Borrow<Hold<'a, T>>,
    value: *const T,
    pauses: Pauses,
) -> bool {
    let hold = held.borrow();
    let Some((ring, slot)) = tail(hold) else { return false };
    // SAFETY: the slot is the producer's, and the caller vouches for the value.
    unsafe { ring.write(slot, value) };
    match ring.queued().try_push(slot) {
        Try::Done(()) => {
            pushed(hold);
            true
        }
        Try::Collided(ticket) => push_collided(held, ticket, pauses),
        Try::Declined => false,
    }
}

/// Tries to append some of the `count` values at `first`. Returns how many it did.
///
/// # Safety
/// The values are valid, and those pushed count as moved.
#[inline]
pub unsafe fn try_push_some<T>(hold: &Hold<'_, T>, first: *const T, count: usize) -> usize {
    try_refill(hold);
    let Some((ring, slot)) = tail(hold) else { return 0 };
    let count = count.min(hold.local().producer.left());
    // SAFETY: the slots are the producer's, and the caller vouches for the values.
    unsafe { ring.write_run(slot, first, count) };
    let pushed = ring.queued().try_push_batch(slot, count);
    hold.local().producer.used(pushed);
    hold.shared().tally.pushed(pushed);
    pushed
}

/// Tries to give the record a run of slots in the segment of its last, if it has none.
#[inline]
pub fn try_refill<T>(hold: &Hold<'_, T>) {
    let local = hold.local();
    if let (None, Some(left)) = (local.producer.slot(), local.refills.get().checked_sub(1)) {
        local.refills.set(left);
        // SAFETY: `tail` is protected while refills are left, and the producer is reset with it.
        let ring = unsafe { &local.tail.get().as_ref().ring };
        // SAFETY: as above.
        unsafe { ring.try_refill(&local.producer, || hold.caller().peers()) };
        report(ring, End::Tail, hold);
    }
}

#[cold]
#[inline(never)]
pub(super) fn push_collided<'a, T: 'a>(
    held: impl Borrow<Hold<'a, T>>,
    ticket: PushTicket<Mortal>,
    pauses: Pauses,
) -> bool {
    let hold = held.borrow();
    let (ring, slot) = tail(hold).expect("a ticket was drawn");
    let has_met = ticket.has_met();
    let is_pushed = ring.queued().resume_push(ticket, slot);
    if is_pushed {
        pushed(hold);
        if has_met && may_pause(ring, hold, pauses) {
            ring.queued().make_way(&hold.local().pacer, 1);
        }
    }
    is_pushed
}

/// Tries to move the oldest value to `to`.
///
/// # Safety
/// `to` is valid for a write, and the small form was spilled and had no values.
#[inline(always)]
pub unsafe fn try_pop<'a, T: 'a>(
    held: impl Borrow<Hold<'a, T>>,
    to: *mut T,
    pauses: Pauses,
) -> Option<Found> {
    let hold = held.borrow();
    let local = hold.local();
    if let Some(segment) = local.flowing.get() {
        // SAFETY: `flowing` is protected while it is set.
        let ring = unsafe { &segment.as_ref().ring };
        match ring.queued().try_pop() {
            // SAFETY: the slot was just popped, and the caller vouches for `to`.
            Try::Done(slot) => unsafe {
                if size_of::<T>() >= PREFETCHED_VALUE {
                    ring.prefetch_after(slot);
                }
                ring.read(slot, to);
                hold.shared().tally.popped(1);
                if !local.consumer.try_count(slot) {
                    release(held, slot);
                }
                return Some(Found::Value);
            },
            Try::Collided(ticket) => {
                // SAFETY: the caller's promise.
                return unsafe {
                    fetch_aside(to, move |to| pop_collided(held, ticket, to, pauses))
                };
            }
            Try::Declined => {}
        }
    } else if local
        .lull
        .get()
        .zip(head(hold))
        .is_some_and(|(lull, ring)| ring.queued().is_still_empty(lull))
    {
        return Some(Found::Empty);
    }
    // SAFETY: the caller's promise.
    unsafe { fetch_aside(to, move |to| pop_dry(held, to, pauses)) }
}

/// # Safety
/// The caller has popped and read `slot` of the record's head.
#[cold]
#[inline(never)]
unsafe fn release<'a, T: 'a>(held: impl Borrow<Hold<'a, T>>, slot: Index) {
    let hold = held.borrow();
    let ring = head(hold).expect("a slot was popped");
    // SAFETY: the caller's promise.
    unsafe { ring.release(slot, &hold.local().consumer, || hold.caller()) };
    report(ring, End::Head, hold);
}

/// # Safety
/// As for [`try_pop`], which drew `ticket`.
#[cold]
#[inline(never)]
unsafe fn pop_collided<'a, T: 'a>(
    held: impl Borrow<Hold<'a, T>>,
    ticket: PopTicket<Mortal>,
    to: *mut T,
    pauses: Pauses,
) -> Option<Found> {
    let hold = held.borrow();
    let ring = head(hold).expect("a ticket was drawn");
    let slot = ring.queued().resume_pop(ticket, || hold.caller().peers());
    hold.local().experience.note_pop(slot.is_some());
    let slot = slot?;
    // SAFETY: the slot was just popped, and the caller vouches for `to`.
    unsafe { take(ring, slot, to, hold) };
    if may_pause(ring, hold, pauses) {
        ring.queued().make_way(&hold.local().pacer, 1);
    }
    Some(Found::Value)
}

/// Pops at the start or the end of a lull, or from a ring that the inlined path declines.
///
/// # Safety
/// As for [`try_pop`].
#[cold]
#[inline(never)]
unsafe fn pop_dry<'a, T: 'a>(
    held: impl Borrow<Hold<'a, T>>,
    to: *mut T,
    mut pauses: Pauses,
) -> Option<Found> {
    let hold = held.borrow();
    let (ring, local) = (head(hold)?, hold.local());
    // SAFETY: the caller's promise.
    if unsafe { try_pop_blindly(ring, to, hold) } {
        return Some(Found::Value);
    }
    if let (Some(_), Some(slot)) = (local.lull.get(), local.trickle.slot.get()) {
        // A push has ended the lull. The misses on its entry and its slot then overlap.
        ring.prefetch_after(slot);
    }
    let mut peek = ring.queued().peek();
    // A consumer that has just caught up with a producer may let it get ahead.
    let has_paused =
        matches!(peek, Peek::Dry(dry) if makes_way(ring, dry.shortage(), hold, pauses));
    if has_paused {
        // A call pauses once at most.
        (peek, pauses) = (ring.queued().peek(), Pauses::Never);
    }
    match peek {
        Peek::Dry(dry) => {
            let lull = dry.lull()?;
            local.experience.note_pop(false);
            local.lull.set(Some(lull));
            if local.flowing.take().is_some() {
                local.trickle.note(lull);
            }
            // The general path sees to going back.
            (!hold.host().is_trickling(hold)).then_some(Found::Empty)
        }
        Peek::Ready(front) => {
            local.flow();
            match front.try_pop() {
                Try::Done(slot) => {
                    local.trickle.slot.set(Some(slot));
                    local.experience.note_pop(true);
                    // SAFETY: the slot was just popped, and the caller vouches for `to`.
                    unsafe { take(ring, slot, to, hold) };
                    Some(Found::Value)
                }
                // SAFETY: the caller's promise.
                Try::Collided(ticket) => unsafe { pop_collided(held, ticket, to, pauses) },
                Try::Declined => None,
            }
        }
    }
}

/// Tries to move up to `max` of the oldest values to `to` onwards. Returns how many it did.
///
/// # Safety
/// As for [`try_pop`], with room for that many values.
#[inline]
pub unsafe fn try_pop_some<T>(hold: &Hold<'_, T>, to: *mut T, max: usize) -> usize {
    let Some(ring) = head(hold) else { return 0 };
    let popped = try_batch(ring, hold, || {
        let room = &mut [Index::default(); MAX_BATCH][..max.min(MAX_BATCH)];
        // A batch that followed close behind a producer would hold up each of its writes.
        if let Some(shortage) = ring.queued().shortage(room.len()) {
            makes_way(ring, shortage, hold, Pauses::Allowed);
        }
        let slots = ring.queued().try_pop_batch(room);
        // SAFETY: each slot was just popped, and at most `max` are.
        unsafe { ring.take_all(slots, to, &hold.local().consumer, || hold.caller()) };
        slots.len()
    });
    if popped > 0 {
        hold.local().flow();
        hold.shared().tally.popped(popped);
    }
    popped
}

/// Whether the engine is empty, if one look can tell.
#[inline]
pub fn try_is_empty<T>(hold: &Hold<'_, T>) -> Option<bool> {
    match head(hold)?.queued().peek() {
        Peek::Ready(_) => Some(false),
        Peek::Dry(dry) => dry.lull().map(|_| true),
    }
}

/// Whether the record's holder has no value in sight.
#[inline]
pub fn may_be_empty<T>(hold: &Hold<'_, T>) -> bool {
    head(hold).is_none_or(|ring| matches!(ring.queued().peek(), Peek::Dry(_)))
}

/// Roughly how many values there are, or `enough` if there are that many, if one ring can tell.
#[cfg(feature = "injector")]
pub fn try_backlog<T>(hold: &Hold<'_, T>, enough: usize) -> Option<usize> {
    use wcq_turnlist::raw::{Node, Successor};

    // SAFETY: `head` is protected while it is set.
    let head = unsafe { hold.local().head.get()?.as_ref() };
    let backlog = head.ring.queued().backlog_up_to(enough);
    let is_last = || matches!(head.links().successor(), Successor::None) && !hold.host().is_ended();
    (backlog >= enough || is_last()).then_some(backlog)
}
