//! Calls among a *crowd*: three or more threads at work on one end of the queue at once.
//!
//! The fast paths suit a few threads, which pause in turn. In a crowd, pauses do not pay, a look at
//! a counter costs as much as a draw, and neighbouring entries fight over their cache line. So a
//! crowd gets a remapped ring, on which calls that keep succeeding draw *blindly*.
//! Without all that, 8 simulated cores make half as many calls in pairs.
//!
//! Now and then a thread compares the queue's calls with its own: one that made a fifth of them
//! reports five threads. Each end keeps a running median of the reports, so a thread that was
//! preempted moves it little. None of this decides an outcome, and a lost update only delays a change.

use wcq_hazard::raw::Held;
use wcq_ring::raw::{Entry, Ring};
use wcq_sync::raw::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};
use wcq_sync::raw::reached;
use wcq_turnlist::raw::End;

use super::Engine;

/// A median counts in such fractions of a thread, and moves by one for each report's worth of calls.
const THREAD: u8 = 8;

/// Three threads become a crowd, and under two and a half are one no longer.
const CROWD: u8 = 3 * THREAD;
const FEW: u8 = 5 * THREAD / 2;

/// The fewest own calls that a report covers.
const CALLS_IN_A_REPORT: u32 = 16;

/// A thread watches one queue at a time, and turns to another at one in so many calls to report there.
/// It is a prime, so that queues which are used in turn are all watched.
const STRAYS: u8 = 61;

/// The fewest slots of a new ring, for each member. With these, a crowd's calls in flight seldom share a
/// line. Until the census has seen a crowd, they are enough to keep its calls from lapping each other.
pub const fn slots_for_a_member(is_crowd: bool) -> usize {
    if is_crowd { 32 } else { 8 }
}

/// A blind pop on an empty ring costs a push its ticket, so it takes so many values in a row first.
const STREAK_FOR_BLIND_POPS: u8 = 3;

#[derive(Default)]
pub struct Census {
    medians: [AtomicU8; 2],
    is_crowd: AtomicBool,
}

impl Census {
    #[inline]
    pub fn is_crowd(&self) -> bool {
        self.is_crowd.load(SeqCst)
    }

    /// A long batch of pops gains from neighbouring entries as a lone thread does. On a busy queue the
    /// caller leaves it out, or batches would outvote a true crowd.
    pub fn report_batch(&self, pops: usize) {
        self.report(End::Head, THREAD.into(), (pops / 8).min(THREAD.into()) as u8);
    }

    /// `threads` is in fractions.
    fn report(&self, end: End, threads: u32, weight: u8) {
        let (median, most) = (&self.medians[end as usize], CROWD + THREAD);
        let old = median.load(SeqCst);
        let new = (threads.min(most.into()) as u8).clamp(old.saturating_sub(weight), old + weight);
        if new != old {
            median.store(new, SeqCst);
            let threads = new.max(self.medians[1 - end as usize].load(SeqCst));
            if !(FEW..CROWD).contains(&threads) {
                self.is_crowd.store(threads >= CROWD, SeqCst);
            }
        }
    }
}

impl Engine {
    /// Perhaps reports how many threads are at work at this end, and ends `ring` if it does not suit them.
    pub(super) fn report(&self, end: End, ring: &Ring, me: Held<'_>) {
        let share = &me.local().shares[end as usize];
        let is_again = share.queue.get() == self.address();
        if !is_again && share.strays.replace((share.strays.get() + 1) % STRAYS) != 0 {
            return;
        }
        // Calls in another queue's cell, or in one that the record has since changed, cannot be told.
        let counted = self.tally(end).own_calls(me);
        let is_known = is_again && (counted.min(1)..=counted).contains(&share.counted.get());
        let since = if is_known { counted - share.counted.get() } else { 0 };
        let own = share.own.get().saturating_add(since);
        let before = share.all.get().filter(|_| is_known);
        if before.is_some() && own < CALLS_IN_A_REPORT {
            return;
        }
        let all = self.tally(end).calls().wrapped();
        share.all.set(Some(all));
        share.own.set(0);
        share.counted.set(counted);
        share.queue.set(self.address());
        let weight = (own / CALLS_IN_A_REPORT).min(THREAD.into()) as u8;
        let calls = before.map(|before| all.wrapping_sub(before));
        if is_again && weight > 0 && calls != Some(0) {
            let _ = self.spread_counts();
        }
        if let Some(calls @ 1..) = calls {
            self.census.report(end, calls.saturating_mul(THREAD.into()) / own, weight);
        } else if end == End::Head && !self.flows_to(me) {
            // A poll that knows of no call, as when its thread polls other queues in between.
            self.census.report(End::Head, 0, weight);
            self.census.report(End::Tail, 0, weight);
        }
        // Only a ring at Head may end before it is full, or memory would have no bound.
        let is_wanted = self.census.is_crowd() || self.tuning.ring.cache_remap;
        if ring.is_remapped() != is_wanted && ring.has_had_pops() {
            reached("crowd: a ring was spent for its layout");
            ring.spend();
        }
    }

    /// Makes one try at an entry, in a crowd or on a remapped ring. The caller must take it.
    pub(super) fn pop_in_a_crowd<'a>(&self, ring: &'a Ring, me: Held<'_>) -> Option<Entry<'a>> {
        let local = me.local();
        let streak = if self.flows_to(me) { local.streak.get() } else { 0 };
        let entry = ring
            .draw_for_pop(streak >= STREAK_FOR_BLIND_POPS)
            .and_then(|ticket| ring.resume_pop(ticket));
        local.streak.set(if entry.is_some() { streak.saturating_add(1) } else { 0 });
        if entry.is_none() {
            // A thread that only polls must come to see that the crowd has gone.
            local.shares[End::Head as usize].count(1);
            self.report(End::Head, ring, me);
        }
        entry
    }
}
