//! The values that a queue still holds when it is dropped.

use core::ptr::NonNull;

use wcq_sync::raw::Slot;
use wcq_turnlist::raw::{Node, Successor};

use super::Engine;
use super::segment::Segment;

/// The slots of an engine's values, oldest first. It changes nothing, and needs no record.
pub struct Remains<'a> {
    segment: Option<&'a Segment>,
    /// How many of that segment's tickets have been looked at.
    tickets: u32,
}

impl Engine {
    pub fn remains(&mut self) -> Remains<'_> {
        Remains { segment: Remains::follow(self.list.first()), tickets: 0 }
    }
}

impl<'a> Remains<'a> {
    fn follow(successor: Successor<Segment>) -> Option<&'a Segment> {
        let Successor::Node(segment) = successor else { return None };
        // SAFETY: linked segments are live, and no call is in flight to retire one.
        Some(unsafe { NonNull::as_ref(&segment) })
    }
}

impl Iterator for Remains<'_> {
    type Item = Slot;

    fn next(&mut self) -> Option<Slot> {
        // Bound: only one segment in a row has no last entry.
        loop {
            let segment = self.segment?;
            if let Some((slot, tickets)) = segment.ring.value_after(self.tickets) {
                self.tickets = tickets;
                return Some(slot);
            }
            (self.segment, self.tickets) = (Self::follow(segment.links().successor()), 0);
            if let Some(next) = self.segment.filter(|next| next.links().awaits_taker()) {
                return Some(next.last_entry());
            }
        }
    }
}
