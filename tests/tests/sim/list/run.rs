//! A list under test, and the calls that are made on it.

use std::cell::Cell;
use std::rc::Rc;

use wcq_hazard::raw::{Freeing, Header, Outermost, RecordId};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Log, Shared};
use wcq_turnlist::raw::{End, List, Patience, Popped, Refused, Successor};

use crate::mock::{Call, Mock, Requests};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Op {
    Push,
    Pop,
    /// A pop that goes on to replace the ring, if it finds that empty.
    Replace,
    PushWithNoMemory,
    Close,
}

pub struct Run {
    /// Boxed, as requests name its address.
    list: Shared<Box<List<Mock>>>,
    requests: Rc<Requests>,
    patience: Patience,
    capacity: usize,
    log: Log,
    /// Whether any ring has been replaced.
    replaces: Cell<bool>,
}

impl Run {
    pub fn new(patience: Patience, capacity: usize) -> Self {
        Self::with(vec![Cell::default(); 128].into(), patience, capacity)
    }

    /// Another list, for the same threads.
    pub fn sibling(&self) -> Self {
        Self::with(self.requests.clone(), self.patience, self.capacity)
    }

    fn with(requests: Rc<Requests>, patience: Patience, capacity: usize) -> Self {
        let list = Shared::new(Box::new(List::new(patience)));
        // SAFETY: the node is new, and has no last entry.
        assert!(unsafe { list.start(Mock::make(RecordId::default(), None).unwrap()) });
        Self { list, requests, patience, capacity, log: Log::default(), replaces: false.into() }
    }

    /// Drains the list, checks its history, and frees the one node that is left.
    pub fn finish(mut self) {
        self.log.drain(|| self.call(Op::Pop));
        self.log.check();
        let before = sim::memory().live_blocks;
        self.list.dismantle();
        assert_eq!(before - sim::memory().live_blocks, 1);
        assert!(matches!(self.list.first(), Successor::Closed));
    }

    pub fn make(&self, op: Op) {
        self.outcome(op);
    }

    pub fn outcome(&self, op: Op) -> Event {
        self.log.call(|| self.call(op))
    }

    fn call(&self, op: Op) -> Event {
        let (list, value) = (&self.list, self.log.fresh());
        let mut hold = sim::unobserved(|| list.members.enter(Outermost::begin(), 0));
        hold.freeing = Freeing::Allowed;
        let Self { requests, capacity, .. } = self;
        let call =
            &Call { hold, requests, capacity: *capacity, value: value.into(), rounds: 0.into() };
        let push = || match list.push(&call) {
            Ok(()) => Event::Pushed(value),
            Err(Refused::Closed) => Event::Refused,
            Err(Refused::OutOfMemory(_)) => Event::Nothing,
        };
        let event = match op {
            Op::Push => push(),
            Op::PushWithNoMemory => sim::with_allocations(0, push),
            Op::Pop | Op::Replace => self.pop(call, op == Op::Replace),
            Op::Close => {
                list.begin_closing();
                list.finish_closing(|| call);
                Event::Close
            }
        };
        let members = sim::unobserved(|| list.members.count());
        let bound = match op {
            Op::Push | Op::PushWithNoMemory => (u32::from(self.patience.link) + 1) * members + 3,
            Op::Pop => members + 3 + u32::from(self.replaces.get()),
            Op::Replace => members + 5,
            Op::Close => 3,
        };
        assert!(call.rounds.get() <= bound, "{} rounds, over {bound}", call.rounds.get());
        event
    }

    fn pop(&self, call: &Call<'_>, replaces: bool) -> Event {
        match self.list.pop(&call) {
            Popped::Value => Event::Popped(call.value.get()),
            // SAFETY: the node waits for this release.
            Popped::LastEntry(node) => unsafe {
                let value = node.as_ref().last_entry();
                call.hold.dispose(Header::release(node.cast()));
                Event::Popped(value)
            },
            Popped::Empty => {
                let head = replaces.then(|| self.list.protect(End::Head, &call.hold)).flatten();
                if let Some(head) = head {
                    self.replaces.set(true);
                    let make = || Mock::make(call.hold.held().id(), None).ok();
                    self.list.replace_empty(head, make, &call);
                }
                Event::Empty
            }
            Popped::Closed => Event::Drained,
        }
    }
}
