//! How a task waits for a message.

use std::fmt;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use super::Seated;
use super::alarm::Alarm;
use crate::Pauses;
use crate::channel::rendezvous::{Caller, End};
use crate::channel::shared::Shared;
use crate::channel::timer::Timer;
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
///
/// A receive that finds its message at once only tests for the `None`. All else is out of line, and
/// so is the drop, which [`Self::cancel`] does.
#[derive(Default)]
pub(super) struct Receiving<'a>(ManuallyDrop<Option<Waiting<'a>>>);

/// What a receive keeps once a look has found nothing.
#[derive(Default)]
struct Waiting<'a> {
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
        if self.0.is_some() {
            self.leave_stale_seat(receiver, waker, trust);
        } else {
            receiver.supersede_pending();
        }
        match self.look(receiver) {
            Poll::Pending => self.wait(receiver, shared, waker, trust),
            ready => ready,
        }
    }

    /// Stops waiting, and passes on any wake-up that it had.
    #[inline]
    pub fn cancel<T>(&mut self, receiver: &Receiver<T>) {
        if self.0.is_some() {
            self.end(receiver, Ending::Cancelled);
        }
    }

    #[cfg_attr(debug_assertions, inline)]
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn look<T>(&mut self, receiver: &Receiver<T>) -> Poll<Result<T, RecvError>> {
        let is_counted = self.0.as_ref().is_some_and(|waiting| waiting.is_counted);
        let caller = if is_counted { Caller::WaitingTask } else { Caller::NewTask };
        // A task's thread has other work to do than to pause.
        let Some(outcome) = receiver.look(Pauses::Never, caller) else { return Poll::Pending };
        if self.0.is_some() {
            self.end(receiver, Ending::Answered);
        }
        Poll::Ready(outcome)
    }

    /// Leaves a seat that has been woken, or that would wake the wrong task. The caller then looks.
    #[inline(never)]
    fn leave_stale_seat<T>(&mut self, receiver: &Receiver<T>, waker: &Waker, trust: Trust) {
        let Some(Waiting { seated, alarm, is_counted }) = &mut *self.0 else { return };
        let is_stale =
            |seated: &mut Seated<'_>| alarm.is_some() || !seated.still_serves(waker, trust);
        if seated.is_none() {
            // A waker panicked in the last poll, so this one begins a wait afresh.
            receiver.supersede_pending();
        } else if let Some(Seated { wait, .. }) = seated.take_if(is_stale) {
            receiver.last_pending.clear(&wait);
            wait.finish();
            if alarm.is_none() && !*is_counted {
                *self = Self::default();
            }
        }
    }

    /// After a look that found nothing, takes a seat if it has none, and then looks once more.
    #[inline(never)]
    fn wait<T>(
        &mut self,
        receiver: &Receiver<T>,
        shared: &'a Shared<T>,
        waker: &Waker,
        trust: Trust,
    ) -> Poll<Result<T, RecvError>> {
        let waiting = self.0.get_or_insert_default();
        if waiting.seated.is_some() {
            return Poll::Pending;
        }
        // The alarm comes first, so that a panic in setting it leaves no seat to rely on.
        let due = shared.timer().and_then(Timer::due);
        waiting.alarm = due.map(|due| Alarm::set(due, waker.clone()));
        let seated = waiting.seated.insert(Seated::new(&shared.sleeping_receivers, waker, trust));
        if trust == Trust::Sure {
            receiver.last_pending.set(&seated.wait);
        }
        if let Some(rendezvous) = shared.rendezvous().filter(|_| !waiting.is_counted) {
            rendezvous.count_task(End::Receiving);
            waiting.is_counted = true;
        }
        self.look(receiver)
    }

    #[cold]
    #[inline(never)]
    fn end<T>(&mut self, receiver: &Receiver<T>, ending: Ending) {
        let Some(waiting) = self.0.take() else { return };
        if waiting.is_counted && ending == Ending::Cancelled {
            let rendezvous = receiver.shared().and_then(Shared::rendezvous);
            rendezvous.inspect(|rendezvous| rendezvous.forget_task(End::Receiving));
        }
        waiting.seated.inspect(|seated| receiver.last_pending.clear(&seated.wait));
    }
}

/// Why a wait ends. A rendezvous stops counting a task when it answers it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Answered,
    Cancelled,
}
