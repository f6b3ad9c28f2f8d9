//! A capacity that is too large for cells, as a count of *permits* in front of a queue.
//!
//! A push takes one by compare-and-swap, and a pop raises the limit by one. A push that keeps losing
//! draws by fetch-and-add instead, and puts its permit back if that went over the limit.

use crossbeam_utils::CachePadded;
use wcq_sync::raw::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::reached;

/// A larger capacity is never reached, and with this one the limit does not wrap for centuries.
const MOST_PERMITS: u64 = 1 << 62;

/// Pushes write the first cache lines, and pops the last.
#[repr(C)]
pub struct Permits {
    taken: AtomicU64,
    /// A limit that was read earlier, which spares most pushes the pops' cache line.
    known: AtomicU64,
    /// The forced pushes that may have taken a value out, and have yet to put theirs in.
    evictions: AtomicUsize,
    /// The values that those have taken out so far.
    evicted: AtomicU64,
    is_closing: AtomicBool,
    tries: u8,
    capacity: usize,
    /// The capacity, plus the permits that pops have freed.
    limit: CachePadded<AtomicU64>,
}

impl Permits {
    /// A push draws after `tries` lost races.
    pub fn new(capacity: usize, tries: u8) -> Self {
        let first = (capacity as u64).min(MOST_PERMITS);
        Self {
            taken: AtomicU64::new(0),
            known: AtomicU64::new(first),
            evictions: AtomicUsize::new(0),
            evicted: AtomicU64::new(0),
            is_closing: AtomicBool::new(false),
            tries,
            capacity,
            limit: AtomicU64::new(first).into(),
        }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Takes up to `most` permits, and returns how many. None means that all were out at some instant.
    #[inline]
    pub fn take(&self, most: usize) -> usize {
        // Bound: `tries`.
        for _ in 0..self.tries {
            let (taken, mut limit) = (self.taken.load(SeqCst), self.known.load(SeqCst));
            if taken >= limit {
                limit = self.limit.load(SeqCst);
                if taken >= limit {
                    return 0;
                }
                self.known.store(limit, SeqCst);
            }
            let count = (limit - taken).min(most as u64);
            if self.taken.compare_exchange(taken, taken + count, SeqCst, SeqCst).is_ok() {
                return count as usize;
            }
        }
        self.draw().into()
    }

    #[cold]
    fn draw(&self) -> bool {
        reached("permits: drew one");
        if self.is_full() {
            return false;
        }
        let fits = self.taken.fetch_add(1, SeqCst) < self.limit.load(SeqCst);
        if !fits {
            reached("permits: drew one too many");
            self.put_back(1);
        }
        fits
    }

    /// Returns permits that no value has used.
    pub fn put_back(&self, count: usize) {
        self.taken.fetch_sub(count as u64, SeqCst);
    }

    /// Frees the room of values that have been popped.
    #[inline]
    pub fn free(&self, count: usize) {
        self.limit.fetch_add(count as u64, SeqCst);
    }

    /// Counts a pop whose caller keeps its permit.
    pub fn take_over(&self) {
        self.evicted.fetch_add(1, SeqCst);
    }

    /// Whether there was no permit at some instant of the call.
    pub fn is_full(&self) -> bool {
        self.taken.load(SeqCst) >= self.limit.load(SeqCst)
    }

    /// How many pops have freed their room, or kept it.
    pub fn freed(&self) -> u64 {
        self.limit.load(SeqCst) - (self.capacity as u64).min(MOST_PERMITS)
            + self.evicted.load(SeqCst)
    }

    /// Refuses later pushes. Returns whether this was the first call to ask.
    pub fn begin_closing(&self) -> bool {
        !self.is_closing.swap(true, SeqCst)
    }

    #[inline]
    pub fn is_closing(&self) -> bool {
        self.is_closing.load(SeqCst)
    }

    /// Whether an eviction may be under way. None can begin once closing has.
    pub fn is_held_open(&self) -> bool {
        self.evictions.load(SeqCst) != 0
    }

    /// Runs `evict`, unless closing has begun. Until it returns, the queue itself stays open.
    pub fn hold_open<R>(&self, evict: impl FnOnce() -> R) -> Option<R> {
        self.evictions.fetch_add(1, SeqCst);
        let outcome = (!self.is_closing()).then(evict);
        self.evictions.fetch_sub(1, SeqCst);
        outcome
    }
}
