//! The CRTurn baseline: our turn list over rings with no slots, so that each value is a last entry.

use std::ptr::NonNull;

use wcq_hazard::raw::{Debt, Garbage, Protected, release};
use wcq_sync::raw::atomic::{AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{Caller, Hold, MAX_THREADS, OutOfMemory, RecordId, Register, Registry, Tally};
use wcq_turnlist::raw::{
    self as list, End, Links, List, ListState, Patience, Pop, Popped, Push, RingPop, Rings,
    Successor,
};

use super::Contender;

struct Node {
    links: Links<Self>,
    value: u64,
}

impl Node {
    fn allocate(links: Links<Self>, value: u64) -> Result<NonNull<Self>, OutOfMemory> {
        Ok(Box::leak(Box::new(Self { links, value })).into())
    }

    fn free(garbage: Garbage<Self>) {
        // SAFETY: every node is a box, and nobody can reach garbage.
        drop(unsafe { Box::from_raw(garbage.0.as_ptr()) });
    }

    fn is_last(&self) -> bool {
        matches!(self.links.successor(), Successor::None)
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

impl Protected for Node {
    fn debt(&self) -> &Debt {
        self.links.debt()
    }
}

impl list::Node for Node {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

#[derive(Default)]
struct Record {
    list_state: ListState<Node>,
    /// `IDLE`, `EMPTY`, or the address of the node at which a pop is about to give up its turn.
    request: AtomicUsize,
    tally: Tally,
}

impl AsRef<Tally> for Record {
    fn as_ref(&self) -> &Tally {
        &self.tally
    }
}

const IDLE: usize = 0;
const EMPTY: usize = 1;

impl Record {
    fn answer(&self, node: &Node, answer: usize) -> bool {
        self.request.compare_exchange(node.address(), answer, SeqCst, SeqCst).is_ok()
    }
}

impl AsRef<ListState<Node>> for Record {
    fn as_ref(&self) -> &ListState<Node> {
        &self.list_state
    }
}

/// One call, with its value if it is a push.
struct Call<'a, V>(Hold<'a, Register<Record, ()>>, V);

// SAFETY: the records are the list's own, and a ring with no slots refuses every push.
unsafe impl<V> Rings for Call<'_, V> {
    type Node = Node;
    type Record = Record;

    fn caller(&self) -> Caller<'_, Record> {
        self.0.caller()
    }

    fn finalize(&self, _: &Node) {}

    fn leave(&self, _: End) {}

    fn free(&self, node: Garbage<Node>) {
        Node::free(node);
    }
}

// SAFETY: as above.
unsafe impl Push for Call<'_, u64> {
    fn push(&self, _: NonNull<Node>) -> bool {
        false
    }

    fn has_had_pops(&self, _: &Node) -> bool {
        false
    }

    fn make(&self, _: Option<&Node>) -> Result<NonNull<Node>, OutOfMemory> {
        Node::allocate(Links::new(self.caller().id()), self.1)
    }
}

// SAFETY: a ring counts as finalized once its node has a successor. One compare-and-swap decides
// between a pop that saw no successor and a helper that saw one.
unsafe impl Pop for Call<'_, ()> {
    type Entry = std::convert::Infallible;

    fn pop(&self, node: &Node) -> RingPop<Self::Entry> {
        if node.is_last() { RingPop::Empty } else { RingPop::Last }
    }

    fn try_pop(&self, node: &Node) -> Option<RingPop<Self::Entry>> {
        Some(self.pop(node))
    }

    fn pop_published(&self, node: &Node) -> RingPop<Self::Entry> {
        if node.is_last() {
            let record = self.0.shared();
            record.request.store(node.address(), SeqCst);
            if node.is_last() && record.answer(node, EMPTY) {
                return RingPop::Empty;
            }
        }
        RingPop::Last
    }

    fn decide_request(&self, node: &Node, owner: RecordId) {
        let owner = self.caller().peers().get(owner).expect("an open turn has a record");
        if owner.request.load(SeqCst) == node.address() {
            owner.answer(node, IDLE);
        }
    }

    fn is_answered(&self, record: &Record) -> bool {
        record.request.load(SeqCst) == EMPTY
    }

    fn clear_request(&self) {
        if self.0.shared().request.load(SeqCst) != IDLE {
            self.0.shared().request.store(IDLE, SeqCst);
        }
    }
}

/// A wait-free queue in which every call asks for a turn, as in CRTurn.
pub struct TurnQueue {
    list: List<Node>,
    records: Registry<Record, ()>,
}

impl Default for TurnQueue {
    fn default() -> Self {
        let list = List::new(Patience { link: 0, turn: 0 });
        let records = Registry::try_new(MAX_THREADS).unwrap_or_else(|error| error.abort());
        // SAFETY: the node is new, and has the first links.
        unsafe { list.start(Node::allocate(Links::first(), 0).expect("a box")) };
        Self { list, records }
    }
}

impl Contender for TurnQueue {
    type Value = u64;
    type Local<'a> = ();

    fn local(&self) {}

    fn push(&self, (): &mut (), value: u64) -> bool {
        self.list.push(&Call(self.records.enter(), value)).is_ok()
    }

    fn pop(&self, (): &mut ()) -> Option<u64> {
        let Popped::LastEntry(node) = self.list.pop(&Call(self.records.enter(), ())) else {
            return None;
        };
        // SAFETY: the taker's unit of debt keeps the node alive until it is released.
        unsafe {
            let value = node.as_ref().value;
            release(node).into_iter().for_each(Node::free);
            Some(value)
        }
    }
}

impl Drop for TurnQueue {
    fn drop(&mut self) {
        // SAFETY: these are the list's records, and `&mut self` rules out calls.
        self.records.with_peers(|peers| unsafe { self.list.dismantle(peers, Node::free) });
    }
}
