//! How a task waits for room.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use super::Seated;
use crate::Pauses;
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
    message: Option<T>,
}

// The message is never pinned.
impl<T> Unpin for SendFuture<'_, T> {}
impl<T: std::panic::UnwindSafe> std::panic::UnwindSafe for SendFuture<'_, T> {}

impl<'a, T> SendFuture<'a, T> {
    pub(in crate::channel) fn new(shared: &'a Shared<T>, message: T) -> Self {
        Self { shared, seated: None, message: Some(message) }
    }
}

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let (Self { shared, seated, message: kept }, waker) = (self.get_mut(), context.waker());
        let (mut message, has_waited) =
            (kept.take().expect("the send has completed"), seated.is_some());
        if let Some(stale) = seated.take_if(|seated| !seated.still_serves(waker, Trust::Sure)) {
            stale.wait.finish();
        }
        // Bound: two rounds, as the second has a seat.
        let outcome = loop {
            let outcome = match shared.rendezvous() {
                Some(rendezvous) => rendezvous.try_send(message, has_waited),
                None => shared.push(message, Pauses::Never),
            };
            match outcome {
                Ok(()) => break Ok(()),
                Err(TrySendError::Disconnected(refused)) => break Err(SendError(refused)),
                Err(TrySendError::Full(refused)) if seated.is_some() => {
                    *kept = Some(refused);
                    // A thread that waits for a receive to be ready has to invite this send.
                    shared.rendezvous().inspect(|rendezvous| rendezvous.receivers.wake_one());
                    return Poll::Pending;
                }
                Err(TrySendError::Full(refused)) => message = refused,
            }
            *seated = Some(Seated::new(shared.sleeping_senders(), waker, Trust::Sure));
        };
        *seated = None;
        Poll::Ready(outcome)
    }
}

impl<T> fmt::Debug for SendFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("SendFuture { .. }")
    }
}
