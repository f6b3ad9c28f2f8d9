//! A receiver as a `Stream`.

use std::fmt;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::ptr;
use std::task::{Context, Poll};

use futures_core::{FusedStream, Stream};

use super::recv::Receiving;
use crate::channel::Receiver;
use crate::channel::waiters::Trust;

/// Yields messages until the channel is closed and empty. See [`Receiver::into_stream`].
#[must_use = "a stream does nothing unless it is polled"]
pub struct RecvStream<T> {
    /// Always initialized. It borrows from `receiver`'s channel, and the wrapper keeps a function
    /// that drops the stream from counting on those borrows to its end.
    state: MaybeUninit<Receiving<'static>>,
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
        RecvStream {
            state: MaybeUninit::new(Receiving::default()),
            receiver: self,
            has_ended: false,
        }
    }
}

impl<T> Stream for RecvStream<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        let Self { state, receiver, has_ended } = self.get_mut();
        // SAFETY: the state borrows only the channel, which `receiver` keeps until it is cancelled.
        let state = unsafe { &mut *ptr::from_mut(state).cast::<Receiving<'_>>() };
        state.poll(receiver, context.waker(), Trust::Doubtful).map(|outcome| {
            *has_ended = outcome.is_err();
            outcome.ok()
        })
    }
}

impl<T> Drop for RecvStream<T> {
    fn drop(&mut self) {
        // SAFETY: it is initialized.
        unsafe { self.state.assume_init_mut() }.cancel(&self.receiver);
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
