//! Linearizability of long FIFO histories whose values are distinct and all popped in the end.
//!
//! Such a history is linearizable unless it has one of the patterns of [`Fault`] (Henzinger, Sezgin
//! and Vafeiadis, CONCUR 2013), which a sort finds. Each value of a batch counts as a call that
//! lasts as long as the batch.

use std::ops::Range;

/// From a call's start to its end.
type Span = Range<u64>;

pub enum Outcome {
    Pushed(Range<u64>),
    Popped(Option<u64>),
    PoppedBatch(Vec<u64>),
    Nothing,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    /// The values popped are not those pushed, once each.
    LostOrRepeated,
    /// This value was popped before it was pushed.
    Premature(u64),
    /// This value overtook one whose push had ended before its own began.
    Overtook(u64),
    /// The call that began at this time said empty, but some value was queued throughout.
    FalseEmpty(u64),
}

#[derive(Default)]
pub struct History {
    pushes: Vec<(u64, Span)>,
    pops: Vec<(u64, Span)>,
    empties: Vec<Span>,
}

impl History {
    pub fn record(&mut self, span: Span, outcome: Outcome) {
        let timed = |value| (value, span.clone());
        match outcome {
            Outcome::Pushed(values) => self.pushes.extend(values.map(timed)),
            Outcome::Popped(Some(value)) => self.pops.push(timed(value)),
            Outcome::Popped(None) => self.empties.push(span),
            Outcome::PoppedBatch(values) => self.pops.extend(values.into_iter().map(timed)),
            Outcome::Nothing => {}
        }
    }

    pub fn backlog(&self) -> isize {
        self.pushes.len().cast_signed() - self.pops.len().cast_signed()
    }

    pub fn check(&mut self) -> Result<(), Fault> {
        self.pushes.sort_by_key(|push| push.0);
        self.pops.sort_by_key(|pop| pop.0);
        if !self.pushes.iter().map(|push| push.0).eq(self.pops.iter().map(|pop| pop.0)) {
            return Err(Fault::LostOrRepeated);
        }
        let lives = || self.pushes.iter().zip(&self.pops).map(|(a, b)| (a.0, &a.1, &b.1));
        // Each value is surely queued from the end of its push to the start of its pop.
        let mut queued: Vec<Span> = lives().map(|(_, push, pop)| push.end..pop.start).collect();
        queued.sort_by_key(|span| span.start);
        // From here on, each end is the latest among the values pushed so far.
        (1..queued.len()).for_each(|at| queued[at].end = queued[at].end.max(queued[at - 1].end));
        let queued_until = |time: u64| {
            queued[..queued.partition_point(|span| span.start < time)].last().map_or(0, |s| s.end)
        };
        for (value, push, pop) in lives() {
            if pop.end < push.start {
                return Err(Fault::Premature(value));
            } else if pop.end < queued_until(push.start) {
                return Err(Fault::Overtook(value));
            }
        }
        for empty in &self.empties {
            let mut time = empty.start;
            while time < empty.end && queued_until(time) > time {
                time = queued_until(time);
            }
            if time > empty.end {
                return Err(Fault::FalseEmpty(empty.start));
            }
        }
        Ok(())
    }
}

#[test]
fn the_checker_finds_each_fault() {
    let check = |pushes: &[(u64, Span)], pops: &[(u64, Span)], empty: Span| {
        History { pushes: pushes.to_vec(), pops: pops.to_vec(), empties: vec![empty] }.check()
    };
    let pushes = [(1, 10..11), (2, 20..21)];
    assert_eq!(check(&pushes, &[(1, 30..31), (2, 40..41)], 50..51), Ok(()));
    assert_eq!(check(&pushes, &[(1, 15..16), (2, 40..41)], 12..25), Ok(()));
    assert_eq!(check(&pushes, &[(1, 30..31), (1, 40..41)], 1..2), Err(Fault::LostOrRepeated));
    assert_eq!(check(&pushes, &[(1, 3..4), (2, 40..41)], 1..2), Err(Fault::Premature(1)));
    assert_eq!(check(&pushes, &[(2, 30..31), (1, 40..41)], 1..2), Err(Fault::Overtook(2)));
    assert_eq!(check(&pushes, &[(1, 30..31), (2, 40..41)], 12..35), Err(Fault::FalseEmpty(12)));
}
