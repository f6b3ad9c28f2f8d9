//! A send or a receive, as a selection sees it.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Instant;

use super::stash::Stash;
use crate::Pauses;
use crate::channel::rendezvous::{Caller, Departure, Meeting, Party, Rendezvous};
use crate::channel::shared::Shared;
use crate::channel::waiters::Waiters;
use crate::channel::{Receiver, RecvError, SendError, Sender, TrySendError};

/// What an operation holds once it is selected, so that completing it cannot block.
pub enum Claim {
    /// A receive's message.
    Message(Stash),
    /// A send's room in the queue.
    Room,
    /// A receiver that waits for a send's message.
    Promise(Meeting),
    /// An offer has been taken.
    Sent,
    Closed,
}

/// How an operation waits.
pub enum Venue<'a> {
    Nowhere,
    /// In a seat, and if it is a timer's also until an instant.
    Seat(&'a Waiters, Option<Instant>),
    /// By joining a rendezvous, with any seat that this needs, or else among its watchers.
    Rendezvous {
        seats: Option<&'a Waiters>,
        watchers: &'a Waiters,
    },
}

pub trait Operation {
    /// Selects the operation, if it can go ahead.
    fn try_claim(&self) -> Option<Claim>;

    /// Whether it could go ahead. It is never false when it could throughout the call.
    fn is_ready(&self) -> bool;

    fn venue(&self) -> Venue<'_>;

    /// Joins its rendezvous, unless it could go ahead.
    fn join(&self, party: &Arc<Party>) -> Option<Meeting>;

    /// Leaves its rendezvous. It is selected if a counterpart had picked it.
    fn leave(&self, meeting: Meeting) -> Option<Claim>;

    /// Gives up a claim that will not be completed.
    fn abandon(&self, _: Claim) {}

    /// Tells this end of this channel from all others that are alive.
    fn identity(&self) -> usize;
}

fn received<T>(outcome: Result<T, RecvError>) -> Claim {
    outcome.map_or(Claim::Closed, |message| Claim::Message(Stash::new(message)))
}

impl<T> Operation for Receiver<T> {
    fn try_claim(&self) -> Option<Claim> {
        self.look(Pauses::Allowed, Caller::Thread).map(received)
    }

    fn is_ready(&self) -> bool {
        self.shared().is_some_and(|shared| match shared.rendezvous() {
            Some(rendezvous) => rendezvous.can_receive(),
            None => !self.is_empty() || shared.queue.is_closed(),
        })
    }

    fn venue(&self) -> Venue<'_> {
        let Some(shared) = self.shared() else { return Venue::Nowhere };
        self.supersede_pending();
        match shared.rendezvous() {
            Some(rendezvous) => Venue::Rendezvous {
                seats: Some(rendezvous.receivers),
                watchers: &rendezvous.meetings.watchers,
            },
            None => Venue::Seat(
                &shared.sleeping_receivers,
                shared.timer().and_then(|timer| timer.due()),
            ),
        }
    }

    fn join(&self, party: &Arc<Party>) -> Option<Meeting> {
        self.shared()?.rendezvous()?.join_receivers(party)
    }

    fn leave(&self, meeting: Meeting) -> Option<Claim> {
        Some(received(Ok(self.shared()?.rendezvous()?.leave_receivers(meeting)?)))
    }

    fn identity(&self) -> usize {
        self.shared().map_or(0, |shared| (&raw const shared.receivers).addr())
    }
}

impl<T> Operation for Sender<T> {
    fn try_claim(&self) -> Option<Claim> {
        let shared = self.shared();
        if shared.queue.take_room() {
            return Some(Claim::Room);
        }
        match shared.rendezvous() {
            Some(rendezvous) => {
                Some(rendezvous.try_promise()?.map_or(Claim::Closed, Claim::Promise))
            }
            None => shared.queue.is_closed().then_some(Claim::Closed),
        }
    }

    fn is_ready(&self) -> bool {
        match self.shared().rendezvous() {
            Some(rendezvous) => rendezvous.can_send(),
            None => !self.is_full() || self.shared().queue.is_closed(),
        }
    }

    fn venue(&self) -> Venue<'_> {
        match self.shared().rendezvous() {
            Some(rendezvous) => {
                Venue::Rendezvous { seats: None, watchers: &rendezvous.meetings.watchers }
            }
            None => Venue::Seat(self.shared().sleeping_senders(), None),
        }
    }

    fn join(&self, party: &Arc<Party>) -> Option<Meeting> {
        self.shared().rendezvous()?.join_senders(party, || None)
    }

    fn leave(&self, meeting: Meeting) -> Option<Claim> {
        let departure = self.shared().rendezvous()?.leave_senders(meeting);
        matches!(departure, Departure::Picked).then_some(Claim::Promise(meeting))
    }

    fn abandon(&self, claim: Claim) {
        abandon_send(self.shared(), claim);
    }

    fn identity(&self) -> usize {
        (&raw const self.shared().senders).addr()
    }
}

/// Gives up a send that `shared` has claimed.
pub fn abandon_send<T>(shared: &Shared<T>, claim: Claim) {
    match (claim, shared.rendezvous()) {
        (Claim::Promise(meeting), Some(rendezvous)) => drop(rendezvous.deliver(meeting, None)),
        (Claim::Room, _) => {
            shared.queue.give_room_back();
            shared.wake_a_sender();
        }
        _ => {}
    }
}

/// Completes it.
pub fn complete_send<T>(shared: &Shared<T>, claim: Claim, message: T) -> Result<(), SendError<T>> {
    let refused = match (claim, shared.rendezvous()) {
        (Claim::Promise(meeting), Some(rendezvous)) => rendezvous.deliver(meeting, Some(message)),
        (Claim::Room, _) => {
            shared.queue.push_into_room(message, Pauses::Allowed).map_err(SendError)?;
            shared.sleeping_receivers.wake_one_or_unwind();
            None
        }
        _ => Some(message),
    };
    refused.map_or(Ok(()), |message| Err(SendError(message)))
}

/// A blocking send on a channel of zero capacity. A receiver can take its message at any time.
pub struct Offer<'a, T> {
    pub rendezvous: Rendezvous<'a, T>,
    /// `None` while it has joined, and once the message is sent.
    pub message: Cell<Option<T>>,
}

impl<T> Operation for Offer<'_, T> {
    fn try_claim(&self) -> Option<Claim> {
        let Err(error) = self.rendezvous.try_send(self.message.take()?, Caller::Thread) else {
            return Some(Claim::Sent);
        };
        let claim = matches!(error, TrySendError::Disconnected(_)).then_some(Claim::Closed);
        self.message.set(Some(error.into_inner()));
        claim
    }

    fn is_ready(&self) -> bool {
        self.rendezvous.can_send()
    }

    fn venue(&self) -> Venue<'_> {
        Venue::Rendezvous { seats: None, watchers: &self.rendezvous.meetings.watchers }
    }

    fn join(&self, party: &Arc<Party>) -> Option<Meeting> {
        self.rendezvous.join_senders(party, || self.message.take())
    }

    fn leave(&self, meeting: Meeting) -> Option<Claim> {
        let Departure::Unpicked(message) = self.rendezvous.leave_senders(meeting) else {
            return Some(Claim::Sent);
        };
        self.message.set(message);
        None
    }

    fn identity(&self) -> usize {
        (&raw const *self).addr()
    }
}
