//! A search over all orders of a history's calls. It knows a queue only by its definition.

use std::collections::{HashSet, VecDeque};

use super::{Entry, Event};

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct State {
    /// A bit for each call that has taken effect.
    done: u128,
    values: VecDeque<u64>,
    is_closed: bool,
}

impl State {
    /// Returns whether the event can happen now.
    fn apply(&mut self, event: Event, capacity: Option<usize>) -> bool {
        let (is_empty, is_full) = (self.values.is_empty(), Some(self.values.len()) == capacity);
        match event {
            Event::Pushed(value) => {
                self.values.push_back(value);
                !self.is_closed && !is_full
            }
            Event::Popped(value) => self.values.pop_front() == Some(value),
            Event::Close => {
                self.is_closed = true;
                true
            }
            Event::Empty => is_empty && !self.is_closed,
            Event::Drained => is_empty && self.is_closed,
            Event::Refused => self.is_closed,
            Event::Full => is_full,
            Event::NotFull => !is_full,
            Event::IsEmpty(said) => said == is_empty,
            Event::Len(_) | Event::Nothing => true,
        }
    }
}

/// Whether some order that respects real time is a run of the queue which drains it.
pub(super) fn has_an_order(entries: &[Entry], capacity: Option<usize>) -> bool {
    let calls = Vec::from_iter(entries.chunk_by(|a, b| a.call == b.call));
    assert!(calls.len() <= 128, "too many calls to search");
    let (mut open, mut seen) = (vec![State::default()], HashSet::new());
    while let Some(state) = open.pop() {
        let left = || calls.iter().enumerate().filter(|(at, _)| state.done >> at & 1 == 0);
        let Some(first_end) = left().map(|(_, call)| call[0].end).min() else {
            if state.values.is_empty() {
                return true;
            }
            continue;
        };
        for (at, call) in left().filter(|(_, call)| call[0].start <= first_end) {
            let mut next = State { done: state.done | 1 << at, ..state.clone() };
            if call.iter().all(|e| next.apply(e.event, capacity)) && seen.insert(next.clone()) {
                open.push(next);
            }
        }
    }
    false
}
