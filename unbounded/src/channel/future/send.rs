//! How a task waits for room.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use super::Seated;
use crate::Pauses;
use crate::channel::rendezvous::{Caller, End};
use crate::channel::shared::Shared;
use crate::channel::waiters::Trust;
use crate::channel::{SendError, TrySendError};

/// The future of [`Sender::send_async`](crate::channel::Sender::send_async).
///
/// # Panics
/// If it is polled again after it has completed.
#[must_use = "a future does nothing unless it is awaited"]
pub struct SendFuture<'a, T> {
    shared: &'a Shared<T>,
    seated: Option<Seated<'a>>,
    /// Whether a rendezvous counts it.
    is_counted: bool,
    message: Option<T>,
}

// The message is never pinned.
impl<T> Unpin for SendFuture<'_, T> {}
impl<T: std::panic::UnwindSafe> std::panic::UnwindSafe for SendFuture<'_, T> {}

impl<'a, T> SendFuture<'a, T> {
    pub(in crate::channel) fn new(shared: &'a Shared<T>, message: T) -> Self {
        Self { shared, seated: None, is_counted: false, message: Some(message) }
    }

    /// Stops waiting, and passes on any wake-up that it had.
    #[inline]
    fn cancel(&mut self) {
        if self.is_counted {
            self.is_counted = false;
            self.shared.rendezvous().inspect(|rendezvous| rendezvous.forget_task(End::Sending));
        }
        self.seated = None;
    }
}

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let (this, waker) = (self.get_mut(), context.waker());
        let (shared, mut message) =
            (this.shared, this.message.take().expect("the send has completed"));
        if let Some(stale) = this.seated.take_if(|seated| !seated.still_serves(waker, Trust::Sure))
        {
            stale.wait.finish();
        }
        // Bound: two rounds, as the second has a seat.
        let outcome = loop {
            let outcome = match shared.rendezvous() {
                Some(rendezvous) if this.is_counted => {
                    rendezvous.try_send(message, Caller::WaitingTask)
                }
                Some(rendezvous) => rendezvous.try_send(message, Caller::NewTask),
                None => shared.push(message, Pauses::Never),
            };
            match outcome {
                Ok(()) => break Ok(()),
                Err(TrySendError::Disconnected(refused)) => break Err(SendError(refused)),
                Err(TrySendError::Full(refused)) if this.seated.is_some() => {
                    this.message = Some(refused);
                    return Poll::Pending;
                }
                Err(TrySendError::Full(refused)) => message = refused,
            }
            this.seated = Some(Seated::new(shared.sleeping_senders(), waker, Trust::Sure));
            if let Some(rendezvous) = shared.rendezvous().filter(|_| !this.is_counted) {
                rendezvous.count_task(End::Sending);
                this.is_counted = true;
            }
        };
        this.cancel();
        Poll::Ready(outcome)
    }
}

impl<T> Drop for SendFuture<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.cancel();
    }
}

impl<T> fmt::Debug for SendFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("SendFuture { .. }")
    }
}
