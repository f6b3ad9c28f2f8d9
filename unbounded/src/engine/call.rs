//! A thread's record, and one call's view of the rings as the list asks for it.

use core::cell::Cell;
use core::ptr::NonNull;

use wcq_hazard::raw::Garbage;
use wcq_ring::raw::{self as ring, Consumer, Index, Lull, Producer, Request};
use wcq_sync::raw::{self as sync, Caller, OutOfMemory, Pacer, RecordId, Tally};
use wcq_turnlist::raw::{End, Links, ListState, Pop, Push, RingPop, Rings};

use super::Engine;
use super::crowd::Experience;
use super::pool::Allocator;
use super::segment::{Block, Segment};
use super::trickle::Trickle;

/// So many runs of slots pass between two pushes that see to the pool.
const REFILLS: u8 = 15;

/// The part of a thread record that other threads read.
///
/// The tally comes last, to share a cache line with the start of [`Local`] and not with the rest.
#[repr(C)]
pub struct Record<T> {
    request: Request,
    pub list_state: ListState<Segment<T>>,
    pub tally: Tally,
}

impl<T> Default for Record<T> {
    fn default() -> Self {
        Self {
            tally: Tally::default(),
            request: Request::default(),
            list_state: ListState::default(),
        }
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

impl<T> AsRef<ListState<Segment<T>>> for Record<T> {
    fn as_ref(&self) -> &ListState<Segment<T>> {
        &self.list_state
    }
}

/// The part of a thread record that lets the fast paths leave the list alone.
///
/// A segment that has been linked past refuses pushes and has no value for a pop ahead of its turn,
/// so working on a stale one is safe: the call just goes on to the general path.
#[repr(C)]
pub struct Local<T> {
    /// The segment that `producer` has its run in. It is protected while the run is not empty.
    pub tail: Cell<NonNull<Segment<T>>>,
    /// `head`, while the latest pop there got a value.
    pub flowing: Cell<Option<NonNull<Segment<T>>>>,
    pub producer: Producer,
    pub consumer: Consumer,
    /// The protected segment that `consumer` counts for.
    pub head: Cell<Option<NonNull<Segment<T>>>>,
    /// Set from when a pop finds `head` empty until one finds a value at its front.
    pub lull: Cell<Option<Lull>>,
    pub pacer: Pacer,
    pub trickle: Trickle,
    pub experience: Experience,
    /// How many more runs the producer may take before it goes through the list. It is zero unless
    /// `tail` is protected.
    pub refills: Cell<u8>,
    /// Whether the reserve has been topped up for this record.
    pub provided_for: Cell<bool>,
    /// Whether a hazard has moved since the record's lease was last weighed.
    pub has_moved: Cell<bool>,
    /// Whether a call has added a segment to the list or the pool, or passed one, since then.
    pub has_grown: Cell<bool>,
    /// Whether the lease has been slimmed while its pushes were in this segment.
    pub is_frugal: Cell<bool>,
}

impl<T> Local<T> {
    /// Notes that a pop has found a value at `head`.
    #[inline(always)]
    pub fn flow(&self) {
        self.flowing.set(self.head.get());
        self.lull.set(None);
    }

    /// Forgets the segment at `end`. This must come before the record stops protecting it.
    pub fn leave(&self, end: End) {
        self.has_moved.set(true);
        self.experience.leave(end);
        match end {
            End::Tail => {
                self.producer.reset();
                self.refills.set(0);
                self.is_frugal.set(false);
            }
            End::Head => {
                self.head.set(None);
                self.flowing.set(None);
                self.lull.set(None);
                self.consumer.reset();
            }
        }
    }
}

impl<T> Default for Local<T> {
    fn default() -> Self {
        Self {
            tail: Cell::new(NonNull::dangling()),
            producer: Producer::default(),
            refills: Cell::new(0),
            head: Cell::new(None),
            flowing: Cell::new(None),
            consumer: Consumer::default(),
            lull: Cell::new(None),
            pacer: Pacer::default(),
            trickle: Trickle::default(),
            experience: Experience::default(),
            provided_for: Cell::new(false),
            has_moved: Cell::new(false),
            has_grown: Cell::new(false),
            is_frugal: Cell::new(false),
        }
    }
}

pub type Hold<'a, T> = sync::Hold<'a, Engine<T>>;

/// One call on the general path. `op` is what a push adds to it.
pub struct Call<'a, 'b, T, Op = ()> {
    pub hold: &'a Hold<'b, T>,
    pub op: Op,
}

impl<'a, 'b, T> Call<'a, 'b, T> {
    pub fn new(hold: &'a Hold<'b, T>) -> Self {
        Self { hold, op: () }
    }
}

/// The values that a push has ready.
pub struct Values<T> {
    pub first: *const T,
    pub count: usize,
    /// How many a ring took. A push that links takes one.
    pub pushed: Cell<usize>,
}

impl<T, Op> Call<'_, '_, T, Op> {
    pub fn allocator(&self) -> Allocator {
        if self.hold.is_nested() { Allocator::Avoided } else { Allocator::Allowed }
    }
}

// SAFETY: all calls come from the engine's records, and a wCQ ring is wait-free and linearizable.
unsafe impl<T, Op> Rings for Call<'_, '_, T, Op> {
    type Node = Segment<T>;
    type Record = Record<T>;

    fn caller(&self) -> Caller<'_, Record<T>> {
        self.hold.caller()
    }

    fn finalize(&self, segment: &Segment<T>) {
        segment.ring.queued().finalize();
    }

    fn leave(&self, end: End) {
        self.hold.local().leave(end);
    }

    fn free(&self, segment: Garbage<Segment<T>>) {
        self.hold.local().has_grown.set(true);
        // SAFETY: garbage is unreachable.
        self.hold.host().pool.put(unsafe { Block::reclaim(segment.0) }, self.allocator());
    }
}

// SAFETY: as above.
unsafe impl<T> Push for Call<'_, '_, T, Values<T>> {
    fn push(&self, segment: NonNull<Segment<T>>) -> bool {
        let (local, Values { first, count, .. }) = (self.hold.local(), &self.op);
        local.tail.set(segment);
        local.refills.set(REFILLS);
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
        let Engine { pool, tuning, census, .. } = self.hold.host();
        self.hold.local().has_grown.set(true);
        let order = match full {
            Some(full) => full.order_needed(tuning),
            None => Segment::<T>::order_for(tuning.max_slots as usize, tuning),
        };
        let links = Links::new(self.caller().id());
        let mut tuning = *tuning;
        tuning.ring.is_crowded |= census.is_crowd();
        tuning.ring.cache_remap |= census.is_crowd();
        let segment = pool.take(order, self.allocator())?.build(links, &tuning);
        // SAFETY: the segment is not linked yet, and the engine's caller vouches for the value.
        unsafe {
            let ring = &segment.as_ref().ring;
            ring.with_last_entry(|room| room.copy_from_nonoverlapping(self.op.first, 1));
        }
        Ok(segment)
    }
}

// SAFETY: as above.
unsafe impl<T> Pop for Call<'_, '_, T> {
    type Entry = Index;

    fn pop(&self, segment: &Segment<T>) -> RingPop<Index> {
        for_list(segment.ring.queued().pop(self.caller()))
    }

    fn try_pop(&self, segment: &Segment<T>) -> Option<RingPop<Index>> {
        segment.ring.queued().pop_or_give_up(self.caller().peers()).map(for_list)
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
        self.hold.shared().request.clear();
    }
}

fn for_list(popped: ring::Popped) -> RingPop<Index> {
    match popped {
        ring::Popped::Value(slot) => RingPop::Value(slot),
        ring::Popped::Empty => RingPop::Empty,
        ring::Popped::Last => RingPop::Last,
    }
}
