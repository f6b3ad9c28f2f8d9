//! One place for a sleeper, which any thread can take out without waiting for another.

use std::task::Waker;

use wcq_sync::raw::atomic::{AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::cell::UnsafeCell;
use wcq_sync::raw::{Site, about_to};

use crate::channel::party::Member;

/// What a seat holds.
pub enum Sleeper {
    /// A call that waits on this channel alone.
    Lone(Waker),
    Selecting(Member),
}

/// Whether a woken sleeper can be counted on either to look or to leave.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trust {
    /// It can, so waking it is enough.
    Sure,
    /// It may never do either, so another is woken as well.
    Doubtful,
}

/// Two of the four phases that a seat goes through. After each, one thread has the sleeper to itself.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Free = 0,
    Armed = 2,
}

/// A count of a seat's changes of phase, which tells one stay in it from all others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stay(u64);

/// One reading of a seat.
///
/// ```text
/// | doubtful: 1 | changes of phase: 63 |
/// ```
#[derive(Clone, Copy)]
struct State(u64);

impl State {
    const DOUBTFUL: u64 = 1 << 63;

    fn stay(self) -> Stay {
        Stay(self.0 & !Self::DOUBTFUL)
    }

    fn is(self, phase: Phase) -> bool {
        self.0 % 4 == phase as u64
    }

    fn trust(self) -> Trust {
        if self.0 & Self::DOUBTFUL == 0 { Trust::Sure } else { Trust::Doubtful }
    }

    fn after(self, phases: u64, trust: Trust) -> Self {
        Self((self.stay().0 + phases) | if trust == Trust::Sure { 0 } else { Self::DOUBTFUL })
    }
}

#[derive(Default)]
pub struct Seat {
    state: AtomicU64,
    sleeper: UnsafeCell<Option<Sleeper>>,
}

// SAFETY: the state gives the sleeper to one thread at a time.
unsafe impl Sync for Seat {}

impl Seat {
    #[inline]
    fn state(&self) -> State {
        State(self.state.load(SeqCst))
    }

    /// Goes on to the next phase, in which the caller has the sleeper. On failure, returns the state.
    #[inline]
    fn begin(&self, from: State) -> Result<(), State> {
        self.state
            .compare_exchange(from.0, from.after(1, Trust::Sure).0, SeqCst, SeqCst)
            .map(drop)
            .map_err(State)
    }

    /// Puts `sleeper` in, or returns it if the seat is not free.
    #[inline]
    pub fn arm(&self, sleeper: Sleeper, trust: Trust) -> Result<Stay, Sleeper> {
        let free = self.state();
        if !free.is(Phase::Free) || self.begin(free).is_err() {
            return Err(sleeper);
        }
        // SAFETY: this thread is filling the seat, which has no sleeper.
        self.sleeper.with_mut(|place| unsafe { place.write(Some(sleeper)) });
        let armed = free.after(2, trust);
        self.state.store(armed.0, SeqCst);
        Ok(armed.stay())
    }

    /// Not zero if the seat is armed or being emptied. It is a number so that a send can test it
    /// together with the line's.
    #[inline]
    pub fn occupancy(&self) -> usize {
        self.state().0 as usize & Phase::Armed as usize
    }

    /// The stay that is armed now, if any is, and how far it is trusted.
    #[inline]
    pub fn armed(&self) -> Option<(Stay, Trust)> {
        let state = self.state();
        state.is(Phase::Armed).then(|| (state.stay(), state.trust()))
    }

    /// Ends a stay that [`Self::armed`] gave and frees the seat, unless another thread was first.
    #[inline]
    pub fn disarm(&self, (stay, trust): (Stay, Trust)) -> Option<(Sleeper, Trust)> {
        let mut armed = State(stay.0).after(0, trust);
        about_to(Site::Disarm);
        // Bound: two tries, as a stay comes to be doubted only once.
        while let Err(newer) = self.begin(armed) {
            armed = Some(newer).filter(|newer| newer.stay() == stay)?;
        }
        // SAFETY: this thread is emptying the seat.
        let sleeper = self.sleeper.with_mut(|place| unsafe { (*place).take() });
        self.state.store(armed.after(2, Trust::Sure).0, SeqCst);
        Some((sleeper?, armed.trust()))
    }

    /// Makes any present stay [`Trust::Doubtful`]. If that is not the one meant, it costs a spare wake-up.
    pub fn doubt(&self) {
        let state = self.state();
        if state.is(Phase::Armed) {
            // A failure means that the stay has ended, or is doubted already.
            let _ = self.state.compare_exchange(
                state.0,
                state.after(0, Trust::Doubtful).0,
                SeqCst,
                SeqCst,
            );
        }
    }
}
