//! The patterns that no queue's history shows.

use super::{Entry, Event, Violation};

/// When an event can have taken effect.
#[derive(Clone, Copy)]
struct Window {
    start: u64,
    end: u64,
    call: usize,
    /// Its place in the history, which orders the events of one call.
    place: usize,
}

impl Window {
    fn precedes(self, other: Self) -> bool {
        self.end < other.start || self.call == other.call && self.place < other.place
    }
}

/// One value's way through the queue.
struct Stay {
    value: u64,
    push: Window,
    pop: Window,
}

impl Stay {
    /// Whether the value is in the queue at `time`, or its push or pop is in flight.
    fn is_possible(&self, time: u64) -> bool {
        self.push.start <= time && time <= self.pop.end
    }
}

pub(super) fn check(
    entries: &[Entry],
    capacity: Option<usize>,
    refusals_count: bool,
) -> Result<(), Violation> {
    let closed = closing_time(entries)?;
    let stays = stays(entries, closed)?;
    for first in &stays {
        let overtakes = |s: &&Stay| first.push.precedes(s.push) && s.pop.precedes(first.pop);
        if let Some(second) = stays.iter().find(overtakes) {
            return Err(Violation::Reordered(first.value, second.value));
        }
        let held = |s: &&Stay| s.push.end <= first.push.end && first.push.end < s.pop.start;
        if capacity.is_some_and(|capacity| stays.iter().filter(held).count() > capacity) {
            return Err(Violation::OverCapacity(first.value));
        }
    }
    for &Entry { call, start, end, event } in entries {
        let most = || most_held(&stays, start, end);
        let beside =
            || entries.iter().filter(|e| e.call != call && e.end >= start && end >= e.start);
        let is_alone = || beside().next().is_none();
        let refusals = || {
            let is_refusal = |e: &&Entry| matches!(e.event, Event::Full | Event::Refused);
            if refusals_count { beside().filter(is_refusal).count() } else { 0 }
        };
        let (holds, violation): (_, fn(_) -> _) = match event {
            Event::Empty => (
                can_be_empty(&stays, start, end.min(closed), |s| s.push.end),
                Violation::FalseEmpty,
            ),
            Event::Drained => (stays.iter().all(|s| s.pop.start <= end), Violation::FalseEmpty),
            // It answers only for pushes that have returned, even once the queue is closed.
            Event::IsEmpty(true) => (
                can_be_empty(&stays, start, end, |s| entries[s.push.place].end),
                Violation::FalseEmpty,
            ),
            Event::IsEmpty(false) => (most() > 0 || !is_alone(), Violation::WrongSize),
            Event::Full => {
                (capacity.is_some_and(|all| most() + refusals() >= all), Violation::FalseFull)
            }
            Event::NotFull => (Some(most()) != capacity || !is_alone(), Violation::WrongSize),
            Event::Len(len) => (len == most() || len < most() && !is_alone(), Violation::WrongSize),
            _ => continue,
        };
        if !holds {
            return Err(violation(call));
        }
    }
    Ok(())
}

/// The latest time at which the queue can have closed, which suits every other call best.
fn closing_time(entries: &[Entry]) -> Result<u64, Violation> {
    let sees_closed =
        |e: &&Entry| matches!(e.event, Event::Close | Event::Refused | Event::Drained);
    let Some(first) = entries.iter().filter(sees_closed).min_by_key(|entry| entry.end) else {
        return Ok(u64::MAX);
    };
    if !entries.iter().any(|entry| entry.event == Event::Close && entry.start <= first.end) {
        return Err(Violation::ClosedEarly(first.call));
    }
    let sees_open = |e: &&Entry| matches!(e.event, Event::Pushed(_) | Event::Empty);
    match entries.iter().filter(sees_open).find(|entry| entry.start > first.end) {
        Some(late) => Err(Violation::OpenLate(late.call)),
        None => Ok(first.end),
    }
}

/// Pairs each push with its pop.
fn stays(entries: &[Entry], closed: u64) -> Result<Vec<Stay>, Violation> {
    let (mut pushes, mut pops) = (Vec::new(), Vec::new());
    for (place, &Entry { call, start, end, event }) in entries.iter().enumerate() {
        let window = |end| Window { start, end, call, place };
        match event {
            Event::Pushed(value) => pushes.push((value, window(end.min(closed)))),
            Event::Popped(value) => pops.push((value, window(end))),
            _ => {}
        }
    }
    pushes.sort_unstable_by_key(|(value, _)| *value);
    assert!(pushes.is_sorted_by(|a, b| a.0 < b.0), "the test pushed a value twice");
    let mut taken = vec![None; pushes.len()];
    for (value, pop) in pops {
        let at = pushes.binary_search_by_key(&value, |(value, _)| *value).ok();
        let at = at.filter(|at| !pop.precedes(pushes[*at].1)).ok_or(Violation::Invented(value))?;
        if taken[at].replace(pop).is_some() {
            return Err(Violation::Duplicated(value));
        }
    }
    let stay = |((value, push), pop): (_, Option<_>)| {
        Ok(Stay { value, push, pop: pop.ok_or(Violation::Lost(value))? })
    };
    pushes.into_iter().zip(taken).map(stay).collect()
}

/// Whether there is a time in `start..=end` at which no value has `arrived` and awaits its pop.
fn can_be_empty(stays: &[Stay], start: u64, end: u64, arrived: impl Fn(&Stay) -> u64) -> bool {
    let mut time = start;
    while let Some(stay) = stays.iter().find(|stay| arrived(stay) < time && time < stay.pop.start) {
        time = stay.pop.start;
    }
    time <= end
}

/// The most values at any time in `start..=end`, with those whose push or pop is in flight.
fn most_held(stays: &[Stay], start: u64, end: u64) -> usize {
    let rises =
        stays.iter().map(|stay| stay.push.start).filter(|time| (start..=end).contains(time));
    let held = |time| stays.iter().filter(|stay| stay.is_possible(time)).count();
    rises.map(held).fold(held(start), usize::max)
}
