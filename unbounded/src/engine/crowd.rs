//! Calls on a ring that is crowded or remapped, which the inlined paths decline.
//!
//! With many threads at work, a look at a counter costs as much as a draw and is stale by the time of
//! that. So a thread whose calls have been succeeding draws *blindly*.

use core::cell::Cell;

use wcq_ring::raw::{Mortal, Ring, ValueRing};
use wcq_sync::raw::reached;
use wcq_turnlist::raw::End;

use super::call::Hold;
use super::census::Share;
use super::fast::{Pauses, push_collided, tail, take};
use super::{Crowding, Engine};

/// A blind pop on an empty ring costs a push its ticket, so it takes so many values in a row first.
const STREAK_FOR_BLIND_POPS: u8 = 3;

/// A batch is drawn by compare-and-swap, which in a crowd fails at a cost to all. After one has, a
/// thread pops so many values singly.
const SINGLES_AFTER_A_FAILED_BATCH: u8 = u8::MAX;

const LONG_BATCH: usize = 8;

/// How one record's calls have lately fared.
#[derive(Default)]
pub struct Experience {
    shares: [Share; 2],
    /// Whether the latest push that came here succeeded.
    has_pushed: Cell<bool>,
    /// How many pops in a row have found a value at once.
    streak: Cell<u8>,
    /// How many more batches of pops it does not try.
    singles: Cell<u8>,
}

impl Experience {
    pub fn leave(&self, end: End) {
        self.shares[end as usize].reset();
    }

    /// Notes a push on the general path, which may draw a ticket that is refused.
    pub fn note_general_push(&self) {
        self.has_pushed.set(false);
    }

    pub fn note_pop(&self, has_value: bool) {
        self.streak.set(if has_value { self.streak.get().saturating_add(1) } else { 0 });
    }
}

/// Perhaps reports what share the record has had of the calls at this end of `ring`, where it works.
#[inline]
pub(super) fn report<T>(ring: &ValueRing<T>, end: End, hold: &Hold<'_, T>) {
    let ([pushes, pops], ring) = (hold.shared().tally.own_counts(), ring.queued());
    let share = &hold.local().experience.shares[end as usize];
    let threads = match end {
        End::Tail => share.threads(pushes, ring.is_crowded(), || ring.tickets_drawn() as u32),
        End::Head => share.threads(pops, ring.is_crowded(), || ring.pops_drawn() as u32),
    };
    if let Some(threads) = threads {
        adapt(hold.host(), ring, end, threads);
    } else if cfg!(wcq_sim) && hold.host().tuning.crowding == Crowding::Restless {
        conform(hold.host(), ring, !ring.is_crowded());
    }
}

/// Runs `batch`, which pops from `ring` and says how many, unless batches have been failing.
#[inline]
pub(super) fn try_batch<T>(
    ring: &ValueRing<T>,
    hold: &Hold<'_, T>,
    batch: impl FnOnce() -> usize,
) -> usize {
    let (ring, Experience { shares, singles, .. }) = (ring.queued(), &hold.local().experience);
    if ring.is_crowded() && singles.replace(singles.get().saturating_sub(1)) > 0 {
        return 0;
    }
    let pops = batch();
    if pops >= LONG_BATCH {
        // It gains from neighbouring entries as a lone thread does.
        shares[End::Head as usize].reset();
        adapt(hold.host(), ring, End::Head, 1);
    } else if pops == 0 && ring.is_crowded() {
        singles.set(SINGLES_AFTER_A_FAILED_BATCH);
    }
    pops
}

/// Makes a report, and brings `ring` into line with the census.
fn adapt<T>(engine: &Engine<T>, ring: &Ring<Mortal>, end: End, threads: u32) {
    if engine.tuning.crowding == Crowding::ByCensus {
        engine.census.report(end, threads);
        conform(engine, ring, engine.census.is_crowd());
    }
}

/// Makes `ring` crowded or not. Its layout is fixed, so this also ends one whose layout does not suit.
fn conform<T>(engine: &Engine<T>, ring: &Ring<Mortal>, is_crowded: bool) {
    if ring.is_crowded() != is_crowded {
        ring.set_crowded(is_crowded);
    }
    // Only a ring at Head may end before it is full, or memory would have no bound.
    if ring.is_remapped() != (is_crowded || engine.tuning.ring.cache_remap) && ring.has_had_pops() {
        reached("crowd: a ring was spent for its layout");
        ring.spend();
    }
}

/// As [`try_push`](super::try_push), on any ring.
///
/// # Safety
/// As for that.
pub unsafe fn try_push_aside<T>(hold: &Hold<'_, T>, value: *const T, pauses: Pauses) -> bool {
    let Some((ring, slot)) = tail(hold) else { return false };
    let (queued, has_pushed) = (ring.queued(), &hold.local().experience.has_pushed);
    // SAFETY: the slot is the producer's, and the caller vouches for the value.
    unsafe { ring.write(slot, value) };
    let is_blind = queued.is_crowded() && has_pushed.get();
    let ticket = if is_blind {
        reached("crowd: a blind push");
        queued.draw_push_blindly()
    } else {
        queued.draw_ahead()
    };
    has_pushed.set(ticket.is_some_and(|ticket| push_collided(hold, ticket, pauses)));
    has_pushed.get()
}

/// Makes one try at a pop with no look first, if the record's last few found values.
///
/// # Safety
/// `ring` is the record's head, and `to` is valid for a write.
pub(super) unsafe fn try_pop_blindly<T>(
    ring: &ValueRing<T>,
    to: *mut T,
    hold: &Hold<'_, T>,
) -> bool {
    let (queued, experience) = (ring.queued(), &hold.local().experience);
    if !queued.is_crowded() || experience.streak.get() < STREAK_FOR_BLIND_POPS {
        return false;
    }
    reached("crowd: a blind pop");
    let slot = queued
        .draw_pop_blindly()
        .and_then(|ticket| queued.resume_pop(ticket, || hold.caller().peers()));
    experience.note_pop(slot.is_some());
    // SAFETY: the slot was just popped, and the caller vouches for `to`.
    slot.map(|slot| unsafe { take(ring, slot, to, hold) }).is_some()
}
