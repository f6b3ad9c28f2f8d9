//! How a task waits for room.

use std::fmt;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use super::Seated;
use crate::Pauses;
use crate::channel::rendezvous::End;
use crate::channel::shared::{Caller, Erased, Refusal, Shared};
use crate::channel::waiters::Trust;
use crate::channel::{SendError, Sender};

/// The future of [`Sender::send_async`](crate::channel::Sender::send_async).
///
/// # Panics
/// If it is polled again after it has completed.
#[must_use = "a future does nothing unless it is awaited"]
pub struct SendFuture<'a, T> {
    sender: &'a Sender<T>,
    state: Sending<'a>,
    message: ManuallyDrop<T>,
}

// The message is never pinned.
impl<T> Unpin for SendFuture<'_, T> {}
impl<T: std::panic::UnwindSafe> std::panic::UnwindSafe for SendFuture<'_, T> {}

impl<'a, T> SendFuture<'a, T> {
    pub(in crate::channel) fn new(sender: &'a Sender<T>, message: T) -> Self {
        let state =
            Sending { seated: ManuallyDrop::new(None), is_counted: false, has_message: true };
        Self { sender, state, message: ManuallyDrop::new(message) }
    }
}

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { sender, state, message } = self.get_mut();
        // SAFETY: it is a `T`. The state says whether it is still here, and gives it up at a close.
        unsafe {
            match state.poll(
                sender.channel().erased(),
                (&raw const *message).cast(),
                context.waker(),
            ) {
                Ok(()) => Poll::Ready(Ok(())),
                Err(Refusal::Closed) => Poll::Ready(Err(SendError(ManuallyDrop::take(message)))),
                Err(Refusal::Full) => Poll::Pending,
            }
        }
    }
}

impl<T> Drop for SendFuture<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.state.cancel(&self.sender.channel().shared);
        if self.state.has_message {
            // SAFETY: it is still here.
            unsafe { ManuallyDrop::drop(&mut self.message) }
        }
    }
}

impl<T> fmt::Debug for SendFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("SendFuture { .. }")
    }
}

/// Where a future waits between polls. Its owner must cancel it.
struct Sending<'a> {
    seated: ManuallyDrop<Option<Seated<'a>>>,
    /// Whether a rendezvous counts it.
    is_counted: bool,
    has_message: bool,
}

impl<'a> Sending<'a> {
    /// Sends `message`, or if there is no room arranges for `waker` to be woken.
    ///
    /// # Safety
    /// As for [`Erased::try_send`], while it has the message.
    unsafe fn poll(
        &mut self,
        channel: &'a Erased<'a>,
        message: *const u8,
        waker: &Waker,
    ) -> Result<(), Refusal> {
        assert!(self.has_message, "the send has completed");
        let shared = &*channel.shared;
        if let Some(stale) = self.seated.take_if(|seated| !seated.still_serves(waker, Trust::Sure))
        {
            stale.wait.finish();
        }
        // Bound: two rounds, as the second has a seat.
        loop {
            let caller = if self.is_counted { Caller::WaitingTask } else { Caller::NewTask };
            // Before the try, which may panic once the message has gone.
            self.has_message = false;
            // SAFETY: the caller's promise.
            let outcome = unsafe { channel.try_send(message, Pauses::Never, caller) };
            if outcome != Err(Refusal::Full) {
                self.cancel(shared);
                return outcome;
            }
            self.has_message = true;
            if self.seated.is_some() {
                return outcome;
            }
            *self.seated = Some(Seated::new(shared.sleeping_senders(), waker, Trust::Sure));
            if let Some(rendezvous) = shared.rendezvous().filter(|_| !self.is_counted) {
                rendezvous.count_task(End::Sending);
                self.is_counted = true;
            }
        }
    }

    /// Stops waiting, and passes on any wake-up that it had.
    fn cancel(&mut self, shared: &Shared) {
        if let Some(rendezvous) = shared.rendezvous().filter(|_| self.is_counted) {
            self.is_counted = false;
            rendezvous.forget_task(End::Sending);
        }
        *self.seated = None;
    }
}
