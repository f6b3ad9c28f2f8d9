//! The wCQ ring of indices.
//!
//! A ring for `n` indices has `2n` entries, or `n` if it ends. A push draws a ticket from Tail and a
//! pop from Head, and equal tickets meet at one entry. `meet` is what each does there, `empty` is how a pop knows
//! that there is nothing for it, and `fast` is the common case laid out for inlining. `slow` is the
//! same protocol run by many threads for one, `line` decides whose request they work for, and
//! `batch` draws many tickets at once.

mod batch;
mod empty;
mod fast;
#[cfg(wcq_sim)]
mod leap;
mod line;
mod meet;
mod slow;

use core::alloc::Layout;
use core::ptr::NonNull;

use crossbeam_utils::CachePadded;
use wcq_sync::raw::{Caller, Pacer, PauseMark, Peers, reached};

use self::batch::Batches;
pub use self::batch::MAX_BATCH;
pub use self::empty::Lull;
pub use self::fast::{Dry, Front, Peek, PopTicket, PushTicket, Shortage, Try};
use self::line::Line;
use self::meet::Probe;
use crate::entry::{Entries, Index, State};
use crate::request::{Request, Tag};
use crate::ticket::{Count, Counter, HighWater, Span, Ticket};

/// A ring's settings. Tests change them to force the slow paths.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// How many tickets a call tries alone before it asks for help.
    pub patience: u32,
    /// How many rounds for each record a call spends on others' requests before it joins their
    /// line. With `None` it ignores them, and they can starve.
    pub goodwill: Option<u8>,
    /// How many tickets a ring that ends accepts pushes for; at most the default.
    pub ticket_limit: u32,
    /// Whether consecutive tickets are spread over cache lines: the paper's `Cache_Remap`.
    pub cache_remap: bool,
    /// Whether the ring starts out [crowded](Ring::is_crowded).
    pub is_crowded: bool,
}

impl Tuning {
    /// What the queues ship with.
    pub const DEFAULT: Self = Self {
        patience: 16,
        goodwill: Some(8),
        ticket_limit: 1 << 19,
        cache_remap: false,
        is_crowded: false,
    };
}

/// The outcome of a push.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pushed {
    /// The index is in the ring.
    Inserted,
    /// The ring is finalized or spent, or has reached its ticket limit.
    Closed,
}

/// The outcome of a pop.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Popped {
    /// The oldest index.
    Value(Index),
    /// The ring was empty and not finalized.
    Empty,
    /// The ring is finalized and used up. Only its last entry is left, which the turn hands out.
    Last,
}

/// A wait-free FIFO of indices, for any number of threads.
///
/// No more indices than its capacity may be in it or on their way in. All calls on a
/// ring must come from one set of records. Breaking either rule loses or repeats indices.
#[repr(C)]
pub struct Ring<S: Span> {
    head: CachePadded<Counter<S>>,
    tail: CachePadded<Counter<S>>,
    /// What contended calls write beside the counters.
    beside: CachePadded<(Batches, PauseMark)>,
    // All that the fast paths read lies on the cache line that starts here.
    entries: Entries<S>,
    /// The first ticket that no push may use, in a ring that ends.
    limit: Ticket<S>,
    /// The latest ticket whose pop passed an entry still occupied from an earlier lap. No push
    /// fills a ticket up to this one. It takes the place of the paper's `IsSafe` bits.
    lapped: HighWater<S>,
    line: Line,
    patience: u32,
    tag: Tag,
}

// SAFETY: the entries are atomics that belong to this ring alone.
unsafe impl<S: Span> Send for Ring<S> {}
// SAFETY: as above.
unsafe impl<S: Span> Sync for Ring<S> {}

impl<S: Span> Ring<S> {
    /// How many records a ring can serve.
    pub const MAX_RECORDS: u64 = Count::<S>::MAX_RECORDS;

    /// The memory that a ring for `capacity` indices needs, unless that is too much.
    #[inline]
    pub fn layout(capacity: u32) -> Option<Layout> {
        Layout::array::<S::Cell>(Self::lap(capacity)? as usize).ok()
    }

    #[inline]
    fn lap(capacity: u32) -> Option<u32> {
        capacity.checked_next_power_of_two()?.checked_mul(S::ENTRIES_PER_INDEX)
    }

    /// An empty ring for `capacity` indices, each below `capacity`.
    ///
    /// Its first ticket is `start`, plus one lap. A ring that ends starts at zero.
    ///
    /// # Safety
    /// `storage` fits [`Self::layout`], outlives the ring and is used by it alone.
    pub unsafe fn new(
        storage: NonNull<u8>,
        capacity: u32,
        start: u64,
        tag: Tag,
        tuning: &Tuning,
    ) -> Self {
        assert!(tuning.ticket_limit <= Tuning::DEFAULT.ticket_limit);
        let lap = Self::lap(capacity).expect("the capacity has a layout");
        let first = Ticket::new(start).plus(lap.into());
        // SAFETY: the caller's promise.
        let entries = unsafe { Entries::new(storage.cast(), lap, first, tuning.cache_remap) };
        Self {
            head: CachePadded::new(Counter::new(first)),
            tail: CachePadded::new(Counter::new(first)),
            beside: CachePadded::default(),
            lapped: HighWater::new(first.minus(1)),
            entries,
            limit: first.plus(tuning.ticket_limit.into()),
            line: Line::new(tuning),
            patience: tuning.patience,
            tag,
        }
    }

    /// Appends `index`.
    pub fn push<R: AsRef<Request>>(&self, index: Index, caller: Caller<'_, R>) -> Pushed {
        let mut goodwill = None;
        // Bound: `patience` tickets; the caller then asks for help.
        for _ in 0..self.patience {
            // Looking first keeps refused pushes from driving Tail on without bound.
            if !self.takes_pushes() {
                return Pushed::Closed;
            }
            if !self.clear_the_line(&mut goodwill, caller.peers()) {
                break;
            }
            if self.push_at(self.tail.draw(), index) {
                return Pushed::Inserted;
            }
        }
        self.push_slow(index, caller)
    }

    /// Removes the oldest index. It writes nothing when it finds the ring empty at first sight.
    pub fn pop<R: AsRef<Request>>(&self, caller: Caller<'_, R>) -> Popped {
        let mut goodwill = None;
        let may_draw = || self.clear_the_line(&mut goodwill, caller.peers());
        self.pop_alone(caller.peers(), may_draw).unwrap_or_else(|| {
            let outcome = self.pop_slow(caller);
            caller.record().as_ref().clear();
            outcome
        })
    }

    /// As [`Self::pop`], but it gives up where that would serve the line or join it.
    pub fn pop_or_give_up<R: AsRef<Request>>(&self, peers: &Peers<R>) -> Option<Popped> {
        self.pop_alone(peers, || !self.line.is_open())
    }

    fn pop_alone<R: AsRef<Request>>(
        &self,
        peers: &Peers<R>,
        mut may_draw: impl FnMut() -> bool,
    ) -> Option<Popped> {
        if let Some(outcome) = self.peek_empty() {
            return Some(outcome);
        }
        // Bound: `patience` tickets.
        for _ in (0..self.patience).take_while(|_| may_draw()) {
            match self.probe(self.head.draw().ticket(), peers) {
                Probe::Found(entry) => return Some(Popped::Value(entry.take())),
                Probe::Empty => return Some(Popped::Empty),
                Probe::Last => return Some(Popped::Last),
                Probe::Missed => reached("ring: a pop missed its entry"),
            }
        }
        None
    }

    /// Refuses all later pushes.
    pub fn finalize(&self) {
        self.tail.finalize();
    }

    /// Roughly how many indices the ring holds, or `enough` if it plainly holds that many.
    pub fn backlog_up_to(&self, enough: usize) -> usize {
        let head = self.head.load().ticket();
        // This spares a look at Tail, which is the producers' cache line.
        if self.entries.read(head.plus(enough as u64)).is_own(State::Filled) {
            return enough;
        }
        let capacity = self.entries.lap() / u64::from(S::ENTRIES_PER_INDEX);
        head.until(self.tail.load().ticket()).min(capacity) as usize
    }

    /// A count, wrapping, of the tickets that both counters have dealt.
    pub fn traffic(&self) -> u32 {
        (self.head.load().ticket().number() + self.tail.load().ticket().number()) as u32
    }

    /// Perhaps pauses after a collision here. Each ticket dealt counts as `weight` calls.
    #[inline]
    pub fn make_way(&self, pacer: &Pacer, weight: u32) {
        pacer.collided(&self.beside.1, || self.traffic().wrapping_mul(weight));
    }

    /// Gets the entries of the next `count` pushes ready.
    pub(crate) fn prefetch_pushes(&self, count: u32) {
        self.entries.prefetch_after(self.tail.load().ticket(), count);
    }

    /// Gets the entries of the next `count` pops ready.
    pub(crate) fn prefetch_pops(&self, count: u32) {
        self.entries.prefetch_after(self.head.load().ticket(), count);
    }

    /// How many tickets Tail has dealt, in a ring that ends.
    pub fn tickets_drawn(&self) -> u64 {
        self.tail.load().ticket().number() - self.entries.lap()
    }

    /// How many Head has dealt.
    pub fn pops_drawn(&self) -> u64 {
        self.head.load().ticket().number() - self.entries.lap()
    }

    /// Whether its user takes it to be crowded. The inlined paths then decline.
    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.line.is_crowded()
    }

    /// Changes that.
    pub fn set_crowded(&self, is_crowded: bool) {
        self.line.set_crowded(is_crowded);
    }

    /// Whether consecutive tickets are spread over cache lines.
    pub fn is_remapped(&self) -> bool {
        self.entries.is_remapped()
    }

    /// Makes a ring that ends refuse pushes, as if it were full.
    pub fn spend(&self) {
        if self.takes_pushes() {
            self.tail.spend();
        }
    }

    /// Whether it is neither finalized nor spent, and is within its ticket limit.
    pub(crate) fn takes_pushes(&self) -> bool {
        !self.refuses(self.tail.load())
    }

    /// Whether any pop has drawn a ticket, in a ring that ends. Until then, a push misses its entry
    /// only if a whole lap of tickets came before its own.
    pub fn has_had_pops(&self) -> bool {
        self.pops_drawn() > 0
    }

    /// Whether a push must not use the ticket that `tail` shows.
    #[inline(always)]
    fn refuses(&self, tail: Count<S>) -> bool {
        S::ENDS && !tail.is_open_before(self.limit)
    }
}
