//! A send or a receive, as a selection sees it.

use std::cell::Cell;
use std::time::Instant;

use crate::Pauses;
use crate::channel::party::Member;
use crate::channel::rendezvous::{Departure, Meeting, Rendezvous};
use crate::channel::shared::{Caller, Erased, Outlet, Refusal};
use crate::channel::stash::Stash;
use crate::channel::waiters::Waiters;
use crate::concurrent::PopError;

/// What an operation holds once it is selected, so that completing it cannot block.
pub enum Claim {
    /// A receive's message.
    Message(Stash),
    /// A send's room in the queue.
    Room,
    /// A receiver that waits for a send's message.
    Promise(Meeting),
    /// Nothing: an offer has been taken, or the selection only watches.
    Done,
    Closed,
}

/// How an operation waits.
pub enum Venue<'a> {
    Nowhere,
    Seat(&'a Waiters),
    /// In a seat, to hear of a close, and until any instant at which a message is due.
    Timer(&'a Waiters, Option<Instant>),
    /// By joining a rendezvous, with any seat that this needs, or else among its watchers.
    Rendezvous {
        seats: Option<&'a Waiters>,
        watchers: &'a Waiters,
    },
}

/// A blocking send on a channel of zero capacity. A receiver can take its message at any time.
pub struct Offer<'a> {
    pub rendezvous: Rendezvous<'a>,
    /// `None` while it has joined, and once the message is sent.
    pub message: Cell<Option<Stash>>,
}

#[derive(Clone, Copy)]
pub enum Operation<'a> {
    /// A receive from [`never`](crate::channel::never).
    Never,
    Receive(Outlet<'a>),
    /// A send whose message is yet to be made.
    Send(&'a Erased<'a>),
    Offer(&'a Offer<'a>),
}

impl<'a> Operation<'a> {
    #[inline]
    pub fn receive(outlet: Option<Outlet<'a>>) -> Self {
        outlet.map_or(Self::Never, Self::Receive)
    }

    fn rendezvous(self) -> Option<Rendezvous<'a>> {
        match self {
            Self::Never => None,
            Self::Receive(Outlet { channel, .. }) | Self::Send(channel) => {
                channel.shared.rendezvous()
            }
            Self::Offer(offer) => Some(offer.rendezvous),
        }
    }

    /// Selects the operation if it can go ahead, and otherwise leaves `None` in `claim`.
    ///
    /// A claim is made where it will be used: to copy a message just written stalls the processor.
    #[inline]
    pub fn try_claim(&self, caller: Caller, claim: &mut Option<Claim>) {
        *claim = match *self {
            Self::Never => None,
            Self::Receive(outlet) => match take_message(outlet.channel, caller, claim) {
                Ok(()) => return,
                Err(error) => error.is_closed().then_some(Claim::Closed),
            },
            Self::Send(channel) => match channel.shared.rendezvous() {
                Some(rendezvous) => {
                    rendezvous.try_promise().map(|met| met.map_or(Claim::Closed, Claim::Promise))
                }
                None if channel.hold_room() => Some(Claim::Room),
                None => channel.queue.is_closed().then_some(Claim::Closed),
            },
            Self::Offer(Offer { rendezvous, message }) => {
                let mut unsent = message.take();
                let outcome = rendezvous.try_send(&mut unsent, caller);
                message.set(unsent);
                match outcome {
                    Ok(()) => Some(Claim::Done),
                    Err(refusal) => (refusal == Refusal::Closed).then_some(Claim::Closed),
                }
            }
        }
    }

    /// Whether it could go ahead. It is never false when it could throughout the call.
    pub fn is_ready(self) -> bool {
        match (self, self.rendezvous()) {
            (Self::Receive(_), Some(rendezvous)) => rendezvous.can_receive(),
            (_, Some(rendezvous)) => rendezvous.can_send(),
            (Self::Receive(Outlet { channel, .. }), None) => has_news(channel),
            (Self::Send(channel), None) => channel.queue.has_room() || channel.queue.is_closed(),
            (Self::Never | Self::Offer(_), None) => false,
        }
    }

    /// Begins a wait.
    pub fn venue(self) -> Venue<'a> {
        if let Self::Receive(outlet) = self {
            outlet.supersede_pending();
        }
        match (self, self.rendezvous()) {
            (_, Some(rendezvous)) => Venue::Rendezvous {
                seats: matches!(self, Self::Receive(_)).then_some(rendezvous.receivers),
                watchers: &rendezvous.meetings.watchers,
            },
            (Self::Receive(Outlet { channel, .. }), None) => match channel.shared.timer() {
                Some(timer) => Venue::Timer(&channel.shared.sleeping_receivers, timer.due()),
                None => Venue::Seat(&channel.shared.sleeping_receivers),
            },
            (Self::Send(channel), None) => Venue::Seat(channel.shared.sleeping_senders()),
            (Self::Never | Self::Offer(_), None) => Venue::Nowhere,
        }
    }

    /// Joins its rendezvous, unless it could go ahead.
    pub fn join(self, member: Member) -> Option<Meeting> {
        let rendezvous = self.rendezvous()?;
        match self {
            Self::Receive(_) => rendezvous.join_receivers(member),
            Self::Offer(offer) => rendezvous.join_senders(member, || offer.message.take()),
            _ => rendezvous.join_senders(member, || None),
        }
    }

    /// Leaves its rendezvous. It is selected if a counterpart had picked it.
    pub fn leave(self, meeting: Meeting) -> Option<Claim> {
        let rendezvous = self.rendezvous()?;
        if let Self::Receive(_) = self {
            return rendezvous.leave_receivers(meeting).map(Claim::Message);
        }
        match (rendezvous.leave_senders(meeting), self) {
            (Departure::Picked, Self::Offer(_)) => return Some(Claim::Done),
            (Departure::Picked, _) => return Some(Claim::Promise(meeting)),
            (Departure::Unpicked(message), Self::Offer(offer)) => offer.message.set(message),
            (Departure::Unpicked(_), _) => {}
        }
        None
    }

    /// Whether both are at one end of one channel.
    #[inline]
    pub fn is_same(self, other: Self) -> bool {
        match (self, other) {
            (Self::Send(channel), Self::Send(other))
            | (
                Self::Receive(Outlet { channel, .. }),
                Self::Receive(Outlet { channel: other, .. }),
            ) => std::ptr::addr_eq(channel, other),
            _ => false,
        }
    }
}

/// Whether a queue or a timer has a message, or is closed.
fn has_news(channel: &Erased<'_>) -> bool {
    !channel.is_empty() || channel.queue.is_sealed()
}

#[inline]
fn take_message(
    channel: &Erased<'_>,
    caller: Caller,
    claim: &mut Option<Claim>,
) -> Result<(), PopError> {
    if let Some(rendezvous) = channel.shared.rendezvous() {
        return rendezvous.try_recv(caller).map(|stash| *claim = Some(Claim::Message(stash)));
    }
    let layout = channel.queue.layout();
    // An idle arm is not worth an allocation.
    if !Stash::is_inline(layout) && !has_news(channel) {
        return Err(PopError::Empty);
    }
    let Claim::Message(stash) = claim.insert(Claim::Message(Stash::new(layout))) else {
        unreachable!()
    };
    // SAFETY: it has room for a message.
    unsafe { channel.try_recv(stash.place(), Pauses::Allowed, caller) }
}

/// Gives up a send that `channel` has claimed.
pub fn abandon_send(channel: &Erased<'_>, claim: Claim) {
    match (claim, channel.shared.rendezvous()) {
        (Claim::Promise(meeting), Some(rendezvous)) => _ = rendezvous.deliver(meeting, None),
        (Claim::Room, _) => channel.put_room_back(),
        _ => {}
    }
}

/// Completes it, and returns whether the message was accepted.
///
/// # Safety
/// As for [`Erased::try_send`].
pub unsafe fn complete_send(channel: &Erased<'_>, claim: Claim, message: *const u8) -> bool {
    // SAFETY: the caller's promise. A copy that is refused is forgotten.
    unsafe {
        match (claim, channel.shared.rendezvous()) {
            (Claim::Promise(meeting), Some(rendezvous)) => {
                rendezvous.deliver(meeting, Some(channel.copy_of(message))).is_none()
            }
            (Claim::Room, _) => channel.fill_room(message, Pauses::Allowed).is_ok(),
            _ => false,
        }
    }
}
