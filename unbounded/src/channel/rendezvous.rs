//! A channel of zero capacity, on which a sender and a receiver meet under a lock.
//!
//! Whoever comes first *joins* a list. The other *picks* it, which ends its wait on every channel
//! that it has joined. A waiting sender offers its message. A selecting sender has none yet, so it
//! *promises* one, and its receiver waits for that.
//!
//! A task's send never joins, or a cancelled one could already have been received. It sleeps in a
//! seat until a receiver has asked, and sends in its next poll.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::vec::Vec;

use wcq_sync::raw::atomic::{AtomicBool, Ordering::SeqCst};
use wcq_sync::raw::{Lock, Parker, reached};

use super::blocking::{Spin, linger};
use super::waiters::Waiters;
use super::{RecvError, TrySendError};

/// One wait, on any number of channels. At most one counterpart can pick it.
pub struct Guest {
    is_taken: AtomicBool,
    waker: Waker,
}

impl Guest {
    pub fn new(waker: Waker) -> Arc<Self> {
        Arc::new(Self { is_taken: AtomicBool::new(false), waker })
    }

    pub fn is_taken(&self) -> bool {
        self.is_taken.load(SeqCst)
    }

    /// Ends the wait. Returns whether this call did.
    pub fn take(&self) -> bool {
        self.is_taken.compare_exchange(false, true, SeqCst, SeqCst).is_ok()
    }
}

/// Names a place in a list, and the hand-over that may come of it. Later ones are greater.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Meeting(u64);

/// A message on its way to one receiver.
enum Handover<T> {
    /// With the receiver's waker, if it sleeps.
    Promised(Option<Waker>),
    Ready(T),
    Broken,
}

/// Those who have joined at one end, each with any message that it offers.
struct List<T>(BTreeMap<Meeting, (Arc<Guest>, Option<T>)>);

impl<T> List<T> {
    fn pick(&mut self) -> Option<(Meeting, Arc<Guest>, Option<T>)> {
        let meeting = *self.0.iter().find(|(_, (guest, _))| guest.take())?.0;
        self.0.remove(&meeting).map(|(guest, offer)| (meeting, guest, offer))
    }

    fn has_any_but(&self, own: Option<&Arc<Guest>>) -> bool {
        self.0
            .values()
            .any(|(guest, _)| !guest.is_taken() && own.is_none_or(|own| !Arc::ptr_eq(own, guest)))
    }
}

struct State<T> {
    latest: Meeting,
    senders: List<T>,
    receivers: List<T>,
    /// One is absent if its receiver has been cancelled.
    handovers: BTreeMap<Meeting, Handover<T>>,
    /// Messages whose receivers had asked and then gone. The next receivers get them first.
    unclaimed: VecDeque<T>,
    /// Whether a receiver has found no sender while a task was waiting to send.
    is_invited: bool,
    is_closed: bool,
}

impl<T> State<T> {
    /// Gives the longest-waiting receiver `handover`, and returns its meeting and it.
    fn hand_over(
        &mut self,
        handover: impl FnOnce() -> Handover<T>,
    ) -> Option<(Meeting, Arc<Guest>)> {
        let (meeting, guest, _) = self.receivers.pick()?;
        self.handovers.insert(meeting, handover());
        self.is_invited = false;
        Some((meeting, guest))
    }

    fn can_receive(&self, own: Option<&Arc<Guest>>) -> bool {
        self.is_closed || !self.unclaimed.is_empty() || self.senders.has_any_but(own)
    }

    fn can_send(&self, own: Option<&Arc<Guest>>) -> bool {
        self.is_closed || self.receivers.has_any_but(own)
    }

    fn next_meeting(&mut self) -> Meeting {
        self.latest.0 += 1;
        self.latest
    }
}

/// What a channel of zero capacity keeps. No waker runs and no message is dropped under its lock.
pub struct Meetings<T>(Lock<State<T>>);

impl<T> Default for Meetings<T> {
    fn default() -> Self {
        Self(Lock::default())
    }
}

impl<T> Default for State<T> {
    fn default() -> Self {
        let (latest, handovers, unclaimed, is_invited, is_closed) = Default::default();
        let (senders, receivers) = (List(BTreeMap::new()), List(BTreeMap::new()));
        Self { latest, senders, receivers, handovers, unclaimed, is_invited, is_closed }
    }
}

/// What a receiver got.
pub enum Receipt<T> {
    Outcome(Result<T, RecvError>),
    /// It must collect the message, or abandon it.
    Promise(Meeting),
}

/// What a sender that had joined finds when it leaves.
pub enum Departure<T> {
    /// A receiver has its message, or now waits for the one that it must deliver.
    Picked,
    /// With any message that it offered.
    Unpicked(Option<T>),
}

/// The meetings of a channel, with the seats of those who wait there without joining.
pub struct Rendezvous<'a, T> {
    pub meetings: &'a Meetings<T>,
    pub senders: &'a Waiters,
    pub receivers: &'a Waiters,
}

impl<T> Rendezvous<'_, T> {
    fn locked<R>(&self, work: impl FnOnce(&mut State<T>) -> R) -> R {
        self.meetings.0.with(work)
    }

    /// Gives `message` to a waiting receiver. A task that has been waiting may also take up an invitation.
    pub fn try_send(&self, message: T, has_waited: bool) -> Result<(), TrySendError<T>> {
        self.place(message, |state| has_waited && std::mem::take(&mut state.is_invited), false)
    }

    /// Gives `message` to a waiting receiver, or else leaves it for the next if `may_stay`.
    fn place(
        &self,
        message: T,
        may_stay: impl FnOnce(&mut State<T>) -> bool,
        is_accepted: bool,
    ) -> Result<(), TrySendError<T>> {
        let picked = self.locked(|state| {
            if state.is_closed && !is_accepted {
                return Err(TrySendError::Disconnected(message));
            }
            let mut message = Some(message);
            let picked = state.hand_over(|| Handover::Ready(message.take().expect("it runs once")));
            match message {
                Some(message) if may_stay(state) => state.unclaimed.push_back(message),
                Some(message) => return Err(TrySendError::Full(message)),
                None => {}
            }
            Ok(picked)
        })?;
        match picked {
            Some((_, guest)) => guest.waker.wake_by_ref(),
            None => self.receivers.wake_one(),
        }
        Ok(())
    }

    /// Picks a waiting receiver for a message that is yet to come. The inner `None` means closed.
    pub fn try_promise(&self) -> Option<Option<Meeting>> {
        let picked = self.locked(|state| match state.is_closed {
            true => Some(None),
            false => state.hand_over(|| Handover::Promised(None)).map(Some),
        })?;
        Some(picked.map(|(meeting, guest)| {
            guest.waker.wake_by_ref();
            meeting
        }))
    }

    /// Keeps a promise, or with no message breaks it. Returns the message if nobody can receive it.
    pub fn deliver(&self, meeting: Meeting, message: Option<T>) -> Option<T> {
        let outcome = self.locked(|state| match state.handovers.get_mut(&meeting) {
            Some(handover) => {
                Ok(std::mem::replace(handover, message.map_or(Handover::Broken, Handover::Ready)))
            }
            None => Err(message),
        });
        match outcome {
            Ok(Handover::Promised(Some(waker))) => waker.wake(),
            Ok(_) => {}
            Err(message) => {
                reached("rendezvous: a promise outlived its receiver");
                return self.place(message?, |_| true, false).err().map(TrySendError::into_inner);
            }
        }
        None
    }

    /// Takes an unclaimed message, or picks a waiting sender.
    pub fn try_receive(&self) -> Option<Receipt<T>> {
        let found = self.locked(|state| {
            if let Some(message) = state.unclaimed.pop_front() {
                return Some((Receipt::Outcome(Ok(message)), None));
            } else if state.is_closed {
                return Some((Receipt::Outcome(Err(RecvError)), None));
            }
            let (meeting, guest, offer) = state.senders.pick()?;
            let receipt = offer.map(|message| Receipt::Outcome(Ok(message))).unwrap_or_else(|| {
                state.handovers.insert(meeting, Handover::Promised(None));
                Receipt::Promise(meeting)
            });
            Some((receipt, Some(guest)))
        });
        let Some((receipt, picked)) = found else {
            self.invite();
            return None;
        };
        picked.inspect(|guest| guest.waker.wake_by_ref());
        Some(receipt)
    }

    /// The same for a thread, which waits for a promised message.
    pub fn try_recv(&self) -> Option<Result<T, RecvError>> {
        // Bound: each further round follows a broken promise.
        loop {
            match self.try_receive()? {
                Receipt::Outcome(outcome) => return Some(outcome),
                Receipt::Promise(meeting) => {
                    if let Some(message) = self.await_handover(meeting) {
                        return Some(Ok(message));
                    }
                }
            }
        }
    }

    /// Lets a task that waits to send leave its message, for a receiver that may not wait.
    fn invite(&self) {
        if self.senders.has_any() {
            self.locked(|state| state.is_invited = true);
            self.senders.wake_one();
        }
    }

    /// The message of a meeting, or `None` if its promise was broken. Until then, it keeps `waker`.
    pub fn collect(&self, meeting: Meeting, waker: Option<Waker>) -> Poll<Option<T>> {
        let handover = self.locked(|state| match state.handovers.get_mut(&meeting) {
            Some(Handover::Promised(kept)) => {
                Some(Handover::Promised(std::mem::replace(kept, waker)))
            }
            _ => state.handovers.remove(&meeting),
        });
        match handover {
            Some(Handover::Promised(_)) => Poll::Pending,
            Some(Handover::Ready(message)) => Poll::Ready(Some(message)),
            Some(Handover::Broken) | None => Poll::Ready(None),
        }
    }

    /// The same, for a thread.
    pub fn await_handover(&self, meeting: Meeting) -> Option<T> {
        let collect = |waker| match self.collect(meeting, waker) {
            Poll::Ready(message) => Some(message),
            Poll::Pending => None,
        };
        let mut outcome = collect(None).or_else(|| linger(None, Spin::Tactful, || collect(None)));
        if outcome.is_none() {
            let parker = Parker::current();
            parker.sleep(None, || {
                outcome = collect(Some(parker.waker()));
                outcome.is_some()
            });
        }
        outcome?
    }

    /// Leaves the message of a cancelled receiver to the next.
    pub fn abandon(&self, meeting: Meeting) {
        if let Some(Handover::Ready(message)) =
            self.locked(|state| state.handovers.remove(&meeting))
        {
            reached("rendezvous: a message outlived its receiver");
            let _ = self.place(message, |_| true, true);
        }
    }

    /// Whether a receive could go ahead.
    pub fn can_receive(&self) -> bool {
        let can = self.locked(|state| state.can_receive(None));
        if !can {
            self.invite();
        }
        can
    }

    /// Whether a send could.
    pub fn can_send(&self) -> bool {
        self.locked(|state| state.can_send(None))
    }

    /// Lists a receiver, unless it could go ahead.
    pub fn join_receivers(&self, guest: &Arc<Guest>) -> Option<Meeting> {
        let meeting = self.locked(|state| {
            let meeting = (!state.can_receive(Some(guest))).then(|| state.next_meeting())?;
            state.receivers.0.insert(meeting, (guest.clone(), None));
            Some(meeting)
        })?;
        self.senders.wake_one();
        Some(meeting)
    }

    /// Lists a sender with any message that `offer` gives, unless it could go ahead.
    pub fn join_senders(
        &self,
        guest: &Arc<Guest>,
        offer: impl FnOnce() -> Option<T>,
    ) -> Option<Meeting> {
        let meeting = self.locked(|state| {
            let meeting = (!state.can_send(Some(guest))).then(|| state.next_meeting())?;
            state.senders.0.insert(meeting, (guest.clone(), offer()));
            Some(meeting)
        })?;
        self.receivers.wake_one();
        Some(meeting)
    }

    /// Returns the receiver's message if it has been handed one, or the promise of one.
    pub fn leave_receivers(&self, meeting: Meeting) -> Option<Receipt<T>> {
        let (_unpicked, receipt) = self.locked(|state| match state.receivers.0.remove(&meeting) {
            None => match state.handovers.remove(&meeting) {
                Some(Handover::Ready(message)) => (None, Some(Receipt::Outcome(Ok(message)))),
                Some(promise @ Handover::Promised(_)) => {
                    state.handovers.insert(meeting, promise);
                    (None, Some(Receipt::Promise(meeting)))
                }
                Some(Handover::Broken) | None => (None, None),
            },
            unpicked => (unpicked, None),
        });
        receipt
    }

    /// As [`Self::leave_receivers`] and then [`Self::abandon`].
    pub fn cancel(&self, meeting: Meeting) {
        if self.locked(|state| state.receivers.0.remove(&meeting)).is_none() {
            self.abandon(meeting);
        }
    }

    pub fn leave_senders(&self, meeting: Meeting) -> Departure<T> {
        let listed = self.locked(|state| state.senders.0.remove(&meeting));
        listed.map_or(Departure::Picked, |(_, offer)| Departure::Unpicked(offer))
    }

    /// Refuses all later sends. Returns the wakers of those who had joined.
    pub fn close(self) -> Vec<Waker> {
        let guests: Vec<_> = self.locked(|state| {
            state.is_closed = true;
            let all = state.senders.0.values().chain(state.receivers.0.values());
            all.filter(|(guest, _)| guest.take()).map(|(guest, _)| guest.clone()).collect()
        });
        guests.iter().map(|guest| guest.waker.clone()).collect()
    }
}
