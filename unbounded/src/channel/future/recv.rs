//! How a task waits for a message.

use std::fmt;
use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use super::Seated;
use super::alarm::Alarm;
use crate::Pauses;
use crate::channel::rendezvous::{Guest, Meeting, Receipt, Rendezvous};
use crate::channel::shared::Shared;
use crate::channel::waiters::Trust;
use crate::channel::{Receiver, RecvError};

/// The future of [`Receiver::recv_async`].
///
/// Polled again after it has completed, it receives the next message.
#[must_use = "a future does nothing unless it is awaited"]
pub struct RecvFuture<'a, T> {
    receiver: &'a Receiver<T>,
    state: Receiving<'a>,
}

impl<'a, T> RecvFuture<'a, T> {
    pub(in crate::channel) fn new(receiver: &'a Receiver<T>) -> Self {
        Self { receiver, state: Receiving::Idle }
    }
}

impl<T> Future for RecvFuture<'_, T> {
    type Output = Result<T, RecvError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { receiver, state } = self.get_mut();
        let Some(shared) = receiver.shared() else { return Poll::Pending };
        state.poll(receiver, shared, context.waker(), Trust::Sure)
    }
}

impl<T> Drop for RecvFuture<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if !matches!(self.state, Receiving::Idle) {
            self.state.cancel(self.receiver);
        }
    }
}

impl<T> fmt::Debug for RecvFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("RecvFuture { .. }")
    }
}

/// Where a future or a stream waits between polls. Its owner must cancel it.
#[derive(Default)]
pub(super) enum Receiving<'a> {
    #[default]
    Idle,
    /// With an alarm if it waits for a timer.
    Seated(Seated<'a>, Option<Alarm>),
    Joined(Meeting),
    Promised(Meeting),
}

impl<'a> Receiving<'a> {
    /// Takes a message from `shared`, which is `receiver`'s, or else arranges for `waker` to be woken.
    #[inline]
    pub fn poll<T>(
        &mut self,
        receiver: &Receiver<T>,
        shared: &'a Shared<T>,
        waker: &Waker,
        trust: Trust,
    ) -> Poll<Result<T, RecvError>> {
        if let Some(rendezvous) = shared.rendezvous() {
            return self.poll_rendezvous(&rendezvous, waker);
        }
        match self {
            Self::Seated(seated, None) if seated.still_serves(waker, trust) => {}
            Self::Seated(..) => {
                self.leave_seat(receiver).into_iter().for_each(|seated| _ = seated.wait.finish())
            }
            _ => _ = receiver.supersede_pending(),
        }
        // Bound: two rounds, as the second has a seat.
        loop {
            // A task's thread has other work to do than to pause.
            if let Some(outcome) = receiver.look(Pauses::Never) {
                drop(self.leave_seat(receiver));
                return Poll::Ready(outcome);
            } else if !matches!(self, Self::Idle) {
                return Poll::Pending;
            }
            let seated = Seated::new(&shared.sleeping_receivers, waker, trust);
            if trust == Trust::Sure {
                receiver.last_pending.set(&seated.wait);
            }
            let alarm =
                shared.timer().and_then(|timer| Some(Alarm::set(timer.due()?, waker.clone())));
            *self = Self::Seated(seated, alarm);
        }
    }

    #[inline]
    fn leave_seat<T>(&mut self, receiver: &Receiver<T>) -> Option<Seated<'a>> {
        let Self::Seated(..) = self else { return None };
        let Self::Seated(seated, _) = mem::take(self) else { return None };
        receiver.last_pending.clear(&seated.wait);
        Some(seated)
    }

    #[inline(never)]
    fn poll_rendezvous<T>(
        &mut self,
        rendezvous: &Rendezvous<'_, T>,
        waker: &Waker,
    ) -> Poll<Result<T, RecvError>> {
        // No bound: a further round follows a sender that came and went.
        loop {
            let receipt = match mem::take(self) {
                Self::Joined(meeting) => rendezvous.leave_receivers(meeting),
                Self::Promised(meeting) => Some(Receipt::Promise(meeting)),
                Self::Idle | Self::Seated(..) => None,
            };
            match receipt.or_else(|| rendezvous.try_receive()) {
                Some(Receipt::Outcome(outcome)) => return Poll::Ready(outcome),
                Some(Receipt::Promise(meeting)) => {
                    match rendezvous.collect(meeting, Some(waker.clone())) {
                        Poll::Ready(Some(message)) => return Poll::Ready(Ok(message)),
                        Poll::Ready(None) => continue,
                        Poll::Pending => *self = Self::Promised(meeting),
                    }
                }
                None => match rendezvous.join_receivers(&Guest::new(waker.clone())) {
                    Some(meeting) => *self = Self::Joined(meeting),
                    None => continue,
                },
            }
            return Poll::Pending;
        }
    }

    /// Passes on any wake-up or message that it had.
    pub fn cancel<T>(&mut self, receiver: &Receiver<T>) {
        drop(self.leave_seat(receiver));
        if let Self::Joined(meeting) | Self::Promised(meeting) = mem::take(self) {
            receiver
                .shared()
                .and_then(Shared::rendezvous)
                .inspect(|rendezvous| rendezvous.cancel(meeting));
        }
    }
}
