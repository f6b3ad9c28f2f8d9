//! A channel of zero capacity, on which a sender and a receiver meet under a lock.
//!
//! A thread that comes first *joins* a list. The other *picks* it, which ends its wait on every
//! channel that it has joined. A waiting sender offers its message. A selecting sender has none yet,
//! so it *promises* one, and its receiver waits for that.
//!
//! A task may be cancelled or never polled again, so it never joins. It is counted, waits in a seat,
//! and moves a message only in a poll. A send for which a task is waiting leaves its message
//! *unclaimed*, for any receiver. A receiver *invites* a task that waits to send to do the same.

mod state;

use std::task::Waker;

use wcq_sync::raw::{Lock, Parker, reached};

pub use self::state::Meeting;
use self::state::{Handover, State, Taker};
use super::blocking::{Spin, linger};
use super::party::Member;
use super::shared::{Caller, Refusal};
use super::stash::Stash;
use super::waiters::Waiters;
use crate::concurrent::PopError;

/// What a channel of zero capacity keeps. No task's waker runs under its lock.
///
/// It drops no message: the last receiver takes those that are left.
#[derive(Default)]
pub struct Meetings {
    state: Lock<State>,
    /// The threads that only wait for an operation to be ready.
    pub watchers: Waiters,
}

/// Where a task waits.
#[derive(Clone, Copy)]
pub enum End {
    Sending,
    Receiving,
}

/// What a sender that had joined finds when it leaves.
pub enum Departure {
    /// A receiver has its message, or it must now deliver one.
    Picked,
    /// With any message that it offered.
    Unpicked(Option<Stash>),
}

/// What one try at a receive came to.
enum Receipt {
    Outcome(Result<Stash, PopError>),
    Promise(Meeting),
    Nothing,
}

/// The meetings of a channel, with the seats at its ends.
#[derive(Clone, Copy)]
pub struct Rendezvous<'a> {
    pub meetings: &'a Meetings,
    pub senders: &'a Waiters,
    pub receivers: &'a Waiters,
}

impl Rendezvous<'_> {
    fn read<R>(&self, work: impl FnOnce(&mut State) -> R) -> R {
        self.meetings.state.with(work)
    }

    /// The same, for work that may make an operation ready.
    fn change<R>(&self, work: impl FnOnce(&mut State) -> R) -> R {
        let outcome = self.read(work);
        self.meetings.watchers.wake_one();
        outcome
    }

    /// Takes the message out of `message`, unless it is refused.
    pub fn try_send(&self, message: &mut Option<Stash>, caller: Caller) -> Result<(), Refusal> {
        let picked = self.change(|state| {
            if state.is_closed {
                return Err(Refusal::Closed);
            }
            let taker = state.find_taker(caller == Caller::WaitingTask).ok_or(Refusal::Full)?;
            let message = message.take().expect("it is sent once");
            match taker {
                Taker::Thread(meeting, member) => {
                    let oldest = state.oldest_for(message);
                    state.handovers.insert(meeting, Handover::Ready(oldest));
                    Ok(Some(member))
                }
                Taker::Anyone => {
                    state.unclaimed.push_back(message);
                    Ok(None)
                }
            }
        })?;
        picked.map_or_else(|| self.receivers.wake_one_or_unwind(), |member| member.wake());
        Ok(())
    }

    /// Finds a place for a message that is yet to come. The inner `None` means closed.
    pub fn try_promise(&self) -> Option<Option<Meeting>> {
        let (meeting, picked) = self.read(|state| {
            if state.is_closed {
                return Some((None, None));
            }
            Some(match state.find_taker(false)? {
                Taker::Thread(meeting, member) => {
                    state.handovers.insert(meeting, Handover::Promised(None));
                    (Some(meeting), Some(member))
                }
                Taker::Anyone => {
                    state.open_promises += 1;
                    (Some(state.next_meeting()), None)
                }
            })
        })?;
        if let Some(member) = picked {
            member.wake();
        }
        Some(meeting)
    }

    /// Keeps a promise, or with no message breaks it. Returns the message if nobody can receive it.
    pub fn deliver(&self, meeting: Meeting, mut message: Option<Stash>) -> Option<Stash> {
        let is_kept = message.is_some();
        let promise = self.change(|state| {
            if state.handovers.get_mut(meeting).is_some() {
                let oldest = message.take().map(|message| state.oldest_for(message));
                return state
                    .handovers
                    .insert(meeting, oldest.map_or(Handover::Broken, Handover::Ready));
            }
            state.open_promises -= 1;
            state.unclaimed.extend(message.take_if(|_| !state.is_closed));
            None
        });
        match promise {
            Some(Handover::Promised(Some(waker))) => waker.wake(),
            Some(_) => {}
            None if is_kept => self.receivers.wake_one_or_unwind(),
            None => self.receivers.wake_one(),
        }
        message
    }

    /// Takes an unclaimed message, or picks a waiting sender. A thread waits for a promised message.
    ///
    /// A waiting task that gets an outcome is no longer counted.
    pub fn try_recv(&self, caller: Caller) -> Result<Stash, PopError> {
        // Bound: each further round follows a broken promise.
        loop {
            let (receipt, picked, has_invited, has_more) = self.change(|state| {
                let (receipt, picked) = Self::receive(state, caller);
                if caller == Caller::WaitingTask && matches!(receipt, Receipt::Outcome(_)) {
                    state.receiving_tasks -= 1;
                }
                // It may have used both the message and the wake-up that were meant for a task.
                let has_more =
                    !matches!(receipt, Receipt::Nothing) && state.has_a_sender_for_a_task();
                // After a pick too, or threads that keep sending would starve the tasks.
                let invites = picked.is_some() || matches!(receipt, Receipt::Nothing);
                (receipt, picked, invites && state.invite(), has_more)
            });
            if let Some(member) = picked {
                member.wake();
            }
            if has_invited {
                reached("rendezvous: invited a task");
                self.senders.wake_one();
            }
            if has_more {
                reached("rendezvous: woke a task for a waiting sender");
                self.receivers.wake_one();
            }
            match receipt {
                Receipt::Outcome(outcome) => return outcome,
                Receipt::Nothing => return Err(PopError::Empty),
                Receipt::Promise(meeting) => {
                    if let Some(message) = self.await_handover(meeting) {
                        return Ok(message);
                    }
                }
            }
        }
    }

    fn receive(state: &mut State, caller: Caller) -> (Receipt, Option<Member>) {
        if let Some(message) = state.unclaimed.pop_front() {
            return (Receipt::Outcome(Ok(message)), None);
        } else if state.is_closed {
            return (Receipt::Outcome(Err(PopError::Closed)), None);
        }
        let takes_promises =
            caller.is_thread() || caller == Caller::WaitingTask && state.has_a_hungry_task();
        let Some((meeting, member, offer)) = state.senders.pick(!takes_promises) else {
            return (Receipt::Nothing, None);
        };
        let receipt = match offer {
            Some(message) => Receipt::Outcome(Ok(message)),
            None if caller.is_thread() => {
                state.handovers.insert(meeting, Handover::Promised(None));
                Receipt::Promise(meeting)
            }
            None => {
                reached("rendezvous: a task picked a selecting sender");
                state.open_promises += 1;
                Receipt::Nothing
            }
        };
        (receipt, Some(member))
    }

    /// The message of a meeting at which this thread was picked or promised, unless that is broken.
    fn await_handover(&self, meeting: Meeting) -> Option<Stash> {
        let collect = |waker: Option<Waker>| {
            self.read(|state| match state.handovers.get_mut(meeting) {
                Some(Handover::Promised(kept)) => {
                    *kept = waker;
                    None
                }
                _ => state.handovers.remove(meeting),
            })
        };
        let mut handover = collect(None).or_else(|| linger(None, Spin::Tactful, || collect(None)));
        if handover.is_none() {
            let parker = Parker::current();
            parker.sleep(None, || {
                handover = collect(Some(parker.waker()));
                handover.is_some()
            });
        }
        let Some(Handover::Ready(message)) = handover else { return None };
        Some(message)
    }

    /// Counts a task that begins to wait.
    pub fn count_task(&self, end: End) {
        self.change(|state| match end {
            End::Sending => state.sending_tasks += 1,
            End::Receiving => state.receiving_tasks += 1,
        });
    }

    pub fn forget_task(&self, end: End) {
        self.read(|state| {
            match end {
                End::Sending => state.sending_tasks -= 1,
                End::Receiving => state.receiving_tasks -= 1,
            }
            state.is_invited &= state.sending_tasks > 0;
        });
    }

    /// Whether a receive could go ahead. If not, it invites any task that waits to send.
    pub fn can_receive(&self) -> bool {
        let (can, has_invited) = self.read(|state| match state.can_receive(None) {
            true => (true, false),
            false => (false, state.invite()),
        });
        if has_invited {
            self.senders.wake_one();
        }
        can
    }

    /// Whether a send could.
    pub fn can_send(&self) -> bool {
        self.read(|state| state.can_send(None))
    }

    /// Lists a receiver, unless it could go ahead. It must have a seat, to hear of unclaimed messages.
    pub fn join_receivers(&self, member: Member) -> Option<Meeting> {
        let meeting = self.change(|state| {
            let meeting =
                (!state.can_receive(Some(member.party()))).then(|| state.next_meeting())?;
            state.receivers.0.insert(meeting, (member, None));
            Some(meeting)
        })?;
        self.senders.wake_one();
        Some(meeting)
    }

    /// Lists a sender with any message that `offer` gives, unless it could go ahead.
    pub fn join_senders(
        &self,
        member: Member,
        offer: impl FnOnce() -> Option<Stash>,
    ) -> Option<Meeting> {
        self.change(|state| {
            let meeting = (!state.can_send(Some(member.party()))).then(|| state.next_meeting())?;
            state.senders.0.insert(meeting, (member, offer()));
            Some(meeting)
        })
    }

    /// Returns the receiver's message, if a sender had picked it.
    pub fn leave_receivers(&self, meeting: Meeting) -> Option<Stash> {
        let is_picked = self.read(|state| state.receivers.0.remove(meeting)).is_none();
        is_picked.then(|| self.await_handover(meeting))?
    }

    pub fn leave_senders(&self, meeting: Meeting) -> Departure {
        let listed = self.read(|state| state.senders.0.remove(meeting));
        listed.map_or(Departure::Picked, |(_, offer)| Departure::Unpicked(offer))
    }

    /// Refuses all later sends, and wakes the threads that have joined or are watching.
    pub fn close(&self) {
        self.change(|state| {
            state.is_closed = true;
            let all =
                state.senders.0.iter().chain(state.receivers.0.iter()).map(|(_, listed)| listed);
            for (member, _) in all {
                member.take_and_wake();
            }
        });
    }
}
