//! Histories of calls on a queue, and a check that a closable FIFO could have produced them.
//!
//! The checker knows nothing of the implementation. Every pushed value is distinct, so it needs no
//! search: a history is linearizable exactly when it shows none of a few patterns (Henzinger, Sezgin
//! and Vafeiadis, CONCUR 2013). Its tests compare it with a search over all orders.

mod check;
mod search;
#[cfg(test)]
mod tests;

use std::fmt;

/// Something that a call did or saw.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A push succeeded. No two push the same value.
    Pushed(u64),
    /// A push found the queue closed.
    Refused,
    /// A push found a bounded queue full, or `is_full` was true.
    Full,
    /// A pop got this value.
    Popped(u64),
    /// A pop found the queue empty and open.
    Empty,
    /// A pop found the queue empty and closed.
    Drained,
    /// The queue was closed.
    Close,
    /// What `is_empty` said.
    IsEmpty(bool),
    /// `is_full` was false.
    NotFull,
    /// What `len` said.
    Len(usize),
    /// Nothing that another call can see.
    Nothing,
}

/// An event, within the times of its call. Equal times count as overlapping.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// The call's number.
    pub call: usize,
    /// When the call began.
    pub start: u64,
    /// When it ended.
    pub end: u64,
    /// What happened.
    pub event: Event,
}

/// Why no queue could have produced a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    /// This value was popped, but was not pushed before that.
    Invented(u64),
    /// This value was popped twice.
    Duplicated(u64),
    /// This value was never popped.
    Lost(u64),
    /// The first value was pushed before the second, and popped after it.
    Reordered(u64, u64),
    /// This call found the queue empty, though it held a value throughout.
    FalseEmpty(usize),
    /// This call found the queue full, though a slot was free throughout.
    FalseFull(usize),
    /// The queue held more than its capacity after this value's push.
    OverCapacity(u64),
    /// This call found the queue closed before any close began.
    ClosedEarly(usize),
    /// This call found the queue open after it was known to be closed.
    OpenLate(usize),
    /// This call's `len`, `is_empty` or `is_full` broke its contract.
    WrongSize(usize),
}

/// The finished calls on one queue, which starts empty and is drained at the end.
#[derive(Clone, Debug, Default)]
pub struct History {
    entries: Vec<Entry>,
    capacity: Option<usize>,
    refusals_count: bool,
    calls: usize,
}

impl History {
    /// No calls yet, on a queue that holds at most `capacity` values.
    pub fn bounded(capacity: usize) -> Self {
        Self { capacity: Some(capacity), ..Self::default() }
    }

    /// Adds a call. A batch has several events, which took effect in this order.
    pub fn record(&mut self, start: u64, end: u64, events: impl IntoIterator<Item = Event>) {
        let call = self.calls;
        self.calls += 1;
        self.entries.extend(events.into_iter().map(|event| Entry { call, start, end, event }));
    }

    /// Checks the history, in time quadratic in its length.
    pub fn check(&self) -> Result<(), Violation> {
        check::check(&self.entries, self.capacity, self.refusals_count)
    }

    /// Lets each push that is being refused count as a value, as one that is being accepted does.
    pub fn count_refusals(&mut self) {
        self.refusals_count = true;
    }

    /// Whether each call can have taken effect at one instant, with `Full` and `is_empty` exact too.
    /// It searches, so it is for a few threads and at most 128 calls.
    pub fn is_exact(&self) -> bool {
        search::has_an_order(&self.entries, self.capacity)
    }
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.entries.iter().try_for_each(|Entry { call, start, end, event }| {
            writeln!(f, "call {call:<4} {start:>6}..={end:<6} {event:?}")
        })
    }
}
