//! Internal: what the macros expand to, which may change in any release.

use std::time::{Duration, Instant};

use wcq_sync::raw::Arc;

use super::SelectedOperation;
use super::operation::{Claim, abandon_send, complete_send};
pub use super::run::{Arm, Order, Patience};
use super::run::{Claiming, run};
use crate::channel::shared::Shared;
use crate::channel::{Receiver, RecvError, SendError, Sender};

/// An arm that receives.
#[inline]
pub fn recv<T>(receiver: &Receiver<T>, index: usize) -> Arm<'_> {
    Arm { operation: receiver, index }
}

/// An arm that sends.
#[inline]
pub fn send<T>(sender: &Sender<T>, index: usize) -> Arm<'_> {
    Arm { operation: sender, index }
}

/// Patience for so long. A time too long for the clock never ends.
pub fn patience_for(timeout: Duration) -> Patience {
    Patience::Until(Instant::now().checked_add(timeout))
}

/// Selects one of `arms`, unless its patience runs out.
pub fn select<'a>(
    arms: &mut [Arm<'a>],
    order: Order,
    patience: Patience,
) -> Option<SelectedOperation<'a>> {
    run::<Claiming>(arms, order, patience)
        .map(|(arm, claim)| SelectedOperation { arm, claim: Some(claim) })
}

/// A selected send that borrows nothing, so that the code which makes its message is free to use
/// whatever holds the ends.
pub struct Sending<T>(Arc<Shared<T>>, Option<Claim>);

impl<T> Sending<T> {
    /// Goes on with a selected send.
    #[inline]
    pub fn new(selected: SelectedOperation<'_>, sender: &Sender<T>) -> Self {
        Self(sender.shared().clone(), Some(selected.complete(sender, "sender")))
    }

    /// Completes it.
    #[inline]
    pub fn finish(mut self, message: T) -> Result<(), SendError<T>> {
        complete_send(&self.0, self.1.take().expect("it is completed once"), message)
    }
}

impl<T> Drop for Sending<T> {
    #[inline]
    fn drop(&mut self) {
        self.1.take().into_iter().for_each(|claim| abandon_send(&self.0, claim));
    }
}

/// A selected receive, in the same form.
pub struct Receiving<T>(Result<T, RecvError>);

impl<T> Receiving<T> {
    /// Completes a selected receive.
    #[inline]
    pub fn new(selected: SelectedOperation<'_>, receiver: &Receiver<T>) -> Self {
        Self(selected.recv(receiver))
    }

    /// Its outcome.
    #[inline]
    pub fn finish(self) -> Result<T, RecvError> {
        self.0
    }
}
