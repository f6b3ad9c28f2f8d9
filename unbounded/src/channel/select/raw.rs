//! Internal: what the macros expand to, which may change in any release.

use std::borrow::Cow;

use wcq_sync::raw::Arc;

use super::operation::{Claim, Operation, abandon_send};
pub use super::run::{Arm, Order};
use super::{SelectedOperation, finish_send};
pub use crate::channel::blocking::Patience;
use crate::channel::shared::{Outlet, Typed};
use crate::channel::waiters::LastPending;
use crate::channel::{Receiver, RecvError, SendError, Sender};

/// Selects one of `arms`, and gives its index beside it. If patience runs out, no arm has that index.
pub fn select<'a>(
    arms: &mut [Arm<'a>],
    order: Order,
    patience: Patience,
) -> (usize, Option<SelectedOperation<'a>>) {
    let selected = SelectedOperation::among(arms, order, patience);
    (selected.as_ref().map_or(usize::MAX, SelectedOperation::index), selected)
}

/// The end of an arm that receives.
pub struct RecvEnd<'a, T> {
    channel: Option<Cow<'a, Arc<Typed<T>>>>,
    last_pending: Option<&'a LastPending>,
}

// SAFETY: it stands for a `&Receiver<T>`.
unsafe impl<T: Send> Send for RecvEnd<'_, T> {}

impl<'a, T> RecvEnd<'a, T> {
    /// One that borrows `receiver`.
    #[inline]
    pub fn borrowing(receiver: &'a Receiver<T>) -> Self {
        let last_pending = receiver.outlet().and_then(|outlet| outlet.last_pending);
        Self { channel: receiver.channel().map(Cow::Borrowed), last_pending }
    }

    /// One that keeps the channel alive instead, but not open.
    #[inline]
    pub fn sharing(receiver: &Receiver<T>) -> Self {
        if let Some(outlet) = receiver.outlet() {
            outlet.give_up_pending();
        }
        Self { channel: receiver.channel().cloned().map(Cow::Owned), last_pending: None }
    }

    #[inline]
    fn operation(&self) -> Operation<'_> {
        let Some(channel) = &self.channel else { return Operation::Never };
        Operation::Receive(Outlet { channel: channel.erased(), last_pending: self.last_pending })
    }

    /// Its arm.
    #[inline]
    pub fn arm(&self, index: usize) -> Arm<'_> {
        Arm { operation: self.operation(), index }
    }

    /// Completes its arm, which has been selected.
    #[inline]
    pub fn go_on(&self, selected: Option<SelectedOperation<'_>>) -> Received<T> {
        // SAFETY: it is a channel of `T`s.
        Received(unsafe { selected.expect("it was selected").recv_from(self.operation()) })
    }
}

/// A selected receive, in the form of [`Sending`].
pub struct Received<T>(Result<T, RecvError>);

impl<T> Received<T> {
    /// Its outcome.
    #[inline]
    pub fn finish(self) -> Result<T, RecvError> {
        self.0
    }
}

/// The end of an arm that sends.
pub struct SendEnd<'a, T>(Cow<'a, Arc<Typed<T>>>);

// SAFETY: it stands for a `&Sender<T>`.
unsafe impl<T: Send> Send for SendEnd<'_, T> {}

impl<'a, T> SendEnd<'a, T> {
    /// One that borrows `sender`.
    #[inline]
    pub fn borrowing(sender: &'a Sender<T>) -> Self {
        Self(Cow::Borrowed(sender.channel()))
    }

    /// One that keeps the channel alive instead, but not open.
    #[inline]
    pub fn sharing(sender: &Sender<T>) -> Self {
        Self(Cow::Owned(sender.channel().clone()))
    }

    /// Its arm.
    #[inline]
    pub fn arm(&self, index: usize) -> Arm<'_> {
        Arm { operation: Operation::Send(self.0.erased()), index }
    }

    /// Goes on with its arm, which has been selected.
    #[inline]
    pub fn go_on(&self, selected: Option<SelectedOperation<'_>>) -> Sending<T> {
        let claim = selected.expect("it was selected").complete(self.arm(0).operation, "sender");
        Sending(Arc::clone(&self.0), Some(claim))
    }
}

/// A selected send that borrows nothing, so that the code which makes its message is free to use
/// whatever holds the ends.
pub struct Sending<T>(Arc<Typed<T>>, Option<Claim>);

impl<T> Sending<T> {
    /// Completes it.
    #[inline]
    pub fn finish(mut self, message: T) -> Result<(), SendError<T>> {
        finish_send(&self.0, self.1.take().expect("it is completed once"), message)
    }
}

impl<T> Drop for Sending<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(claim) = self.1.take() {
            abandon_send(self.0.erased(), claim);
        }
    }
}
