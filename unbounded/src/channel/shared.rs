//! What a channel's ends share, and the calls on it that never wait.
//!
//! Every channel is a closable queue with sleepers at each end. A channel of zero capacity and a
//! timer have a queue that takes nothing, so a send leaves the common path only once that has failed.

use std::time::Instant;

use wcq_sync::raw::Late;
use wcq_sync::raw::atomic::AtomicUsize;

use super::rendezvous::{Caller, Meetings, Rendezvous};
use super::timer::Timer;
use super::waiters::Waiters;
use super::{RecvError, TrySendError};
use crate::concurrent::{ConcurrentQueue, PopError, PushError};
use crate::{Pauses, Tuning};

/// Where messages come from, if not from the queue.
pub enum Flavour<T> {
    Rendezvous(Meetings<T>),
    /// The function only shows that a message is an `Instant`.
    Timer(Timer, fn(Instant) -> T),
}

pub struct Shared<T> {
    pub queue: ConcurrentQueue<T>,
    /// The handles at each end. Each holds the `Arc`, whose own check keeps these from wrapping.
    pub senders: AtomicUsize,
    pub receivers: AtomicUsize,
    pub sleeping_receivers: Waiters,
    extras: Late<Extras<T>>,
}

/// What most channels never need.
struct Extras<T> {
    sleeping_senders: Waiters,
    flavour: Option<Flavour<T>>,
}

impl<T> Extras<T> {
    fn new(flavour: Option<Flavour<T>>) -> Self {
        Self { sleeping_senders: Waiters::default(), flavour }
    }
}

impl<T> Shared<T> {
    #[inline]
    pub fn new(capacity: Option<usize>, tuning: Tuning, flavour: Option<Flavour<T>>) -> Self {
        Self {
            queue: ConcurrentQueue::with_tuning(capacity, tuning),
            senders: AtomicUsize::new(1),
            receivers: AtomicUsize::new(1),
            sleeping_receivers: Waiters::default(),
            extras: flavour.map(|flavour| Extras::new(Some(flavour))).into(),
        }
    }

    #[inline]
    pub fn sleeping_senders(&self) -> &Waiters {
        &self.extras.get_or(|| Extras::new(None)).sleeping_senders
    }

    #[inline]
    pub fn wake_a_sender(&self) {
        self.extras.get().inspect(|extras| extras.sleeping_senders.wake_one());
    }

    #[inline]
    fn flavour(&self) -> Option<&Flavour<T>> {
        self.extras.get()?.flavour.as_ref()
    }

    #[inline]
    pub fn rendezvous(&self) -> Option<Rendezvous<'_, T>> {
        match self.flavour()? {
            Flavour::Rendezvous(meetings) => Some(Rendezvous {
                meetings,
                senders: self.sleeping_senders(),
                receivers: &self.sleeping_receivers,
            }),
            Flavour::Timer(..) => None,
        }
    }

    #[inline]
    pub fn timer(&self) -> Option<&Timer> {
        match self.flavour()? {
            Flavour::Timer(timer, _) => Some(timer),
            Flavour::Rendezvous(_) => None,
        }
    }

    /// Puts `message` in the queue, and wakes a receiver.
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push(&self, message: T, pauses: Pauses) -> Result<(), TrySendError<T>> {
        match self.queue.push_with(message, pauses) {
            Ok(()) => {
                self.sleeping_receivers.wake_one_or_unwind();
                Ok(())
            }
            Err(PushError::Full(message)) => Err(TrySendError::Full(message)),
            Err(PushError::Closed(message)) => Err(TrySendError::Disconnected(message)),
        }
    }

    /// What a receive from the queue returns, or `None` if it has to wait.
    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self, pauses: Pauses) -> Option<Result<T, RecvError>> {
        match self.queue.pop_with(pauses, || self.wake_a_sender()) {
            Ok(message) => Some(Ok(message)),
            Err(PopError::Closed) => Some(Err(RecvError)),
            Err(PopError::Empty) => None,
        }
    }

    /// The same from a flavour. A thread waits for a selecting sender that it has just picked.
    #[cold]
    #[inline(never)]
    pub fn take_from_flavour(&self, caller: Caller) -> Option<Result<T, RecvError>> {
        match self.flavour()? {
            Flavour::Rendezvous(_) => self.rendezvous()?.try_recv(caller),
            Flavour::Timer(..) if self.queue.is_closed() => Some(Err(RecvError)),
            Flavour::Timer(timer, message) => timer.take().map(message).map(Ok),
        }
    }

    pub fn close(&self) -> bool {
        self.rendezvous().inspect(Rendezvous::close);
        let is_first = self.queue.close();
        // A later caller wakes too, in case the first has stalled.
        Waiters::wake_all([
            Some(&self.sleeping_receivers),
            self.extras.get().map(|extras| &extras.sleeping_senders),
        ]);
        is_first
    }
}
