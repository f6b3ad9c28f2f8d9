//! Trying many operations, and waiting for any of them.
//!
//! A selection that has to wait is one [`Party`], with a seat in each channel. The first channel to
//! wake or pick it takes the party, and that arm is tried first. To every other channel it is gone from
//! then on, so no wake-up is spent on an arm that it passes over.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::time::Instant;
use std::vec::Vec;

use wcq_sync::raw::Parker;

use super::operation::{Claim, Operation, Venue};
use crate::channel::blocking::{Patience, Spin, is_past, linger};
use crate::channel::party::Party;
use crate::channel::shared::Caller;
use crate::channel::waiters::{Trust, Waiters};

/// An operation, with its number in the selection.
#[derive(Clone, Copy)]
pub struct Arm<'a> {
    pub(super) operation: Operation<'a>,
    pub(super) index: usize,
}

/// Which of several ready operations is selected.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// Each is as likely as any other.
    Random,
    /// The first.
    Given,
}

/// What a selection does with an operation that can go ahead.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    Claim,
    /// It takes nothing, so it joins no rendezvous, and waking it is not enough.
    Watch,
}

impl Goal {
    #[inline(always)]
    fn attempt(self, arm: &Arm<'_>, caller: Caller, claim: &mut Option<Claim>) -> bool {
        match self {
            Self::Claim => {
                arm.operation.try_claim(caller, claim);
                claim.is_some()
            }
            Self::Watch => arm.operation.is_ready(),
        }
    }
}

/// Returns the place in `arms` of the one that it selects, and leaves any claim in `claim`.
#[inline]
pub fn run(
    arms: &mut [Arm<'_>],
    order: Order,
    goal: Goal,
    patience: Patience,
    claim: &mut Option<Claim>,
) -> Option<usize> {
    try_each(arms, order, goal, claim).or_else(|| wait(arms, order, goal, patience, claim))
}

#[inline(never)]
fn wait(
    arms: &mut [Arm<'_>],
    order: Order,
    goal: Goal,
    patience: Patience,
    claim: &mut Option<Claim>,
) -> Option<usize> {
    if let Some(deadline) = patience.deadline() {
        while !is_past(deadline) {
            let found =
                sleep(arms, goal, deadline, claim).or_else(|| try_each(arms, order, goal, claim));
            if found.is_some() {
                return found;
            }
        }
    }
    // During one pass, an arm that it has tried may become ready just before a later one ceases to be.
    (arms.len() > 1).then(|| try_each(arms, order, goal, claim))?
}

#[inline(always)]
fn try_each(
    arms: &mut [Arm<'_>],
    order: Order,
    goal: Goal,
    claim: &mut Option<Claim>,
) -> Option<usize> {
    for tried in 0..arms.len() {
        let left = arms.len() - tried;
        let place = tried + if order == Order::Random && left > 1 { random_below(left) } else { 0 };
        if goal.attempt(&arms[place], Caller::Thread, claim) {
            return Some(place);
        }
        arms.swap(tried, place);
    }
    None
}

/// Waits at every operation's venue, once, and tries the one that ends the wait.
fn sleep<'a>(
    arms: &[Arm<'a>],
    goal: Goal,
    deadline: Option<Instant>,
    claim: &mut Option<Claim>,
) -> Option<usize> {
    let parker = Parker::current();
    let party = Party::new(&parker);
    let trust = if goal == Goal::Claim { Trust::Sure } else { Trust::Doubtful };
    let (mut seats, mut meetings) = (Vec::new(), Vec::new());
    let (mut first_timer, mut has_other_end) = (None, false);
    for (place, &arm) in arms.iter().enumerate().take_while(|_| !party.is_taken()) {
        let mut sit =
            |waiters: &'a Waiters| seats.push(waiters.enlist_member(party.member(place), trust));
        let venue = arm.operation.venue();
        has_other_end |= matches!(venue, Venue::Seat(_) | Venue::Rendezvous { .. });
        match venue {
            Venue::Nowhere => {}
            Venue::Rendezvous { seats, .. } if goal == Goal::Claim => {
                if let Some(waiters) = seats {
                    sit(waiters);
                }
                match arm.operation.join(party.member(place)) {
                    Some(meeting) => meetings.push((place, meeting)),
                    None => _ = party.take(place),
                }
                continue;
            }
            Venue::Rendezvous { watchers: waiters, .. } | Venue::Seat(waiters) => sit(waiters),
            Venue::Timer(waiters, due) => {
                first_timer = first_timer.into_iter().chain(due.map(|due| (due, place))).min();
                sit(waiters);
            }
        }
        if arm.operation.is_ready() {
            party.take(place);
        }
    }

    // It spins in its seats, and not by looks, which could not tell what had come first.
    let until = deadline.into_iter().chain(first_timer.map(|(due, _)| due)).min();
    if has_other_end && !party.is_taken() {
        linger(until, Spin::Eager, || party.is_taken().then_some(()));
    }
    parker.sleep(until, || party.is_taken());

    // From here on no counterpart can pick it, so at most one has.
    let first = party.withdraw().or(first_timer.map(|(_, place)| place));
    for seat in seats {
        seat.finish();
    }
    let mut picked = None;
    for (place, meeting) in meetings {
        if let Some(found) = arms[place].operation.leave(meeting) {
            (picked, *claim) = (Some(place), Some(found));
        }
    }
    picked.or_else(|| goal.attempt(&arms[first?], Caller::WokenThread, claim).then_some(first?))
}

/// A model checker's runs must repeat, so there it is always zero.
fn random_below(bound: usize) -> usize {
    std::thread_local!(static STATE: Cell<u64> = const { Cell::new(0) });
    let next = |state: &Cell<u64>| {
        let old = Some(state.get())
            .filter(|old| *old != 0)
            .unwrap_or_else(|| RandomState::new().hash_one(0));
        state.set(old.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1));
        state.get() >> 32
    };
    let random = if cfg!(any(wcq_loom, wcq_sim)) { 0 } else { STATE.try_with(next).unwrap_or(0) };
    ((random * bound as u64) >> 32) as usize
}
