//! What the list needs from the rings in its nodes, and from the call that is using it.

use core::ptr::NonNull;

use wcq_hazard::raw::{Hold, Record, RecordId};
use wcq_sync::raw::OutOfMemory;

use super::node::Node;

/// One call's view of the rings. Each node that a method is given is protected.
///
/// # Safety
/// Each method does what it says, wait-free and linearizably.
pub unsafe trait Rings {
    /// The list's nodes.
    type Node: Node;

    /// The call's record, which it got from the list's members.
    fn hold(&self) -> &Hold<'_>;

    /// Makes the node's ring refuse all later pushes. It may be called many times.
    fn finalize(&self, node: &Self::Node);
}

/// A push of one value.
///
/// # Safety
/// As for [`Rings`].
pub unsafe trait Push: Rings {
    /// Pushes the value on the node's ring. It may fail for no reason, and must once finalized.
    fn push(&self, node: &Self::Node) -> bool;

    /// Whether a pop has worked on the node's ring. Until then a push on it takes only a few steps.
    fn has_had_pops(&self, node: &Self::Node) -> bool;

    /// Makes a node with an empty ring and a copy of the value as its last entry, which the caller
    /// owns. `full` is the node that refused the value, if known.
    fn make(&self, full: Option<&Self::Node>) -> Result<NonNull<Self::Node>, OutOfMemory>;
}

/// The outcome of a pop on one ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RingPop {
    /// The call has got the oldest value.
    Value,
    /// The ring was empty and not finalized at some instant.
    Empty,
    /// The ring is finalized and used up.
    Last,
}

/// A pop.
///
/// # Safety
/// As for [`Rings`].
pub unsafe trait Pop: Rings {
    /// Pops from the node's ring, and leaves no request behind.
    fn pop(&self, node: &Self::Node) -> RingPop;

    /// The same in a few steps, or else `None`.
    fn try_pop(&self, node: &Self::Node) -> Option<RingPop>;

    /// Pops through a request that others can finish and read. Only `Last` may be found without.
    fn pop_published(&self, node: &Self::Node) -> RingPop;

    /// Whether one look shows that a pop would find `Last`.
    fn is_used_up(&self, node: &Self::Node) -> bool;

    /// Sees to it that the request of a record is answered now or never, if it is on this node's
    /// ring, which is used up.
    fn decide_request(&self, node: &Self::Node, owner: RecordId, record: &Record);

    /// Whether the record's request has ended with `Value` or `Empty`.
    fn is_answered(&self, owner: RecordId, record: &Record) -> bool;

    /// Withdraws the caller's finished request.
    fn clear_request(&self);
}
