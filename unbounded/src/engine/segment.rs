//! A segment: one allocation that is both a node of the list and a ring of values.
//!
//! ```text
//! | header | links | ring | Tail | Head | entry, slot | entry, slot | ... | last entry |
//! ```

use core::ptr::NonNull;

use wcq_hazard::raw::{Block, Header};
use wcq_ring::raw::{self as ring, Mortal, Ring, Shape};
use wcq_sync::raw::{OutOfMemory, Slot};
use wcq_turnlist::raw::{Links, Node};

use super::Tuning;

/// A first ring takes so many tickets. A queue that is used more gets one whose producers and
/// consumers do not share cache lines.
const FIRST_TICKETS: u32 = 1024;

#[repr(C)]
pub struct Segment {
    header: Header,
    links: Links<Self>,
    pub ring: Ring<Mortal>,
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
        Slot(self.ring.end_of_storage())
    }
}

/// The size of a segment, which is not made yet.
#[derive(Clone, Copy)]
pub struct Plan {
    shape: Shape,
    pub bytes: usize,
    most_tickets: u32,
}

impl Plan {
    #[inline]
    fn exact(slots: u32, value_bytes: usize) -> Option<Self> {
        let apart = match slots {
            ..64 => 0,
            64..256 => 64,
            _ => 128,
        };
        let shape = Shape { entries: slots, value_bytes, apart };
        let beside = size_of::<Segment>().checked_add(Ring::<Mortal>::stride(value_bytes))?;
        Some(Self {
            shape,
            bytes: Ring::<Mortal>::bytes(shape)?.checked_add(beside)?,
            most_tickets: u32::MAX,
        })
    }

    /// The most slots up to `slots` that fit in `bytes`, and at least two.
    #[inline]
    fn within(mut slots: u32, value_bytes: usize, bytes: usize) -> Self {
        // Bound: the 15 sizes.
        loop {
            match Self::exact(slots.max(2), value_bytes) {
                Some(plan) if plan.bytes <= bytes || slots <= 2 => return plan,
                _ => assert!(slots > 2, "three values do not fit in the address space"),
            }
            slots /= 2;
        }
    }

    /// Room for so many values, or else as many as the settings allow.
    #[inline]
    pub fn holding(values: usize, value_bytes: usize, tuning: &Tuning) -> Self {
        let slots = values.min(tuning.max_slots.into()).next_power_of_two() as u32;
        Self::within(slots, value_bytes, tuning.max_segment_bytes as usize)
    }

    /// A queue's first segment, which has no room for a last entry.
    #[inline]
    pub fn first(value_bytes: usize, tuning: &Tuning) -> Self {
        let plan = Self::holding(tuning.first_slots.into(), value_bytes, tuning);
        Self {
            bytes: plan.bytes - Ring::<Mortal>::stride(value_bytes),
            most_tickets: FIRST_TICKETS,
            ..plan
        }
    }

    /// The plan, for the same values, by which a block of this size was allocated.
    pub fn of_block(self, bytes: usize, tuning: &Tuning) -> Self {
        Self::within(tuning.max_slots.into(), self.value_bytes(), bytes)
    }

    #[inline]
    pub fn value_bytes(self) -> usize {
        self.shape.value_bytes
    }

    /// What follows a ring of `slots` that has refused a push, in a queue of `len` values.
    ///
    /// Rings double while the backlog grows. One that ended for another reason is sized afresh.
    #[inline]
    pub fn after(slots: usize, len: usize, value_bytes: usize, tuning: &Tuning) -> Self {
        Self::holding(
            slots.min(len).saturating_mul(2).max(tuning.min_slots.into()),
            value_bytes,
            tuning,
        )
    }

    #[inline]
    pub fn slots(self) -> u32 {
        self.shape.entries
    }

    #[inline]
    pub fn allocate(self) -> Result<Block, OutOfMemory> {
        Block::allocate(self.bytes)
    }

    /// Makes `node` a segment with an empty ring.
    ///
    /// # Safety
    /// `node` has the plan's size and is the caller's. It has one holder if `links` have a last entry.
    #[inline]
    pub unsafe fn build(
        self,
        node: NonNull<Header>,
        links: Links<Segment>,
        tuning: &Tuning,
    ) -> NonNull<Segment> {
        let settings = ring::Tuning {
            ticket_limit: tuning.ring.ticket_limit.min(self.most_tickets),
            ..tuning.ring
        };
        let segment = node.cast::<Segment>();
        // SAFETY: the caller's promise. The ring's storage follows the fields.
        unsafe {
            (&raw mut (*segment.as_ptr()).links).write(links);
            (&raw mut (*segment.as_ptr()).ring).write(Ring::new(
                segment.add(1).cast(),
                self.shape,
                0,
                &settings,
            ));
        }
        segment
    }
}
