//! One call's view of the rings, as the list asks for it.

use core::cell::Cell;
use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Hold, Record, RecordId};
use wcq_ring::raw::{self as ring, Entry, Lack, Pushed};
use wcq_sync::raw::OutOfMemory;
use wcq_turnlist::raw::{Links, Pop, Push, RingPop, Rings};

use super::Engine;
use super::crowd::slots_for_a_member;
use super::segment::Segment;

/// `value` is a push's value, or a pop's room for one. Whoever makes a call vouches for that.
pub struct Call<'a, V> {
    pub engine: &'a Engine,
    pub hold: Hold<'a>,
    pub value: V,
    /// Whether the call has needed a segment that the reserve did not have.
    pub has_outgrown: Cell<bool>,
}

impl<'a, V> Call<'a, V> {
    #[inline]
    pub fn new(engine: &'a Engine, hold: Hold<'a>, value: V) -> Self {
        Self { engine, hold, value, has_outgrown: Cell::new(false) }
    }
}

// SAFETY: the hold is from the engine's members, and a wCQ ring is wait-free and linearizable.
unsafe impl<V> Rings for Call<'_, V> {
    type Node = Segment;

    #[inline]
    fn hold(&self) -> &Hold<'_> {
        &self.hold
    }

    fn finalize(&self, segment: &Segment) {
        segment.ring.finalize();
    }
}

// SAFETY: as above.
unsafe impl Push for Call<'_, *const [u8]> {
    #[inline]
    fn push(&self, segment: &Segment) -> bool {
        // SAFETY: the call's maker has vouched for the value.
        unsafe { segment.ring.put(self.value, &self.hold) == Pushed::Inserted }
    }

    fn has_had_pops(&self, segment: &Segment) -> bool {
        segment.ring.has_had_pops()
    }

    fn make(&self, full: Option<&Segment>) -> Result<NonNull<Segment>, OutOfMemory> {
        let Self { engine, hold, value, has_outgrown } = self;
        engine.sweep();
        // Rings double while the backlog grows. One that ended for another reason is sized afresh.
        let values =
            2 * engine.len().min(full.map_or(usize::MAX / 2, |full| full.ring.lap() as usize));
        let is_crowd = engine.census.is_crowd();
        let least = hold.members().count() as usize * slots_for_a_member(is_crowd);
        let (node, mut plan) =
            engine.provide(engine.tuning.plan_for(values.max(least)), has_outgrown)?;
        plan.ring.cache_remap |= is_crowd;
        // SAFETY: the node is new and has one holder, and the call's maker has vouched for the value.
        unsafe {
            let segment = plan.build(node, Links::new(hold.held().id(), true));
            segment.as_ref().last_entry().prepare();
            segment.as_ref().last_entry().write(*value);
            Ok(segment)
        }
    }
}

impl<'a> Call<'a, *mut [u8]> {
    /// A call that pops nothing through the list, and so needs no room.
    #[inline]
    pub fn idle(engine: &'a Engine, hold: Hold<'a>) -> Self {
        Self::new(engine, hold, ptr::slice_from_raw_parts_mut(ptr::null_mut(), 0))
    }

    #[inline]
    fn take(&self, popped: Result<Entry<'_>, Lack>) -> RingPop {
        match popped {
            Ok(entry) => {
                // SAFETY: the call's maker has vouched for the room.
                unsafe { entry.move_to(self.value) };
                RingPop::Value
            }
            Err(Lack::Empty) => RingPop::Empty,
            Err(Lack::Last) => RingPop::Last,
        }
    }
}

// SAFETY: as above.
unsafe impl Pop for Call<'_, *mut [u8]> {
    #[inline]
    fn pop(&self, segment: &Segment) -> RingPop {
        self.take(segment.ring.pop(&self.hold))
    }

    fn try_pop(&self, segment: &Segment) -> Option<RingPop> {
        segment.ring.pop_or_give_up().map(|popped| self.take(popped))
    }

    fn pop_published(&self, segment: &Segment) -> RingPop {
        self.take(segment.ring.pop_published(&self.hold))
    }

    fn is_used_up(&self, segment: &Segment) -> bool {
        segment.ring.plain_lack() == Some(Lack::Last)
    }

    fn decide_request(&self, segment: &Segment, owner: RecordId, record: &Record) {
        segment.ring.decide_request(owner, record);
    }

    fn is_answered(&self, _: RecordId, record: &Record) -> bool {
        ring::is_answered(record)
    }

    fn clear_request(&self) {
        ring::clear_request(self.hold.held());
    }
}
