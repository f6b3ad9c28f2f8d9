//! Trying many operations, and waiting for any of them.
//!
//! A selection waits as a single call does, in a seat of each channel, and so costs their other end
//! nothing more. Woken, it leaves every seat and tries again. It passes on the wake-ups of the
//! operations that it did not select.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::time::Instant;
use std::vec::Vec;

use wcq_sync::raw::{Parker, reached};

use super::operation::{Claim, Operation, Venue};
use crate::channel::blocking::{Spin, is_past, linger};
use crate::channel::rendezvous::Party;
use crate::channel::waiters::{Trust, Waiters};

/// An operation, with its number in the selection.
#[derive(Clone, Copy)]
pub struct Arm<'a> {
    pub(super) operation: &'a dyn Operation,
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

/// How long a selection waits.
#[derive(Clone, Copy)]
pub enum Patience {
    /// Not at all.
    None,
    /// Until this deadline, or for ever.
    Until(Option<Instant>),
}

/// What a selection does with an operation that can go ahead.
pub trait Goal {
    type Outcome;
    /// [`Trust::Doubtful`] if it takes nothing, so that a wake-up is not spent on it.
    const TRUST: Trust;

    fn attempt(operation: &dyn Operation) -> Option<Self::Outcome>;
    fn claimed(claim: Claim) -> Self::Outcome;
}

pub struct Claiming;

impl Goal for Claiming {
    type Outcome = Claim;
    const TRUST: Trust = Trust::Sure;

    fn attempt(operation: &dyn Operation) -> Option<Claim> {
        operation.try_claim()
    }

    fn claimed(claim: Claim) -> Claim {
        claim
    }
}

pub struct Watching;

impl Goal for Watching {
    type Outcome = ();
    const TRUST: Trust = Trust::Doubtful;

    fn attempt(operation: &dyn Operation) -> Option<()> {
        operation.is_ready().then_some(())
    }

    fn claimed(_: Claim) {
        unreachable!("a watcher joins no rendezvous")
    }
}

pub fn run<'a, G: Goal>(
    arms: &mut [Arm<'a>],
    order: Order,
    patience: Patience,
) -> Option<(Arm<'a>, G::Outcome)> {
    let waited = try_each::<G>(arms, order).or_else(|| match patience {
        Patience::None => None,
        Patience::Until(deadline) => wait::<G>(arms, order, deadline),
    });
    // During one pass, an arm that it has tried may become ready just before a later one ceases to be.
    waited.or_else(|| (arms.len() > 1).then(|| try_each::<G>(arms, order))?)
}

fn wait<'a, G: Goal>(
    arms: &mut [Arm<'a>],
    order: Order,
    deadline: Option<Instant>,
) -> Option<(Arm<'a>, G::Outcome)> {
    // Two selections that only looked would never meet, so one that can join does so at once.
    let joins = G::TRUST == Trust::Sure
        && arms.iter().any(|arm| matches!(arm.operation.venue(), Venue::Rendezvous { .. }));
    while !is_past(deadline) {
        let found = (!joins)
            .then(|| linger(deadline, Spin::Tactful, || try_each::<G>(arms, order)))
            .flatten();
        if let Some(found) = found.or_else(|| sleep::<G>(arms, order, deadline, joins)) {
            return Some(found);
        }
    }
    None
}

fn try_each<'a, G: Goal>(arms: &mut [Arm<'a>], order: Order) -> Option<(Arm<'a>, G::Outcome)> {
    (0..arms.len()).find_map(|place| {
        if order == Order::Random && place + 1 < arms.len() {
            arms.swap(place, place + random_below(arms.len() - place));
        }
        Some((arms[place], G::attempt(arms[place].operation)?))
    })
}

/// Waits at every operation's venue, once, and then tries them all.
fn sleep<'a, G: Goal>(
    arms: &mut [Arm<'a>],
    order: Order,
    mut deadline: Option<Instant>,
    joins: bool,
) -> Option<(Arm<'a>, G::Outcome)> {
    let parker = Parker::current();
    let party = joins.then(|| Party::new(&parker));
    let (mut seats, mut meetings) = (Vec::new(), Vec::new());
    let has_to_wait = arms.iter().all(|&arm| {
        let mut sit = |waiters: &'a Waiters| {
            seats.push((arm.index, waiters, waiters.enlist(parker.waker(), G::TRUST)))
        };
        match (arm.operation.venue(), &party) {
            (Venue::Nowhere, _) => return true,
            (Venue::Rendezvous { seats, .. }, Some(party)) => {
                seats.into_iter().for_each(sit);
                return arm
                    .operation
                    .join(party)
                    .map(|meeting| meetings.push((arm, meeting)))
                    .is_some();
            }
            (Venue::Rendezvous { watchers, .. }, None) => sit(watchers),
            (Venue::Seat(waiters, due), _) => {
                deadline = deadline.into_iter().chain(due).min();
                sit(waiters);
            }
        }
        !arm.operation.is_ready()
    });
    let is_over = || {
        party.as_ref().is_some_and(|party| party.is_taken())
            || seats.iter().any(|(.., wait)| wait.is_woken())
    };
    if has_to_wait
        && !(joins && linger(deadline, Spin::Eager, || is_over().then_some(())).is_some())
    {
        parker.sleep(deadline, is_over);
    }

    // From here on no counterpart can pick it, so at most one has.
    party.inspect(|party| _ = party.take());
    let woken = Vec::from_iter(
        seats
            .into_iter()
            .filter_map(|(index, waiters, wait)| wait.finish().then_some((index, waiters))),
    );
    let picked = meetings.into_iter().fold(None, |picked, (arm, meeting)| {
        arm.operation.leave(meeting).map(|claim| (arm, claim)).or(picked)
    });
    // A wake-up is used only by an operation that then looked.
    let was_picked = picked.is_some();
    let (arm, outcome) = picked
        .map(|(arm, claim)| (arm, G::claimed(claim)))
        .or_else(|| try_each::<G>(arms, order))?;
    let is_unused = |index: usize| G::TRUST == Trust::Sure && (was_picked || index != arm.index);
    for (_, waiters) in woken.into_iter().filter(|(index, _)| is_unused(*index)) {
        reached("select: passed a wake-up on");
        waiters.wake_one();
    }
    Some((arm, outcome))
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
