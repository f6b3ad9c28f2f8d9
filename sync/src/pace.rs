//! Bounded pauses that keep threads from trading cache lines on every call.
//!
//! No pause waits for anything, and none is taken while a call holds a ticket.

use core::cell::Cell;

use crate::facade::spin_loop;

/// The most spin hints that one call spends on pausing.
pub const MAX_PAUSE: u32 = 128;

/// The pause of a consumer that has caught up with its producer.
const DRY_PAUSE: u32 = 64;

/// After a dry pause that gained nothing, the most dry spells to let pass before the next.
const MAX_DRY_SKIP: u16 = 1024;

/// One thread's recent history on one queue, which decides when it pauses.
#[derive(Debug, Default)]
pub struct Pacer {
    /// The tally of calls at the last collision.
    last_collision: Cell<u32>,
    /// The length of the last pause after a collision.
    pause: Cell<u32>,
    /// The tally of pops at the last dry spell.
    last_dry: Cell<u32>,
    dry_skip: Cell<u16>,
    dry_skip_left: Cell<u16>,
}

impl Pacer {
    /// Pauses if collisions are coming close together. `calls` counts the thread's calls so far.
    #[cold]
    pub fn collided(&self, calls: u32) {
        let gap = calls.wrapping_sub(self.last_collision.replace(calls));
        let pause = if gap <= 8 { MAX_PAUSE } else { 0 };
        self.pause.set(pause);
        spin(pause);
    }

    /// Whether a pop has succeeded since the last dry spell. `pops` counts the thread's pops.
    #[inline(always)]
    pub fn just_ran_dry(&self, pops: u32) -> bool {
        self.last_dry.get() != pops
    }

    /// Lets a producer get ahead, unless that has lately been in vain. `gained` says if it did.
    ///
    /// Returns whether it paused.
    #[cold]
    pub fn ran_dry(&self, pops: u32, may_pause: bool, gained: impl FnOnce() -> bool) -> bool {
        if self.last_dry.replace(pops) == pops || !may_pause {
            return false;
        }
        if let Some(left) = self.dry_skip_left.get().checked_sub(1) {
            self.dry_skip_left.set(left);
            return false;
        }
        spin(DRY_PAUSE);
        let skip = if gained() { 0 } else { (self.dry_skip.get() * 2 + 1).min(MAX_DRY_SKIP) };
        self.dry_skip.set(skip);
        self.dry_skip_left.set(skip);
        true
    }
}

fn spin(hints: u32) {
    // Bound: `MAX_PAUSE`.
    for _ in 0..hints {
        spin_loop();
    }
}
