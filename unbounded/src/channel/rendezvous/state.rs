//! What a channel of zero capacity keeps under its lock.

use std::collections::VecDeque;
use std::ptr;
use std::task::Waker;

use crate::channel::party::{Member, Party};
use crate::channel::stash::Stash;
use crate::sorted::SortedMap;

/// Names a place in a list, and the hand-over that may come of it. Later ones are greater.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Meeting(u64);

/// A message on its way to one thread.
pub enum Handover {
    /// With the thread's waker, if it sleeps.
    Promised(Option<Waker>),
    Ready(Stash),
    Broken,
}

/// The threads that have joined at one end, each with any message that it offers.
#[derive(Default)]
pub struct List(pub SortedMap<Meeting, (Member, Option<Stash>)>);

impl List {
    /// Picks the one that has waited longest, unless it offers no message and `needs_offer`.
    pub fn pick(&mut self, needs_offer: bool) -> Option<(Meeting, Member, Option<Stash>)> {
        let mut suitable = (self.0.iter()).take_while(|(_, (member, offer))| {
            !needs_offer || offer.is_some() || member.party().is_taken()
        });
        let meeting = suitable.find(|(_, (member, _))| member.take())?.0;
        self.0.remove(meeting).map(|(member, offer)| (meeting, member, offer))
    }

    fn has_any_but(&self, own: Option<&Party>) -> bool {
        let is_other = |party| own.is_none_or(|own| !ptr::eq(own, party));
        self.0.iter().any(|(_, (member, _))| !member.party().is_taken() && is_other(member.party()))
    }
}

/// Where a message goes.
pub enum Taker {
    Thread(Meeting, Member),
    /// Among the unclaimed.
    Anyone,
}

#[derive(Default)]
pub struct State {
    latest: Meeting,
    pub senders: List,
    pub receivers: List,
    pub handovers: SortedMap<Meeting, Handover>,
    /// Messages that were accepted for a task or by invitation. Any receiver takes them first.
    pub unclaimed: VecDeque<Stash>,
    /// The promises whose messages will be unclaimed.
    pub open_promises: usize,
    /// The pending futures at each end.
    pub sending_tasks: usize,
    pub receiving_tasks: usize,
    pub is_invited: bool,
    is_tasks_turn: bool,
    pub is_closed: bool,
}

impl State {
    fn accepted(&self) -> usize {
        self.unclaimed.len() + self.open_promises
    }

    /// Whether more tasks wait to receive than there are messages for them.
    pub fn has_a_hungry_task(&self) -> bool {
        self.receiving_tasks > self.accepted()
    }

    /// Whether such a task could have a message from a sender that waits.
    pub fn has_a_sender_for_a_task(&self) -> bool {
        self.has_a_hungry_task() && (self.sending_tasks > 0 || self.senders.has_any_but(None))
    }

    /// Puts `message` behind any that are unclaimed, and returns the oldest, to be handed over.
    pub fn oldest_for(&mut self, message: Stash) -> Stash {
        let Some(oldest) = self.unclaimed.pop_front() else { return message };
        self.unclaimed.push_back(message);
        oldest
    }

    /// Finds a place for one message. Threads and tasks take turns.
    pub fn find_taker(&mut self, is_task: bool) -> Option<Taker> {
        let is_for_a_task = self.has_a_hungry_task();
        let thread =
            (!(is_for_a_task && self.is_tasks_turn)).then(|| self.receivers.pick(false)).flatten();
        let taker = match thread {
            Some((meeting, member, _)) => Taker::Thread(meeting, member),
            None if is_for_a_task || is_task && self.is_invited => Taker::Anyone,
            None => return None,
        };
        self.is_tasks_turn = matches!(taker, Taker::Thread(..));
        self.is_invited &= !is_task;
        Some(taker)
    }

    /// Lets one waiting task send, unless a message is there already. Returns whether one could.
    pub fn invite(&mut self) -> bool {
        let invites = self.sending_tasks > 0 && self.accepted() == 0;
        self.is_invited |= invites;
        invites || self.sending_tasks > 0 && self.has_a_hungry_task()
    }

    pub fn can_receive(&self, own: Option<&Party>) -> bool {
        self.is_closed || !self.unclaimed.is_empty() || self.senders.has_any_but(own)
    }

    pub fn can_send(&self, own: Option<&Party>) -> bool {
        self.is_closed || self.has_a_hungry_task() || self.receivers.has_any_but(own)
    }

    pub fn next_meeting(&mut self) -> Meeting {
        self.latest.0 += 1;
        self.latest
    }
}
