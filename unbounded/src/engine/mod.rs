//! The large form: rings and list, joined. It moves values by pointer, and never runs or drops one.
//!
//! `fast` works on the segments that a thread protected in an earlier call. Whatever it cannot
//! settle in one try goes to `general`, which goes through the list. `crowd` is the fast path
//! for many threads, `census` says when to use it, and `weight` is what lets go of memory.

mod call;
mod census;
mod crowd;
mod fast;
mod general;
mod pool;
mod reserve;
mod segment;
mod trickle;
mod tuning;
mod weight;

use wcq_ring::raw::{Order, Tuning as RingTuning};
use wcq_sync::raw::atomic::{AtomicBool, Ordering::SeqCst};
use wcq_sync::raw::{Counted, Guest, MAX_THREADS, OutOfMemory, Records, Tally};
use wcq_turnlist::raw::{Links, List};

pub use self::call::{Hold, Local, Record};
use self::census::Census;
pub use self::crowd::try_push_aside;
#[cfg(feature = "injector")]
pub use self::fast::try_backlog;
pub use self::fast::{
    Pauses, may_be_empty, try_is_empty, try_pop, try_pop_some, try_push, try_push_some, try_refill,
};
use self::pool::Pool;
use self::reserve::Reserve;
pub use self::reserve::Shortfall;
use self::segment::{Block, Segment};
pub use self::tuning::{Crowding, Tuning};
use crate::form::Core;

/// The slots of a first segment: 128, or as many as hold 2 KiB of values.
fn first_slots<T>() -> usize {
    (2048 / size_of::<T>().max(1)).min(128)
}

/// The ticket limit of a first segment, after which a busy queue moves on to a larger one.
const FIRST_TICKETS: u32 = 1024;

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
    records: Records<Self>,
    list: List<Segment<T>>,
    pool: Pool<T>,
    reserve: Reserve,
    census: Census,
    tuning: Tuning,
    /// Whether a reserve or a prepared thread counts on the engine, and on its records and leases.
    is_pinned: AtomicBool,
    /// Whether a close has been finished.
    is_closed: AtomicBool,
    core: Counted<Core<T>>,
}

impl<T> Engine<T> {
    /// An engine with one empty segment. It must be ended or dismantled before it is dropped.
    pub fn allocate(core: Counted<Core<T>>, tuning: &Tuning) -> Result<Counted<Self>, OutOfMemory> {
        let max_slots = Segment::<T>::order_for(usize::MAX, tuning).slots();
        let tuning = &Tuning { max_slots, ..*tuning };
        let slots = tuning.first_slots.map_or(first_slots::<T>(), |slots| slots as usize);
        let block = Block::allocate(Order::holding(slots.min(max_slots as usize)))?;
        let engine = Counted::try_new(Self {
            records: Records::try_new(MAX_THREADS)?,
            list: List::new(tuning.list),
            pool: Pool::new(),
            reserve: Reserve::new(),
            census: Census::default(),
            tuning: *tuning,
            is_pinned: AtomicBool::new(false),
            is_closed: AtomicBool::new(false),
            core,
        })?;
        let ring =
            RingTuning { ticket_limit: tuning.ring.ticket_limit.min(FIRST_TICKETS), ..tuning.ring };
        // SAFETY: a new segment has an empty ring, and nobody else has the engine.
        unsafe { engine.list.start(block.build(Links::first(), &Tuning { ring, ..*tuning })) };
        Ok(engine)
    }

    #[inline(always)]
    pub fn records(&self) -> &Records<Self> {
        &self.records
    }

    pub fn core(&self) -> &Counted<Core<T>> {
        &self.core
    }

    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    pub fn is_pinned(&self) -> bool {
        self.is_pinned.load(SeqCst)
    }

    pub fn set_pinned(&self, is_pinned: bool) {
        self.is_pinned.store(is_pinned, SeqCst);
    }

    #[inline(always)]
    pub fn len(&self, guest: &Guest<'_>) -> usize {
        Tally::len(self.records.peers(guest))
    }

    /// Provides for a backlog of this many values, or for none, and for every record.
    pub fn reserve(&self, hold: &Hold<'_, T>, backlog: usize) -> Result<(), Shortfall> {
        self.reserve.raise(backlog, &self.pool, hold.caller().peers().count(), &self.tuning)?;
        Ok(self.top_up(hold)?)
    }

    /// Fills the pool with room for this many values, until [`Self::shrink`]. One thread calls it.
    #[cfg(feature = "std")]
    pub fn keep_room_for(&self, values: usize) -> Result<(), OutOfMemory> {
        let order = Segment::<T>::order_for(usize::MAX, &self.tuning);
        self.pool.keep(values.div_ceil(order.slots() as usize), order)
    }

    pub fn shrink(&self) {
        self.set_pinned(false);
        self.reserve.end(&self.pool);
    }

    /// On a record's first call, adds its share to the reserve.
    ///
    /// A nested call keeps out of the allocator unless it has just been there, for a new record. A
    /// record that it finds ready was counted by the call that made it.
    #[inline]
    pub fn provide_for(&self, hold: &Hold<'_, T>, is_new: bool) {
        if !hold.local().provided_for.get() && (!hold.is_nested() || is_new) {
            hold.local().provided_for.set(self.top_up(hold).is_ok());
        }
    }

    #[cold]
    fn top_up(&self, hold: &Hold<'_, T>) -> Result<(), OutOfMemory> {
        self.reserve.top_up(&self.pool, hold.caller().peers().count(), &self.tuning)
    }
}
