//! A segment: one allocation that is both a node of the list and a ring of values.
//!
//! ```text
//! | header | ring | links | last entry | gap | Tail | Head | entry, slot | entry, slot | ...
//! ```
//!
//! All calls read the ring's fields, so what is seldom used fills the way from those to Tail.

use core::ptr::NonNull;

use wcq_hazard::raw::{Block, Header};
use wcq_ring::raw::{self as ring, Ring, Shape};
use wcq_sync::raw::{OutOfMemory, Slot};
use wcq_turnlist::raw::{Links, Node};

use super::Tuning;

#[repr(C)]
pub struct Segment {
    header: Header,
    pub ring: Ring,
    links: Links<Self>,
}

// SAFETY: the header comes first, and `Plan::build` is given as many holders as last entries.
unsafe impl Node for Segment {
    #[inline(always)]
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

impl Segment {
    /// The slot of the previous ring's last entry.
    #[inline]
    pub fn last_entry(&self) -> Slot {
        Slot(self.ring.beside_storage(NonNull::from(self).addr().saturating_add(size_of::<Self>())))
    }
}

/// A segment that is not made yet.
#[derive(Clone, Copy)]
pub struct Plan {
    pub shape: Shape,
    pub bytes: usize,
    /// Where the ring's storage begins.
    storage: usize,
    pub ring: ring::Tuning,
}

impl Tuning {
    #[inline]
    const fn plan(&self, slots: u32, is_first: bool) -> Plan {
        let apart = match slots {
            ..64 => 0,
            64..256 => 64,
            _ => 128,
        };
        let shape = Shape { entries: slots, value_bytes: self.value_bytes as usize, apart };
        let last_entry = if is_first { 0 } else { Slot::OVERHEAD + shape.value_bytes };
        let gap = (apart as usize).saturating_sub(8 + size_of::<Links<Segment>>());
        let storage = size_of::<Segment>() + if gap > last_entry { gap } else { last_entry };
        let storage = storage.next_multiple_of(Block::ALIGN);
        Plan { shape, bytes: Ring::bytes(shape).saturating_add(storage), storage, ring: self.ring }
    }

    /// The largest segment that fits in `bytes`, or else one of two slots.
    #[inline]
    pub(super) const fn plan_within(&self, bytes: usize) -> Plan {
        let mut slots = self.max_slots as u32;
        // Bound: the 15 sizes.
        while slots > 2 && self.plan(slots, false).bytes > bytes {
            slots /= 2;
        }
        self.plan(slots, false)
    }

    /// Room for so many values, within the fewest and the most slots of a later segment.
    #[inline]
    pub(super) fn plan_for(&self, values: usize) -> Plan {
        let slots = values.max(self.min_slots.into()).min(self.max_slots.into());
        self.plan(slots.next_power_of_two() as u32, false)
    }

    /// A queue's first segment, which has no room for a last entry.
    #[inline]
    pub(super) fn first_plan(&self) -> Plan {
        self.plan(self.first_slots.min(self.max_slots).into(), true)
    }
}

impl Plan {
    #[inline]
    pub fn allocate(self) -> Result<Block, OutOfMemory> {
        Block::allocate(self.bytes)
    }

    /// Makes `node` a segment with an empty ring.
    ///
    /// # Safety
    /// `node` has the plan's size and is the caller's. It has one holder if `links` have a last entry.
    #[inline]
    pub unsafe fn build(self, node: NonNull<Header>, links: Links<Segment>) -> NonNull<Segment> {
        let segment = node.cast::<Segment>();
        // SAFETY: the caller's promise. The ring's storage follows the fields.
        unsafe {
            let ring = Ring::new(node.cast().add(self.storage), self.shape, &self.ring);
            (&raw mut (*segment.as_ptr()).links).write(links);
            (&raw mut (*segment.as_ptr()).ring).write(ring);
        }
        segment
    }
}
