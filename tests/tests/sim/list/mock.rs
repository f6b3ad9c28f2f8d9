//! Rings whose every call is one step, and one call's view of them.

use std::cell::{Cell, RefCell};
use std::ptr::{self, NonNull};

use wcq_hazard::raw::{Block, Header, Hold, Record, RecordId};
use wcq_sync::raw::OutOfMemory;
use wcq_sync::raw::atomic::{AtomicBool, Ordering::SeqCst};
use wcq_tests::sim;
use wcq_turnlist::raw::{Links, Node, Pop, Push, RingPop, Rings};

/// The most values in a ring.
pub const MOST: usize = 32;

#[repr(C)]
pub struct Mock {
    header: Header,
    links: Links<Self>,
    /// Each call on the ring reads this first, which is its step.
    finalized: AtomicBool,
    /// How many values it holds, and those, oldest first. A node is freed without being dropped.
    values: RefCell<(usize, [u64; MOST])>,
    has_had_pops: Cell<bool>,
    last_entry: Option<u64>,
}

impl Mock {
    pub fn make(owner: RecordId, last_entry: Option<u64>) -> Result<NonNull<Self>, OutOfMemory> {
        let holders = last_entry.is_some().into();
        let node = Block::allocate(size_of::<Self>())?.into_reachable(holders).cast::<Self>();
        let links = Links::new(owner, last_entry.is_some());
        let (finalized, values, has_had_pops) = Default::default();
        // SAFETY: just allocated, with its header in place.
        unsafe {
            let header = node.cast().read();
            node.write(Self { header, links, finalized, values, has_had_pops, last_entry });
        }
        Ok(node)
    }

    pub fn last_entry(&self) -> u64 {
        self.finalized.load(SeqCst);
        self.last_entry.expect("a pop was sent to a node that has no last entry")
    }

    fn take(&self, finalized: bool) -> Outcome {
        self.has_had_pops.set(true);
        let (len, values) = &mut *self.values.borrow_mut();
        if *len == 0 {
            return Err(if finalized { RingPop::Last } else { RingPop::Empty });
        }
        values[..*len].rotate_left(1);
        *len -= 1;
        Ok(values[*len])
    }
}

// SAFETY: the header comes first, and `make` counts a holder for a last entry.
unsafe impl Node for Mock {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

type Outcome = Result<u64, RingPop>;

/// A published pop. It takes effect in one step, and becomes readable in another.
#[derive(Clone, Copy, Default)]
pub enum Request {
    #[default]
    Idle,
    Pending(*const Mock),
    Decided(*const Mock, Outcome),
    Readable(Outcome),
}

/// The request of each record, on whichever list.
pub type Requests = [Cell<Request>];

pub struct Call<'a> {
    pub hold: Hold<'a>,
    pub requests: &'a Requests,
    pub capacity: usize,
    /// What a push pushes. For a pop it varies the ring's behaviour, and then is what the pop got.
    pub value: Cell<u64>,
    /// How many links this call has helped with, and how many published pops it has made.
    pub rounds: Cell<u32>,
}

impl Call<'_> {
    fn request(&self) -> &Cell<Request> {
        &self.requests[self.hold.held().id().0 as usize]
    }

    fn receive(&self, outcome: Outcome) -> RingPop {
        outcome.map(|value| self.value.set(value)).err().unwrap_or(RingPop::Value)
    }
}

// SAFETY: the mock's calls are atomic, and the hold is from the list's members.
unsafe impl Rings for &Call<'_> {
    type Node = Mock;

    fn hold(&self) -> &Hold<'_> {
        &self.hold
    }

    fn finalize(&self, node: &Mock) {
        self.rounds.update(|rounds| rounds + 1);
        node.finalized.store(true, SeqCst);
    }
}

// SAFETY: as above.
unsafe impl Push for &Call<'_> {
    fn push(&self, node: &Mock) -> bool {
        let has_room = !node.finalized.load(SeqCst) && node.values.borrow().0 < self.capacity;
        if has_room {
            let (len, values) = &mut *node.values.borrow_mut();
            values[*len] = self.value.get();
            *len += 1;
        }
        has_room
    }

    fn has_had_pops(&self, node: &Mock) -> bool {
        node.has_had_pops.get()
    }

    fn make(&self, _: Option<&Mock>) -> Result<NonNull<Mock>, OutOfMemory> {
        Mock::make(self.hold.held().id(), Some(self.value.get()))
    }
}

// SAFETY: as above.
unsafe impl Pop for &Call<'_> {
    fn pop(&self, node: &Mock) -> RingPop {
        self.receive(node.take(node.finalized.load(SeqCst)))
    }

    fn try_pop(&self, node: &Mock) -> Option<RingPop> {
        (!self.value.get().is_multiple_of(3)).then(|| self.pop(node))
    }

    fn pop_published(&self, node: &Mock) -> RingPop {
        self.rounds.update(|rounds| rounds + 1);
        if self.is_used_up(node) && self.value.get().is_multiple_of(2) {
            return RingPop::Last;
        }
        sim::step();
        self.request().set(Request::Pending(node));
        self.decide_request(node, self.hold.held().id(), self.hold.record());
        let Request::Readable(outcome) = self.request().get() else { unreachable!() };
        self.receive(outcome)
    }

    fn is_used_up(&self, node: &Mock) -> bool {
        node.finalized.load(SeqCst) && node.values.borrow().0 == 0
    }

    fn decide_request(&self, node: &Mock, owner: RecordId, _: &Record) {
        for _ in 0..2 {
            let finalized = node.finalized.load(SeqCst);
            self.requests[owner.0 as usize].update(|request| match request {
                Request::Pending(on) if ptr::eq(on, node) => {
                    Request::Decided(on, node.take(finalized))
                }
                Request::Decided(on, outcome) if ptr::eq(on, node) => Request::Readable(outcome),
                other => other,
            });
        }
    }

    fn is_answered(&self, owner: RecordId, _: &Record) -> bool {
        sim::step();
        let request = self.requests[owner.0 as usize].get();
        matches!(request, Request::Readable(Ok(_) | Err(RingPop::Empty)))
    }

    fn clear_request(&self) {
        sim::step();
        self.request().set(Request::Idle);
    }
}
