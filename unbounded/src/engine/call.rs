//! A thread's record, and one call's view of the rings as the list asks for it.

use core::cell::Cell;
use core::ptr::NonNull;

use wcq_hazard::raw::Garbage;
use wcq_ring::raw::{self as ring, Consumer, Index, Lull, Producer, Request};
use wcq_sync::raw::{self as sync, Caller, OutOfMemory, Pacer, RecordId, Tally};
use wcq_turnlist::raw::{Desk, End, Links, Pop, Push, RingPop, Rings};

use super::Engine;
use super::pool::Upkeep;
use super::segment::{Block, Segment};

/// The part of a thread record that other threads read.
pub struct Record<T> {
    pub tally: Tally,
    request: Request,
    desk: Desk<Segment<T>>,
}

impl<T> Default for Record<T> {
    fn default() -> Self {
        Self { tally: Tally::default(), request: Request::default(), desk: Desk::default() }
    }
}

impl<T> AsRef<Tally> for Record<T> {
    fn as_ref(&self) -> &Tally {
        &self.tally
    }
}

impl<T> AsRef<Request> for Record<T> {
    fn as_ref(&self) -> &Request {
        &self.request
    }
}

impl<T> AsRef<Desk<Segment<T>>> for Record<T> {
    fn as_ref(&self) -> &Desk<Segment<T>> {
        &self.desk
    }
}

/// The part of a thread record that lets the fast paths leave the list alone.
///
/// A segment that has been linked past refuses pushes and has no value for a pop ahead of its turn,
/// so working on a stale one is safe: the call just goes on to the general path.
pub struct Local<T> {
    /// The segment that `producer` has its run in. It is protected while the run is not empty.
    pub tail: Cell<NonNull<Segment<T>>>,
    pub producer: Producer,
    /// The protected segment that `consumer` counts for.
    pub head: Cell<Option<NonNull<Segment<T>>>>,
    pub consumer: Consumer,
    /// Set from when a pop finds `head` empty until one finds a value at its front.
    pub lull: Cell<Option<Lull>>,
    pub pacer: Pacer,
    /// Whether the reserve has been topped up for this record.
    pub provided_for: Cell<bool>,
}

impl<T> Default for Local<T> {
    fn default() -> Self {
        Self {
            tail: Cell::new(NonNull::dangling()),
            producer: Producer::default(),
            head: Cell::new(None),
            consumer: Consumer::default(),
            lull: Cell::new(None),
            pacer: Pacer::default(),
            provided_for: Cell::new(false),
        }
    }
}

pub type Lease<'a, T> = sync::Lease<'a, Record<T>, Local<T>>;

/// One call on the general path. `op` is what a push adds to it.
pub struct Call<'a, T, Op = ()> {
    pub engine: &'a Engine<T>,
    pub lease: &'a Lease<'a, T>,
    pub op: Op,
}

/// The values that a push has ready.
pub struct Values<T> {
    pub first: *const T,
    pub count: usize,
    /// How many a ring took. A push that links takes one.
    pub pushed: Cell<usize>,
}

impl<T, Op> Call<'_, T, Op> {
    pub fn upkeep(&self) -> Upkeep {
        if self.lease.is_nested() { Upkeep::Avoided } else { Upkeep::Allowed }
    }
}

// SAFETY: all calls come from the engine's records, and a wCQ ring is wait-free and linearizable.
unsafe impl<T, Op> Rings for Call<'_, T, Op> {
    type Node = Segment<T>;
    type Record = Record<T>;

    fn caller(&self) -> Caller<'_, Record<T>> {
        self.lease.caller()
    }

    fn finalize(&self, segment: &Segment<T>) {
        segment.ring.queued().finalize();
    }

    fn leave(&self, end: End) {
        let local = self.lease.local();
        match end {
            End::Tail => local.producer.reset(),
            End::Head => {
                local.head.set(None);
                local.lull.set(None);
                local.consumer.reset();
            }
        }
    }

    fn free(&self, segment: Garbage<Segment<T>>) {
        // SAFETY: garbage is unreachable.
        self.engine.pool.put(unsafe { Block::reclaim(segment.0) }, self.upkeep());
    }
}

// SAFETY: as above.
unsafe impl<T> Push for Call<'_, T, Values<T>> {
    fn push(&self, segment: NonNull<Segment<T>>) -> bool {
        let (local, Values { first, count, .. }) = (self.lease.local(), &self.op);
        local.tail.set(segment);
        // SAFETY: the segment is protected, `leave` has reset the run if it is a new one, and the
        // engine's caller vouches for the values.
        let pushed =
            unsafe { segment.as_ref().ring.push(*first, *count, &local.producer, self.caller()) };
        self.op.pushed.set(pushed);
        pushed > 0
    }

    fn has_had_pops(&self, segment: &Segment<T>) -> bool {
        segment.ring.queued().has_had_pops()
    }

    fn make(&self, full: Option<&Segment<T>>) -> Result<NonNull<Segment<T>>, OutOfMemory> {
        let Engine { pool, tuning, .. } = self.engine;
        let order = match full {
            Some(full) => full.order_needed(tuning),
            None => Segment::<T>::order_for(tuning.max_slots as usize, tuning),
        };
        let links = Links::new(self.caller().id());
        let segment = pool.take(order, self.upkeep())?.build(links, tuning);
        // SAFETY: the segment is not linked yet, and the engine's caller vouches for the value.
        unsafe {
            let ring = &segment.as_ref().ring;
            ring.with_last_entry(|room| room.copy_from_nonoverlapping(self.op.first, 1));
        }
        Ok(segment)
    }
}

// SAFETY: as above.
unsafe impl<T> Pop for Call<'_, T> {
    type Entry = Index;

    fn pop(&self, segment: &Segment<T>) -> RingPop<Index> {
        for_list(segment.ring.queued().pop(self.caller()))
    }

    fn pop_published(&self, segment: &Segment<T>) -> RingPop<Index> {
        for_list(segment.ring.queued().pop_published(self.caller()))
    }

    fn decide_request(&self, segment: &Segment<T>, owner: RecordId) {
        segment.ring.queued().decide_request(owner, self.caller().peers());
    }

    fn is_answered(&self, record: &Record<T>) -> bool {
        record.request.is_answered()
    }

    fn clear_request(&self) {
        self.lease.shared().request.clear();
    }
}

fn for_list(popped: ring::Popped) -> RingPop<Index> {
    match popped {
        ring::Popped::Value(slot) => RingPop::Value(slot),
        ring::Popped::Empty => RingPop::Empty,
        ring::Popped::Last => RingPop::Last,
    }
}
