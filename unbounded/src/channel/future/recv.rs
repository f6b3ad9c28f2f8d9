//! How a task waits for a message.

use std::fmt;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use super::Seated;
use super::alarm::Alarm;
use crate::Pauses;
use crate::channel::rendezvous::End;
use crate::channel::shared::{Caller, Outlet};
use crate::channel::timer::Timer;
use crate::channel::waiters::Trust;
use crate::channel::{Receiver, RecvError};
use crate::concurrent::PopError;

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
        state.poll(receiver, context.waker(), Trust::Sure)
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
    /// Takes a message from `receiver`, or else arranges for `waker` to be woken.
    #[inline]
    pub fn poll<T>(
        &mut self,
        receiver: &'a Receiver<T>,
        waker: &Waker,
        trust: Trust,
    ) -> Poll<Result<T, RecvError>> {
        let Some(outlet) = receiver.outlet() else { return Poll::Pending };
        let (mut message, mut first) = (MaybeUninit::uninit(), None);
        if self.0.is_none() {
            outlet.supersede_pending();
            // A task's thread has other work to do than to pause.
            first = receiver.pop(&mut message, Pauses::Never);
        }
        let outcome = match first {
            Some(outcome) if outcome != Err(PopError::Empty) => outcome,
            // SAFETY: the place is for a `T`.
            _ => unsafe {
                self.go_on(outlet, message.as_mut_ptr().cast(), waker, trust, first.is_some())
            },
        };
        match outcome {
            // SAFETY: it has been filled.
            Ok(()) => Poll::Ready(Ok(unsafe { message.assume_init() })),
            Err(PopError::Closed) => Poll::Ready(Err(RecvError)),
            Err(PopError::Empty) => Poll::Pending,
        }
    }

    /// Stops waiting, and passes on any wake-up that it had.
    #[inline]
    pub fn cancel<T>(&mut self, receiver: &Receiver<T>) {
        if let (Some(_), Some(outlet)) = (&*self.0, receiver.outlet()) {
            self.end(outlet, Ending::Cancelled);
        }
    }

    /// The rest of a poll. After a look that finds nothing, it takes a seat if it has none, and then
    /// looks once more.
    ///
    /// # Safety
    /// `place` has room for a message of the outlet's channel.
    #[inline(never)]
    unsafe fn go_on(
        &mut self,
        outlet: Outlet<'a>,
        place: *mut u8,
        waker: &Waker,
        trust: Trust,
        has_looked: bool,
    ) -> Result<(), PopError> {
        let look = |this: &mut Self| {
            let is_known = |waiting: &Waiting<'_>| waiting.is_counted || waiting.alarm.is_some();
            let is_known = this.0.as_ref().is_some_and(is_known);
            let caller = if is_known { Caller::WaitingTask } else { Caller::NewTask };
            // SAFETY: the caller's promise. No look follows one that succeeds.
            let outcome = unsafe { outlet.channel.try_recv(place, Pauses::Never, caller) };
            if outcome != Err(PopError::Empty) && this.0.is_some() {
                this.end(outlet, Ending::Answered);
            }
            outcome
        };
        self.leave_stale_seat(outlet, waker, trust);
        let outcome = if has_looked { Err(PopError::Empty) } else { look(self) };
        if outcome == Err(PopError::Empty) && self.take_a_seat(outlet, waker, trust) {
            return look(self);
        }
        outcome
    }

    /// Leaves a seat that has been woken, or that would wake the wrong task. The caller then looks.
    fn leave_stale_seat(&mut self, outlet: Outlet<'_>, waker: &Waker, trust: Trust) {
        let Some(Waiting { seated, alarm, is_counted }) = &mut *self.0 else { return };
        let is_stale =
            |seated: &mut Seated<'_>| alarm.is_some() || !seated.still_serves(waker, trust);
        if seated.is_none() {
            // A waker panicked in the last poll, so this one begins a wait afresh.
            outlet.supersede_pending();
        } else if let Some(Seated { wait, .. }) = seated.take_if(is_stale) {
            if let Some(last_pending) = outlet.last_pending {
                last_pending.clear(&wait);
            }
            wait.finish();
            if alarm.is_none() && !*is_counted {
                *self = Self::default();
            }
        }
    }

    /// Returns false if it has one already.
    fn take_a_seat(&mut self, outlet: Outlet<'a>, waker: &Waker, trust: Trust) -> bool {
        let (waiting, shared) = (self.0.get_or_insert_default(), &outlet.channel.shared);
        if waiting.seated.is_some() {
            return false;
        }
        // The alarm comes first, so that a panic in setting it leaves no seat to rely on.
        let due = shared.timer().and_then(Timer::due);
        waiting.alarm = due.map(|due| Alarm::set(due, waker.clone()));
        let seated = waiting.seated.insert(Seated::new(&shared.sleeping_receivers, waker, trust));
        if let (Some(last_pending), Trust::Sure) = (outlet.last_pending, trust) {
            last_pending.set(&seated.wait);
        }
        if let Some(rendezvous) = shared.rendezvous().filter(|_| !waiting.is_counted) {
            rendezvous.count_task(End::Receiving);
            waiting.is_counted = true;
        }
        true
    }

    #[cold]
    #[inline(never)]
    fn end(&mut self, outlet: Outlet<'_>, ending: Ending) {
        let Some(waiting) = self.0.take() else { return };
        let is_counted = waiting.is_counted && ending == Ending::Cancelled;
        if let Some(rendezvous) = outlet.channel.shared.rendezvous().filter(|_| is_counted) {
            rendezvous.forget_task(End::Receiving);
        }
        if let (Some(seated), Some(last_pending)) = (&waiting.seated, outlet.last_pending) {
            last_pending.clear(&seated.wait);
        }
    }
}

/// Why a wait ends. A rendezvous stops counting a task when it answers it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Answered,
    Cancelled,
}
