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
    /// How many calls a thread makes with borrowed records before it keeps one.
    pub borrowed_calls: u16,
    /// The slots of the first segment. Each number of slots is a power of two.
    pub first_slots: u16,
    /// The fewest slots of any later segment, and the most that an empty queue keeps.
    pub min_slots: u16,
    /// The most slots of any segment.
    pub max_slots: u16,
    /// The most bytes of any segment of more than two slots.
    pub max_segment_bytes: u32,
    /// The size of a value, which the queue fills in.
    pub value_bytes: u32,
    /// How often a call tries the counters of a capacity.
    pub permit_tries: u8,
    /// Whether calls may pause.
    pub pauses: bool,
}

impl Tuning {
    /// What [`Queue::new`](crate::Queue::new) uses.
    pub const DEFAULT: Self = Self {
        ring: ring::Tuning::DEFAULT,
        list: Patience::DEFAULT,
        borrowed_calls: 64,
        first_slots: 16,
        min_slots: 64,
        // That leaves a ring 16 laps before its ticket limit.
        max_slots: 1 << 15,
        max_segment_bytes: 64 << 10,
        value_bytes: 0,
        permit_tries: 32,
        pauses: true,
    };
}
