//! What the list needs from the rings in its nodes, and from the call that is using it.

use core::ptr::NonNull;

use wcq_hazard::raw::Garbage;
use wcq_sync::raw::{Caller, OutOfMemory, RecordId};

use super::node::{ListState, Node};

/// An end of the list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// Where pops work.
    Head,
    /// Where pushes work.
    Tail,
}

/// One call's view of the rings. Each node that a method is given is protected.
///
/// # Safety
/// All calls on a list come from one set of records, which serves no other list. Each method does
/// what it says, wait-free and linearizably.
pub unsafe trait Rings {
    /// The list's nodes.
    type Node: Node;
    /// The shared part of a thread record.
    type Record: AsRef<ListState<Self::Node>>;

    /// Who is calling.
    fn caller(&self) -> Caller<'_, Self::Record>;

    /// Makes the node's ring refuse all later pushes. It may be called many times.
    fn finalize(&self, node: &Self::Node);

    /// The caller is about to stop protecting the node that it had at `end`.
    fn leave(&self, end: End);

    /// Takes back a node, without dropping its last entry.
    fn free(&self, node: Garbage<Self::Node>);
}

/// A push of one value.
///
/// # Safety
/// As for [`Rings`].
pub unsafe trait Push: Rings {
    /// Pushes the value on the node's ring. It may fail for no reason, and must once finalized.
    fn push(&self, node: NonNull<Self::Node>) -> bool;

    /// Whether a pop has worked on the node's ring. Until then a push on it takes only a few steps.
    fn has_had_pops(&self, node: &Self::Node) -> bool;

    /// Makes a node with an empty ring, a copy of the value, and the caller's
    /// [`Links::new`](super::Links::new). `full` is the node that refused the value, if known.
    fn make(&self, full: Option<&Self::Node>) -> Result<NonNull<Self::Node>, OutOfMemory>;
}

/// The outcome of a pop on one ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RingPop<E> {
    /// The oldest entry.
    Value(E),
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
    /// What a ring hands out.
    type Entry;

    /// Pops from the node's ring, and leaves no request behind.
    fn pop(&self, node: &Self::Node) -> RingPop<Self::Entry>;

    /// The same in a few steps, or else `None`.
    fn try_pop(&self, node: &Self::Node) -> Option<RingPop<Self::Entry>>;

    /// Pops through a request that others can finish and read. Only `Last` may be found without.
    fn pop_published(&self, node: &Self::Node) -> RingPop<Self::Entry>;

    /// Sees to it that the request of record `owner` is answered now or never, if it is on this
    /// node's ring, which is used up.
    fn decide_request(&self, node: &Self::Node, owner: RecordId);

    /// Whether the record's request has ended with `Value` or `Empty`.
    fn is_answered(&self, record: &Self::Record) -> bool;

    /// Withdraws the caller's finished request.
    fn clear_request(&self);
}
