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

use std::sync::Arc;
use std::task::Waker;

use wcq_sync::raw::{Lock, Parker, reached};

use self::state::{Handover, State, Taker};
pub use self::state::{Meeting, Party};
use super::blocking::{Spin, linger};
use super::waiters::Waiters;
use super::{RecvError, TrySendError};

/// What a channel of zero capacity keeps. No task's waker runs and no message is dropped under its lock.
pub struct Meetings<T> {
    state: Lock<State<T>>,
    /// The threads that only wait for an operation to be ready.
    pub watchers: Waiters,
}

impl<T> Default for Meetings<T> {
    fn default() -> Self {
        Self { state: Lock::default(), watchers: Waiters::default() }
    }
}

/// Who is calling.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    Thread,
    /// A task that has not been counted.
    NewTask,
    WaitingTask,
}

/// Where a task waits.
#[derive(Clone, Copy)]
pub enum End {
    Sending,
    Receiving,
}

/// What a sender that had joined finds when it leaves.
pub enum Departure<T> {
    /// A receiver has its message, or it must now deliver one.
    Picked,
    /// With any message that it offered.
    Unpicked(Option<T>),
}

/// What one try at a receive came to.
enum Receipt<T> {
    Outcome(Result<T, RecvError>),
    Promise(Meeting),
    Nothing,
}

/// The meetings of a channel, with the seats at its ends.
pub struct Rendezvous<'a, T> {
    pub meetings: &'a Meetings<T>,
    pub senders: &'a Waiters,
    pub receivers: &'a Waiters,
}

impl<T> Rendezvous<'_, T> {
    fn read<R>(&self, work: impl FnOnce(&mut State<T>) -> R) -> R {
        self.meetings.state.with(work)
    }

    /// The same, for work that may make an operation ready.
    fn change<R>(&self, work: impl FnOnce(&mut State<T>) -> R) -> R {
        let outcome = self.read(work);
        self.meetings.watchers.wake_one();
        outcome
    }

    pub fn try_send(&self, message: T, caller: Caller) -> Result<(), TrySendError<T>> {
        let picked = self.change(|state| {
            if state.is_closed {
                return Err(TrySendError::Disconnected(message));
            }
            match state.find_taker(caller == Caller::WaitingTask) {
                Some(Taker::Thread(meeting, party)) => {
                    let oldest = state.oldest_for(message);
                    state.handovers.insert(meeting, Handover::Ready(oldest));
                    Ok(Some(party))
                }
                Some(Taker::Anyone) => {
                    state.unclaimed.push_back(message);
                    Ok(None)
                }
                None => Err(TrySendError::Full(message)),
            }
        })?;
        picked.map_or_else(|| self.receivers.wake_one_or_unwind(), |party| party.wake());
        Ok(())
    }

    /// Finds a place for a message that is yet to come. The inner `None` means closed.
    pub fn try_promise(&self) -> Option<Option<Meeting>> {
        let (meeting, picked) = self.read(|state| {
            if state.is_closed {
                return Some((None, None));
            }
            Some(match state.find_taker(false)? {
                Taker::Thread(meeting, party) => {
                    state.handovers.insert(meeting, Handover::Promised(None));
                    (Some(meeting), Some(party))
                }
                Taker::Anyone => {
                    state.open_promises += 1;
                    (Some(state.next_meeting()), None)
                }
            })
        })?;
        picked.inspect(|party| party.wake());
        Some(meeting)
    }

    /// Keeps a promise, or with no message breaks it. Returns the message if nobody can receive it.
    pub fn deliver(&self, meeting: Meeting, mut message: Option<T>) -> Option<T> {
        let is_kept = message.is_some();
        let promise = self.change(|state| {
            if state.handovers.contains_key(&meeting) {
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
    pub fn try_recv(&self, caller: Caller) -> Option<Result<T, RecvError>> {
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
            picked.inspect(|party| party.wake());
            if has_invited {
                reached("rendezvous: invited a task");
                self.senders.wake_one();
            }
            if has_more {
                reached("rendezvous: woke a task for a waiting sender");
                self.receivers.wake_one();
            }
            match receipt {
                Receipt::Outcome(outcome) => return Some(outcome),
                Receipt::Nothing => return None,
                Receipt::Promise(meeting) => {
                    if let Some(message) = self.await_handover(meeting) {
                        return Some(Ok(message));
                    }
                }
            }
        }
    }

    fn receive(state: &mut State<T>, caller: Caller) -> (Receipt<T>, Option<Arc<Party>>) {
        if let Some(message) = state.unclaimed.pop_front() {
            return (Receipt::Outcome(Ok(message)), None);
        } else if state.is_closed {
            return (Receipt::Outcome(Err(RecvError)), None);
        }
        let takes_promises =
            caller == Caller::Thread || caller == Caller::WaitingTask && state.has_a_hungry_task();
        let Some((meeting, party, offer)) = state.senders.pick(!takes_promises) else {
            return (Receipt::Nothing, None);
        };
        let receipt = match offer {
            Some(message) => Receipt::Outcome(Ok(message)),
            None if caller == Caller::Thread => {
                state.handovers.insert(meeting, Handover::Promised(None));
                Receipt::Promise(meeting)
            }
            None => {
                reached("rendezvous: a task picked a selecting sender");
                state.open_promises += 1;
                Receipt::Nothing
            }
        };
        (receipt, Some(party))
    }

    /// The message of a meeting at which this thread was picked or promised, unless that is broken.
    fn await_handover(&self, meeting: Meeting) -> Option<T> {
        let collect = |waker: Option<Waker>| {
            self.read(|state| match state.handovers.get_mut(&meeting) {
                Some(Handover::Promised(kept)) => {
                    *kept = waker;
                    None
                }
                _ => state.handovers.remove(&meeting),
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
    pub fn join_receivers(&self, party: &Arc<Party>) -> Option<Meeting> {
        let meeting = self.change(|state| {
            let meeting = (!state.can_receive(Some(party))).then(|| state.next_meeting())?;
            state.receivers.0.insert(meeting, (party.clone(), None));
            Some(meeting)
        })?;
        self.senders.wake_one();
        Some(meeting)
    }

    /// Lists a sender with any message that `offer` gives, unless it could go ahead.
    pub fn join_senders(
        &self,
        party: &Arc<Party>,
        offer: impl FnOnce() -> Option<T>,
    ) -> Option<Meeting> {
        self.change(|state| {
            let meeting = (!state.can_send(Some(party))).then(|| state.next_meeting())?;
            state.senders.0.insert(meeting, (party.clone(), offer()));
            Some(meeting)
        })
    }

    /// Returns the receiver's message, if a sender had picked it.
    pub fn leave_receivers(&self, meeting: Meeting) -> Option<T> {
        let is_picked = self.read(|state| state.receivers.0.remove(&meeting)).is_none();
        is_picked.then(|| self.await_handover(meeting))?
    }

    pub fn leave_senders(&self, meeting: Meeting) -> Departure<T> {
        let listed = self.read(|state| state.senders.0.remove(&meeting));
        listed.map_or(Departure::Picked, |(_, offer)| Departure::Unpicked(offer))
    }

    /// Refuses all later sends, and wakes the threads that have joined or are watching.
    pub fn close(&self) {
        self.change(|state| {
            state.is_closed = true;
            let all = state.senders.0.values().chain(state.receivers.0.values());
            all.filter(|(party, _)| party.take()).for_each(|(party, _)| party.wake());
        });
    }
}
