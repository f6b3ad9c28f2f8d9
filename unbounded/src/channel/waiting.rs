//! The rest of a thread's send or receive, once its first try at the queue has failed.
//!
//! `message` and `place` are as in [`super::shared`].

use wcq_ring::raw as ring;

use super::blocking::{Patience, Spin, wait};
use super::select;
use super::shared::{Erased, Outlet, Refusal};
use crate::Pauses;
use crate::concurrent::PopError;

/// Sends a message that the queue has refused. [`Refusal::Full`] means that patience ran out.
#[inline(never)]
pub unsafe fn send(
    channel: &Erased<'_>,
    why: ring::Refusal,
    message: *const u8,
    patience: &Patience,
) -> Result<(), Refusal> {
    // SAFETY: the caller's promise.
    match unsafe { channel.push_after(why, message) } {
        Err(Refusal::Full) => {}
        outcome => return outcome,
    }
    if let Some(rendezvous) = channel.shared.rendezvous() {
        // SAFETY: the caller's promise.
        return select::send(rendezvous, unsafe { channel.copy_of(message) }, *patience);
    }
    let Some(deadline) = patience.deadline() else { return Err(Refusal::Full) };
    // SAFETY: the caller's promise. No attempt follows one that succeeds.
    let attempt = || Some(unsafe { channel.push(message, Pauses::Allowed) });
    let attempt = || attempt().filter(|outcome| *outcome != Err(Refusal::Full));
    wait(deadline, Spin::Tactful, || channel.shared.sleeping_senders(), attempt)
        .unwrap_or(Err(Refusal::Full))
}

/// Receives where the queue had no message. [`PopError::Empty`] means that patience ran out.
#[inline(never)]
pub unsafe fn recv(
    outlet: Option<Outlet<'_>>,
    place: *mut u8,
    patience: &Patience,
) -> Result<(), PopError> {
    let Some(outlet) = outlet.filter(|outlet| outlet.channel.shared.flavour.is_none()) else {
        // SAFETY: the caller's promise.
        return unsafe { select::recv(outlet, place, *patience) };
    };
    let deadline = patience.deadline().ok_or(PopError::Empty)?;
    let waiters = || {
        outlet.supersede_pending();
        &outlet.channel.shared.sleeping_receivers
    };
    // SAFETY: the caller's promise. No attempt follows one that succeeds.
    let attempt = || Some(unsafe { outlet.channel.pop(place, Pauses::Allowed) });
    let attempt = || attempt().filter(|outcome| *outcome != Err(PopError::Empty));
    wait(deadline, Spin::Eager, waiters, attempt).unwrap_or(Err(PopError::Empty))
}
