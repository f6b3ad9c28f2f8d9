//! A capacity, as a wait-free count of *permits*. A push takes one, and a pop gives it back.
//!
//! Two counters deal them: how many have been taken, and how many may be. Each moves by
//! compare-and-swap, since a draw that overshot could not be undone without refusing another push.
//! A call that keeps losing *freezes* the limit for good. What is left under it is then drawn by
//! fetch-and-add, where overshooting does no harm, and permits come back through a queue.

use alloc::boxed::Box;
use core::mem::ManuallyDrop;

use crossbeam_utils::CachePadded;
use wcq_sync::raw::atomic::{AtomicU64, Ordering::SeqCst, fence};
use wcq_sync::raw::{Late, reached};

use crate::{Queue, Tuning};

/// From this capacity on, pushes and pops can work far enough apart to gain by lines of their own.
const ROOMY: usize = 16;

/// A larger capacity is never reached, and this one leaves the limit's top bit alone for centuries.
const MOST_PERMITS: u64 = 1 << 62;

/// One reading of the limit.
///
/// ```text
/// | frozen: 1 | the capacity, plus the permits given back: 63 |
/// ```
#[derive(Clone, Copy)]
struct Limit(u64);

impl Limit {
    const FROZEN: u64 = 1 << 63;

    fn is_frozen(self) -> bool {
        self.0 & Self::FROZEN != 0
    }

    fn permits(self) -> u64 {
        self.0 & !Self::FROZEN
    }
}

/// The permits that have come back since the freeze.
#[derive(Default)]
pub struct Returned(ManuallyDrop<Late<Queue<()>>>);

impl Returned {
    #[inline]
    fn get(&self) -> Option<&Queue<()>> {
        self.0.get()
    }
}

/// This keeps the code that drops their queue out of each user's crate.
impl Drop for Returned {
    #[inline(never)]
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        unsafe { ManuallyDrop::drop(&mut self.0) }
    }
}

/// The state of a roomy queue.
pub struct Apart {
    /// The permits taken, and a limit that was read earlier.
    pushes: CachePadded<(AtomicU64, AtomicU64)>,
    limit: CachePadded<AtomicU64>,
    returned: Returned,
    capacity: usize,
}

pub enum Room {
    Tight { tries: u8, capacity: u8, taken: AtomicU64, limit: AtomicU64, returned: Returned },
    Roomy { tries: u8, apart: Box<Apart> },
}

/// Either kind's state.
#[derive(Clone, Copy)]
struct Permits<'a> {
    taken: &'a AtomicU64,
    limit: &'a AtomicU64,
    /// The place for an earlier reading of the limit.
    known: Option<&'a AtomicU64>,
    returned: &'a Returned,
    tries: u8,
}

impl Room {
    /// A call freezes the limit after `tries` lost races.
    #[inline]
    pub fn new(capacity: usize, tries: u8) -> Self {
        let (taken, limit, returned) =
            (AtomicU64::new(0), AtomicU64::new(Self::permits_for(capacity)), Returned::default());
        if !Self::is_roomy(capacity) {
            return Self::Tight { tries, capacity: capacity as u8, taken, limit, returned };
        }
        let pushes = (taken, AtomicU64::new(0)).into();
        Self::Roomy {
            tries,
            apart: Box::new(Apart { pushes, limit: limit.into(), returned, capacity }),
        }
    }

    /// Whether a queue of this capacity has enough room to gain by a pause.
    pub fn is_roomy(capacity: usize) -> bool {
        capacity >= ROOMY
    }

    fn permits_for(capacity: usize) -> u64 {
        (capacity as u64).min(MOST_PERMITS)
    }

    pub fn capacity(&self) -> usize {
        match self {
            Self::Tight { capacity, .. } => usize::from(*capacity),
            Self::Roomy { apart, .. } => apart.capacity,
        }
    }

    #[inline(always)]
    fn permits(&self) -> Permits<'_> {
        match self {
            Self::Tight { tries, taken, limit, returned, .. } => {
                Permits { taken, limit, known: None, returned, tries: *tries }
            }
            Self::Roomy { tries, apart } => {
                let Apart { pushes, limit, returned, .. } = &**apart;
                Permits { taken: &pushes.0, limit, known: Some(&pushes.1), returned, tries: *tries }
            }
        }
    }

    /// Takes a permit, unless there was none at some instant of the call.
    ///
    /// A refusal follows a fence. So whatever the caller wrote before is seen by whoever next makes room.
    #[inline(never)]
    pub fn take(&self) -> bool {
        self.try_take() || {
            fence(SeqCst);
            self.try_take()
        }
    }

    #[inline(always)]
    fn try_take(&self) -> bool {
        let Permits { taken, limit, known, returned, tries } = self.permits();
        // These go first, or they would pile up while a large capacity is being used up.
        if returned.get().is_some() && take_returned(returned) {
            return true;
        }
        // Bound: `tries`.
        for _ in 0..tries {
            let count = taken.load(SeqCst);
            if known.is_none_or(|known| count >= known.load(SeqCst)) {
                let limit = Limit(limit.load(SeqCst));
                if limit.is_frozen() {
                    break;
                } else if count >= limit.permits() {
                    return false;
                }
                if let Some(known) = known {
                    known.store(limit.permits(), SeqCst);
                }
            }
            if taken.compare_exchange(count, count + 1, SeqCst, SeqCst).is_ok() {
                return true;
            }
        }
        let permits = freeze(limit).permits();
        // The look keeps refused pushes from driving the count on without bound.
        taken.load(SeqCst) < permits && taken.fetch_add(1, SeqCst) < permits
            || take_returned(returned)
    }

    #[inline(never)]
    pub fn give_back(&self) {
        let Permits { limit, returned, tries, .. } = self.permits();
        let mut seen = Limit(limit.load(SeqCst));
        // Bound: `tries`.
        for _ in 0..tries {
            if seen.is_frozen() {
                break;
            }
            match limit.compare_exchange(seen.0, seen.0 + 1, SeqCst, SeqCst) {
                Ok(_) => return,
                Err(newer) => seen = Limit(newer),
            }
        }
        freeze(limit);
        put_returned(returned);
    }

    /// Whether there was no permit at some instant of the call.
    pub fn is_full(&self) -> bool {
        let Permits { taken, limit, returned, .. } = self.permits();
        let (count, limit) = (taken.load(SeqCst), Limit(limit.load(SeqCst)));
        count >= limit.permits()
            && (!limit.is_frozen() || returned.get().is_none_or(Queue::is_empty))
    }

    /// How many permits are out. While only pops run beside it, it never reads low.
    pub fn in_use(&self) -> usize {
        let Permits { taken, limit, returned, .. } = self.permits();
        let left = Limit(limit.load(SeqCst)).permits().saturating_sub(taken.load(SeqCst));
        let free = left + returned.get().map_or(0, Queue::len) as u64;
        Self::permits_for(self.capacity()).saturating_sub(free) as usize
    }
}

fn freeze(limit: &AtomicU64) -> Limit {
    if !Limit(limit.load(SeqCst)).is_frozen() {
        reached("room: froze the limit");
        // The result is unused, which makes this one instruction on x86-64.
        limit.fetch_or(Limit::FROZEN, SeqCst);
    }
    Limit(limit.load(SeqCst))
}

#[inline(never)]
fn take_returned(returned: &Returned) -> bool {
    returned.get().and_then(Queue::pop).is_some()
}

#[inline(never)]
fn put_returned(returned: &Returned) {
    returned.0.get_or(|| Queue::with_tuning(Tuning { pauses: false, ..Tuning::DEFAULT })).push(());
}
