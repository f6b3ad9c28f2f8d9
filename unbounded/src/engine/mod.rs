//! Rings and list, joined. The engine moves values by pointer, and never runs or drops one.
//!
//! `fast` works on the segments that a thread protected in an earlier call. Whatever it cannot
//! settle in one try goes to `general`, which goes through the list.

mod call;
mod fast;
mod general;
mod pool;
mod reserve;
mod segment;
mod tuning;

use wcq_sync::raw::{MAX_THREADS, OutOfMemory, Records, Side, Tally};
use wcq_turnlist::raw::{End, List, Node, Successor};

use self::call::{Call, Local, Record};
use self::pool::Pool;
use self::reserve::Reserve;
pub use self::reserve::Shortfall;
use self::segment::{Block, Segment};
pub use self::tuning::Tuning;

/// The outcome of a pop into a place.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Found {
    /// The place now holds the oldest value.
    Value,
    Empty,
    Closed,
}

pub struct Engine<T> {
    records: Records<Record<T>, Local<T>>,
    list: List<Segment<T>>,
    pool: Pool<T>,
    reserve: Reserve,
    tuning: Tuning,
}

impl<T> Engine<T> {
    wcq_sync::const_unless_loom! {
        pub fn new(tuning: Tuning) -> Self {
            Self {
                records: Records::new(MAX_THREADS),
                list: List::new(tuning.list),
                pool: Pool::new(),
                reserve: Reserve::new(),
                tuning,
            }
        }
    }

    pub fn len(&self) -> usize {
        Tally::len(self.records.peers())
    }

    pub fn is_empty(&self) -> bool {
        let is_empty = |head: &Segment<T>| match head.ring.queued().confirm_empty() {
            None => false,
            Some(wcq_ring::raw::Popped::Last) => {
                matches!(head.links().successor(), Successor::Closed)
            }
            Some(_) => true,
        };
        // If Head moves during the call, a last entry was being handed out.
        !self.list.is_started() || self.with_head(is_empty).unwrap_or(false)
    }

    /// Roughly how many values there are, or any number from `enough` up if there are that many.
    #[cfg(feature = "injector")]
    pub fn backlog_up_to(&self, enough: usize) -> usize {
        let at_head = |head: &Segment<T>| {
            let backlog = head.ring.queued().backlog_up_to(enough);
            let is_last = || !matches!(head.links().successor(), Successor::Node(_));
            (backlog >= enough || is_last()).then_some(backlog)
        };
        if !self.list.is_started() {
            return 0;
        }
        self.with_head(at_head).flatten().unwrap_or_else(|| self.len())
    }

    /// Whether a close has begun.
    #[cfg(feature = "std")]
    pub fn is_closing(&self) -> bool {
        self.list.is_closing()
    }

    /// Looks at the segment at Head, unless Head moves just then.
    fn with_head<R>(&self, look: impl FnOnce(&Segment<T>) -> R) -> Option<R> {
        let lease = self.records.enter(Side::Consumer);
        let head = self.list.protect(End::Head, &self.begin(&lease, ()))?;
        // SAFETY: protected.
        Some(look(unsafe { head.as_ref() }))
    }

    pub fn close(&self) -> Result<bool, OutOfMemory> {
        let lease = self.records.try_enter()?;
        let call = self.begin(&lease, ());
        self.start(&call)?;
        Ok(self.list.close(&call))
    }

    /// Does all that a thread's first call does, and provides for one call that interrupts it.
    pub fn prepare(&self) -> Result<(), OutOfMemory> {
        let lease = self.records.prepare()?;
        self.top_up()?;
        self.start(&self.begin(&lease, ()))
    }

    /// Prepares this thread, and provides for a backlog of this many values.
    pub fn reserve(&self, backlog: usize) -> Result<(), Shortfall> {
        let lease = self.records.prepare()?;
        self.reserve.raise(backlog, &self.pool, self.records.peers().count(), &self.tuning)?;
        self.top_up()?;
        Ok(self.start(&self.begin(&lease, ()))?)
    }

    /// Fills the pool with room for this many values, until [`Self::shrink`]. One thread calls it.
    #[cfg(feature = "std")]
    pub fn keep_room_for(&self, values: usize) -> Result<(), OutOfMemory> {
        let order = Segment::<T>::order_for(usize::MAX, &self.tuning);
        self.pool.keep(values.div_ceil(order.slots() as usize), order)
    }

    pub fn shrink(&self) {
        self.reserve.end(&self.pool);
    }

    /// Begins a call on the general path. A record's first one adds its share to the reserve.
    ///
    /// A nested call keeps out of the allocator unless it has just been there. A record that it
    /// finds ready was counted by the call that made it.
    #[inline]
    fn begin<'a, Op>(&'a self, lease: &'a call::Lease<'a, T>, op: Op) -> Call<'a, T, Op> {
        if !lease.local().provided_for.get() && (!lease.is_nested() || lease.is_new_spare()) {
            lease.local().provided_for.set(self.top_up().is_ok());
        }
        Call { engine: self, lease, op }
    }

    #[cold]
    fn top_up(&self) -> Result<(), OutOfMemory> {
        self.reserve.top_up(&self.pool, self.records.peers().count(), &self.tuning)
    }
}

impl<T> Drop for Engine<T> {
    fn drop(&mut self) {
        // SAFETY: no call is in flight, and each segment is given up once.
        unsafe { self.list.dismantle(self.records.peers(), |node| drop(Block::reclaim(node.0))) }
    }
}
