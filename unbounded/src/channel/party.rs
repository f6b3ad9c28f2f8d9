//! One thread's wait on any number of channels, which only one of them can end.

use std::sync::Arc;
use std::task::Waker;

use wcq_sync::raw::atomic::{AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{Parker, reached};

const WAITING: usize = usize::MAX;
const WITHDRAWN: usize = usize::MAX - 1;

pub struct Party {
    /// The arm that has *taken* it, or one of the two constants.
    taker: AtomicUsize,
    waker: Waker,
}

impl Party {
    pub fn new(parker: &Parker) -> Arc<Self> {
        Arc::new(Self { taker: AtomicUsize::new(WAITING), waker: parker.waker() })
    }

    pub fn member(self: &Arc<Self>, arm: usize) -> Member {
        Member { party: self.clone(), arm }
    }

    pub fn is_taken(&self) -> bool {
        self.taker.load(SeqCst) != WAITING
    }

    /// Ends the wait for the sake of `arm`. Returns whether this call did.
    pub fn take(&self, arm: usize) -> bool {
        self.taker.compare_exchange(WAITING, arm, SeqCst, SeqCst).is_ok()
    }

    /// Ends the wait, and returns the arm that had taken it, if one had.
    pub fn withdraw(&self) -> Option<usize> {
        self.taker.compare_exchange(WAITING, WITHDRAWN, SeqCst, SeqCst).err()
    }
}

/// A party, as the channel of one of its arms knows it.
pub struct Member {
    party: Arc<Party>,
    arm: usize,
}

impl Member {
    pub fn party(&self) -> &Party {
        &self.party
    }

    /// Ends the party's wait, after which the caller must [`wake`](Self::wake) it. Returns whether
    /// this call did.
    pub fn take(&self) -> bool {
        self.party.take(self.arm)
    }

    pub fn wake(&self) {
        self.party.waker.wake_by_ref();
    }

    /// Does both. If it returns true, the party will try this arm before any other.
    pub fn take_and_wake(&self) -> bool {
        let is_first = self.take();
        if is_first {
            self.wake();
        } else {
            reached("party: another arm had taken it");
        }
        is_first
    }
}
