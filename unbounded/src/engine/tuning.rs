//! A queue's settings.

use wcq_ring::raw as ring;
use wcq_turnlist::raw::Patience;

/// Every setting of a queue. [`Builder`](crate::Builder) offers users a few; tests change the rest.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The rings' settings.
    pub ring: ring::Tuning,
    /// The list's settings.
    pub list: Patience,
    /// The slots of the first segment, which keeps a little-used queue small.
    pub first_slots: u32,
    /// The fewest slots of any later segment, which keeps a busy queue on its fast path.
    pub min_slots: u32,
    /// The most slots of any segment.
    pub max_slots: u32,
    /// The most bytes of any segment of more than two slots.
    pub max_segment_bytes: usize,
    /// Whether calls may pause.
    pub pauses: bool,
}

impl Tuning {
    /// What [`Queue::new`](crate::Queue::new) uses.
    pub const DEFAULT: Self = Self {
        ring: ring::Tuning::DEFAULT,
        list: Patience::DEFAULT,
        first_slots: 32,
        min_slots: 256,
        max_slots: u32::MAX,
        max_segment_bytes: 64 << 10,
        pauses: true,
    };
}
