//! Whether a record is free, and how far a tidier has got with it.

use crate::facade::atomic::AtomicU8;
use crate::facade::atomic::Ordering::{Release, SeqCst};

/// A borrower can take a record in any state but `Taken`, so a tidier does not hide free ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Borrowed, leased, a standby, or being swept.
    Taken,
    /// Free, and it may still protect something.
    Used,
    /// Free, and swept since it was last used.
    Clean,
    /// The same, and left out of a tidier's new list.
    Doomed,
}

pub(super) struct AtomicState(AtomicU8);

impl AtomicState {
    pub fn new(state: State) -> Self {
        Self(AtomicU8::new(state as u8))
    }

    #[inline]
    pub fn is(&self, state: State) -> bool {
        self.0.load(SeqCst) == state as u8
    }

    #[inline]
    pub fn try_take(&self) -> bool {
        !self.is(State::Taken) && self.0.swap(State::Taken as u8, SeqCst) != State::Taken as u8
    }

    pub fn try_change(&self, from: State, to: State) -> bool {
        self.is(from) && self.0.compare_exchange(from as u8, to as u8, SeqCst, SeqCst).is_ok()
    }

    /// Makes a record that the caller has taken free.
    #[inline(always)]
    pub fn give_back(&self, state: State) {
        // Ordering: pairs with the change of state by whoever takes or dooms the record next, who gets
        // its private part. There is no other handshake: a call that sees it taken looks further.
        self.0.store(state as u8, Release);
    }
}
