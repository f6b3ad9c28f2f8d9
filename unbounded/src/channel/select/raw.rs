//! Internal: what the macros expand to, which may change in any release.

use std::borrow::Cow;
use std::ops::Deref;
use std::ptr;

use wcq_sync::raw::Arc;

use super::finish_send;
use super::operation::{Claim, Operation, abandon_send};
pub use super::run::{Arm, Order};
use super::run::{Goal, run};
pub use crate::channel::blocking::Patience;
use crate::channel::shared::{Outlet, Shared, Typed};
use crate::channel::waiters::LastPending;
use crate::channel::{Receiver, RecvError, SendError, Sender};

/// One use of a macro. It lies in the caller's frame, so that a message is not moved on its way there.
#[derive(Default)]
pub struct Selection<'a> {
    /// The selected arm's.
    channel: Option<&'a Shared>,
    claim: Option<Claim>,
}

// SAFETY: it never uses or drops a message. Only a thread that has an end of the channel can take one.
unsafe impl Send for Selection<'_> {}
// SAFETY: a shared reference to it allows nothing.
unsafe impl Sync for Selection<'_> {}

impl<'a> Selection<'a> {
    /// Selects one of `arms`, and returns its index. If patience runs out, no arm has that index.
    pub fn run(&mut self, arms: &mut [Arm<'a>], order: Order, patience: Patience) -> usize {
        self.channel = None;
        let Some(place) = run(arms, order, Goal::Claim, patience, &mut self.claim) else {
            return usize::MAX;
        };
        if let Operation::Receive(Outlet { channel, .. }) | Operation::Send(channel) =
            arms[place].operation
        {
            self.channel = Some(&channel.shared);
        }
        arms[place].index
    }

    /// The claim on `channel`, which is given out once.
    #[inline]
    fn claim_on<T>(&mut self, channel: &Typed<T>) -> &mut Option<Claim> {
        let is_selected = self.channel.take().is_some_and(|own| ptr::eq(own, &*channel.shared));
        assert!(is_selected, "this end wasn't selected");
        &mut self.claim
    }
}

/// The end of an arm that receives. `C` refers to its channel, or shares it.
pub struct RecvEnd<'a, C> {
    channel: Option<C>,
    last_pending: Option<&'a LastPending>,
}

// SAFETY: it stands for a `&Receiver<T>`.
unsafe impl<T: Send, C: Deref<Target = Typed<T>>> Send for RecvEnd<'_, C> {}

impl<'a, T> RecvEnd<'a, &'a Typed<T>> {
    /// One that borrows `receiver`.
    #[inline]
    pub fn borrowing(receiver: &'a Receiver<T>) -> Self {
        let channel = receiver.channel().map(|channel| &**channel);
        Self { channel, last_pending: channel.map(|channel| receiver.last_pending(channel)) }
    }
}

impl<T> RecvEnd<'_, Arc<Typed<T>>> {
    /// One that keeps the channel alive instead, but not open.
    #[inline]
    pub fn sharing(receiver: &Receiver<T>) -> Self {
        if let Some(outlet) = receiver.outlet() {
            outlet.give_up_pending();
        }
        Self { channel: receiver.channel().cloned(), last_pending: None }
    }
}

impl<T, C: Deref<Target = Typed<T>>> RecvEnd<'_, C> {
    /// Its arm.
    #[inline]
    pub fn arm<'b>(&'b self, index: usize) -> Arm<'b>
    where
        T: 'b,
    {
        let outlet =
            |channel: &'b C| Outlet { channel: channel.erased(), last_pending: self.last_pending };
        Arm { operation: Operation::receive(self.channel.as_ref().map(outlet)), index }
    }

    /// Completes its arm, which has been selected.
    #[inline]
    pub fn go_on(&self, selection: &mut Selection<'_>) -> Received<T> {
        let claim = selection.claim_on(self.channel.as_ref().expect("it was selected"));
        let outcome = match claim {
            // SAFETY: it came from this channel, and its claim is given out once.
            Some(Claim::Message(stash)) => Ok(unsafe { stash.take() }),
            _ => Err(RecvError),
        };
        *claim = None;
        Received(outcome)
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
    pub fn go_on(&self, selection: &mut Selection<'_>) -> Sending<T> {
        Sending(Arc::clone(&self.0), selection.claim_on(&self.0).take())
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
