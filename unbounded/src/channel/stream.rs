//! A receiver as a `Stream`.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::{fmt, mem};

use futures_core::{FusedStream, Stream};

use super::Receiver;
use super::future::watch;
use super::waiters::{Trust, Wait, Watch};

/// Yields messages until the channel is closed and empty. See [`Receiver::into_stream`].
#[must_use = "a stream does nothing unless it is polled"]
pub struct RecvStream<T> {
    /// Borrows from `receiver`'s channel, so it is declared, and dropped, first.
    wait: Option<Wait<'static>>,
    receiver: Receiver<T>,
    has_ended: bool,
}

impl<T> Receiver<T> {
    /// Turns the receiver into a [`Stream`]. This needs the feature `stream`.
    ///
    /// A stream cannot tell that a call of `next` was cancelled, so no send counts on it alone: one
    /// message may wake every idle stream. For a large pool of tasks use
    /// [`recv_async`](Self::recv_async).
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// std::thread::spawn(move || (1..=3).try_for_each(|n| sender.send(n)));
    /// let messages = futures_lite::stream::block_on(receiver.into_stream());
    /// assert_eq!(messages.collect::<Vec<_>>(), [1, 2, 3]);
    /// ```
    pub fn into_stream(self) -> RecvStream<T> {
        RecvStream { wait: None, receiver: self, has_ended: false }
    }
}

impl<T> Stream for RecvStream<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        let Self { wait, receiver, has_ended } = self.get_mut();
        match wait.take() {
            Some(wait) => wait.finish(),
            None => _ = receiver.last_pending.supersede(&receiver.shared.waiters),
        }
        match watch(&receiver.shared, context.waker(), Trust::Doubtful) {
            Watch::Ready(outcome) => {
                *has_ended = outcome.is_err();
                Poll::Ready(outcome.ok())
            }
            Watch::Waiting(new) => {
                // SAFETY: the list is on the heap, and `receiver` keeps it until `wait` is dropped.
                *wait = Some(unsafe { mem::transmute::<Wait<'_>, Wait<'static>>(new) });
                Poll::Pending
            }
        }
    }
}

impl<T> FusedStream for RecvStream<T> {
    fn is_terminated(&self) -> bool {
        self.has_ended
    }
}

impl<T> fmt::Debug for RecvStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("RecvStream { .. }")
    }
}
