//! How a task waits for a message.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use wcq_sync::raw::atomic::AtomicUsize;
use wcq_sync::raw::atomic::Ordering::SeqCst;

use super::waiters::{SeatId, Sleeper, Trust, Wait, Waiters, Watch};
use super::{Receiver, RecvError, Shared};

/// The future of [`Receiver::recv_async`].
///
/// Polled again after it has completed, it receives the next message.
#[must_use = "a future does nothing unless it is awaited"]
pub struct RecvFuture<'a, T> {
    receiver: &'a Receiver<T>,
    wait: Option<Wait<'a>>,
}

impl<'a, T> RecvFuture<'a, T> {
    pub(super) fn new(receiver: &'a Receiver<T>) -> Self {
        Self { receiver, wait: None }
    }

    fn take_wait(&mut self) -> Option<Wait<'a>> {
        self.wait.take().inspect(|wait| self.receiver.last_pending.clear(wait.seat()))
    }
}

impl<T> Future for RecvFuture<'_, T> {
    type Output = Result<T, RecvError>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Receiver { shared, last_pending } = self.receiver;
        match self.take_wait() {
            Some(wait) => wait.finish(),
            None => _ = last_pending.supersede(&shared.waiters),
        }
        match watch(shared, context.waker(), Trust::Sure) {
            Watch::Ready(outcome) => Poll::Ready(outcome),
            Watch::Waiting(wait) => {
                last_pending.set(wait.seat());
                self.wait = Some(wait);
                Poll::Pending
            }
        }
    }
}

impl<T> Drop for RecvFuture<'_, T> {
    fn drop(&mut self) {
        drop(self.take_wait());
    }
}

impl<T> fmt::Debug for RecvFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("RecvFuture { .. }")
    }
}

/// Takes a message, or else arranges for `waker` to be woken.
#[inline]
pub(super) fn watch<'a, T>(
    shared: &'a Shared<T>,
    waker: &Waker,
    trust: Trust,
) -> Watch<'a, Result<T, RecvError>> {
    match shared.poll() {
        Some(outcome) => Watch::Ready(outcome),
        None => shared.waiters.watch(Sleeper::Task(waker.clone()), trust, || shared.poll()),
    }
}

/// The seat of the future that was last left pending on one receiver.
///
/// A future that is leaked, or kept but no longer polled, would swallow a wake-up. The only sign of
/// that is that a new wait begins on its receiver, or that the receiver is dropped.
pub(super) struct LastPending(AtomicUsize);

impl LastPending {
    const NONE: usize = usize::MAX;

    pub fn new() -> Self {
        Self(AtomicUsize::new(Self::NONE))
    }

    /// Stops counting on that future until its next poll. Returns whether there was one.
    ///
    /// It may hold a wake-up already, so the caller must then look, or wake another.
    #[inline]
    pub fn supersede(&self, waiters: &Waiters) -> bool {
        let seat = self.0.load(SeqCst);
        if seat != Self::NONE {
            waiters.doubt(SeatId(seat));
            self.clear(SeatId(seat));
        }
        seat != Self::NONE
    }

    fn set(&self, SeatId(seat): SeatId) {
        self.0.store(seat, SeqCst);
    }

    fn clear(&self, SeatId(seat): SeatId) {
        // A failure means that a later future has taken its place.
        let _ = self.0.compare_exchange(seat, Self::NONE, SeqCst, SeqCst);
    }
}
