//! How a task waits for a message.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use super::Seated;
use super::alarm::Alarm;
use crate::Pauses;
use crate::channel::rendezvous::{Caller, End};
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
        Self { receiver, state: Receiving::default() }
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
        self.state.cancel(self.receiver);
    }
}

impl<T> fmt::Debug for RecvFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("RecvFuture { .. }")
    }
}

/// Where a future or a stream waits between polls. Its owner must cancel it.
#[derive(Default)]
pub(super) struct Receiving<'a> {
    seated: Option<Seated<'a>>,
    /// Set while it waits for a timer.
    alarm: Option<Alarm>,
    /// Whether a rendezvous counts it.
    is_counted: bool,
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
        match &self.seated {
            None => _ = receiver.supersede_pending(),
            Some(seated) if self.alarm.is_none() && seated.still_serves(waker, trust) => {}
            Some(_) => _ = self.leave_seat(receiver).map(|seated| seated.wait.finish()),
        }
        // Bound: two rounds, as the second has a seat.
        loop {
            let caller = if self.is_counted { Caller::WaitingTask } else { Caller::NewTask };
            // A task's thread has other work to do than to pause.
            if let Some(outcome) = receiver.look(Pauses::Never, caller) {
                self.is_counted = false;
                self.cancel(receiver);
                return Poll::Ready(outcome);
            } else if self.seated.is_some() {
                return Poll::Pending;
            }
            let seated = self.seated.insert(Seated::new(&shared.sleeping_receivers, waker, trust));
            if trust == Trust::Sure {
                receiver.last_pending.set(&seated.wait);
            }
            if shared.has_flavour() {
                self.wait_for_flavour(shared, waker);
            }
        }
    }

    #[cold]
    fn wait_for_flavour<T>(&mut self, shared: &Shared<T>, waker: &Waker) {
        self.alarm = shared.timer().and_then(|timer| Some(Alarm::set(timer.due()?, waker.clone())));
        if let Some(rendezvous) = shared.rendezvous().filter(|_| !self.is_counted) {
            rendezvous.count_task(End::Receiving);
            self.is_counted = true;
        }
    }

    #[inline]
    fn leave_seat<T>(&mut self, receiver: &Receiver<T>) -> Option<Seated<'a>> {
        self.seated.take().inspect(|seated| receiver.last_pending.clear(&seated.wait))
    }

    /// Stops waiting, and passes on any wake-up that it had.
    #[inline]
    pub fn cancel<T>(&mut self, receiver: &Receiver<T>) {
        if self.is_counted {
            self.is_counted = false;
            receiver
                .shared()
                .and_then(Shared::rendezvous)
                .inspect(|at| at.forget_task(End::Receiving));
        }
        drop((self.leave_seat(receiver), self.alarm.take()));
    }
}
