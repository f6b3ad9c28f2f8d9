//! A queue's settings.

use core::num::NonZeroU16;

use wcq_ring::raw as ring;
use wcq_turnlist::raw::Patience;

use super::reserve;

/// Every setting of a queue. [`Builder`](crate::Builder) offers users a few; tests change the rest.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The most values that the small form holds before it spills. It has three more slots, for the
    /// pushes of an allocator while the large form is being made.
    pub small_values: u8,
    /// How often a call tries the small form, or the counters of a capacity.
    pub small_tries: u8,
    /// How many calls a thread makes as a guest before it takes a lease.
    pub lease_patience: u16,
    /// After so many lulls with a value or two between them, a consumer takes the queue back to the
    /// small form.
    pub trickle_lulls: Option<NonZeroU16>,
    /// The least that a lease counts against its thread's allowance.
    pub least_weight: u32,
    /// The rings' settings.
    pub ring: ring::Tuning,
    /// The list's settings.
    pub list: Patience,
    /// The slots of the first segment, or `None` for a few that keep a little-used engine small.
    pub first_slots: Option<u32>,
    /// The fewest slots of any later segment, which keeps a busy queue on its fast path.
    pub min_slots: u32,
    /// The most slots of any segment.
    pub max_slots: u32,
    /// The most bytes of any segment of more than two slots.
    pub max_segment_bytes: usize,
    /// Whether calls may pause.
    pub pauses: bool,
    /// When rings are crowded.
    pub crowding: Crowding,
}

/// What decides whether a ring is crowded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crowding {
    /// The census of the threads at work.
    ByCensus,
    /// The ring's own settings.
    Fixed,
    /// Under the scheduler, it changes at every chance.
    Restless,
}

impl Tuning {
    /// What [`Queue::new`](crate::Queue::new) uses.
    pub const DEFAULT: Self = Self {
        small_values: 11,
        small_tries: 32,
        lease_patience: 8,
        trickle_lulls: NonZeroU16::new(256),
        least_weight: 0,
        ring: ring::Tuning::DEFAULT,
        list: Patience::DEFAULT,
        first_slots: None,
        min_slots: 256,
        max_slots: u32::MAX,
        max_segment_bytes: 64 << 10,
        pauses: true,
        crowding: Crowding::ByCensus,
    };

    /// The same, but every push goes to the rings, and a thread's first call there takes a lease.
    #[must_use]
    pub const fn large(self) -> Self {
        Self { small_values: 0, lease_patience: 0, trickle_lulls: None, ..self }
    }

    /// The same, with a first segment like those of a reserve for this backlog.
    pub(crate) fn for_reserve<T>(self, backlog: usize) -> Self {
        match backlog {
            0 => self,
            _ => {
                Self { first_slots: Some(reserve::order_for::<T>(backlog, &self).slots()), ..self }
            }
        }
    }
}
