//! The CRTurn baseline: our turn list over rings with no slots, so that each value is a last entry.

use std::ptr::NonNull;

use wcq_hazard::raw::{Block, Freeing, Header, Hold, Outermost, Record, RecordId};
use wcq_sync::raw::OutOfMemory;
use wcq_sync::raw::atomic::{AtomicUsize, Ordering::SeqCst};
use wcq_turnlist::raw::{
    self as list, Links, List, Patience, Pop, Popped, Push, RingPop, Rings, Successor,
};

use super::Contender;

#[repr(C)]
struct Node {
    header: Header,
    links: Links<Self>,
    value: u64,
}

impl Node {
    fn allocate(owner: RecordId, value: Option<u64>) -> Result<NonNull<Self>, OutOfMemory> {
        let block = Block::allocate(size_of::<Self>())?;
        let node = block.into_reachable(value.is_some().into()).cast::<Self>();
        // SAFETY: the block has room for a node, and is not shared yet.
        unsafe {
            (&raw mut (*node.as_ptr()).links).write(Links::new(owner, value.is_some()));
            (&raw mut (*node.as_ptr()).value).write(value.unwrap_or(0));
        }
        Ok(node)
    }

    fn is_last(&self) -> bool {
        matches!(self.links.successor(), Successor::None)
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

// SAFETY: the header comes first, and counts a holder for any value.
unsafe impl list::Node for Node {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

const IDLE: usize = 0;
const EMPTY: usize = 1;

/// A pop's request: `IDLE`, `EMPTY`, or the address of the node at which it is about to give up its turn.
///
/// It takes a word that a ring's request would, as a thread here uses no other kind of queue.
fn request(record: &Record) -> &AtomicUsize {
    &record.request.ring
}

fn answer(record: &Record, node: &Node, answer: usize) -> bool {
    request(record).compare_exchange(node.address(), answer, SeqCst, SeqCst).is_ok()
}

/// One call, with its value if it is a push.
struct Call<'a, V>(Hold<'a>, V);

// SAFETY: the hold is from the list's members, and a ring with no slots refuses every push.
unsafe impl<V> Rings for Call<'_, V> {
    type Node = Node;

    fn hold(&self) -> &Hold<'_> {
        &self.0
    }

    fn finalize(&self, _: &Node) {}
}

// SAFETY: as above.
unsafe impl Push for Call<'_, u64> {
    fn push(&self, _: &Node) -> bool {
        false
    }

    fn has_had_pops(&self, _: &Node) -> bool {
        false
    }

    fn make(&self, _: Option<&Node>) -> Result<NonNull<Node>, OutOfMemory> {
        Node::allocate(self.0.held().id(), Some(self.1))
    }
}

// SAFETY: a ring counts as finalized once its node has a successor. One compare-and-swap decides
// between a pop that saw no successor and a helper that saw one.
unsafe impl Pop for Call<'_, ()> {
    fn pop(&self, node: &Node) -> RingPop {
        if node.is_last() { RingPop::Empty } else { RingPop::Last }
    }

    fn try_pop(&self, node: &Node) -> Option<RingPop> {
        Some(self.pop(node))
    }

    fn pop_published(&self, node: &Node) -> RingPop {
        if node.is_last() {
            let record = self.0.record();
            request(record).store(node.address(), SeqCst);
            if node.is_last() && answer(record, node, EMPTY) {
                return RingPop::Empty;
            }
        }
        RingPop::Last
    }

    fn is_used_up(&self, node: &Node) -> bool {
        !node.is_last()
    }

    fn decide_request(&self, node: &Node, _: RecordId, record: &Record) {
        if request(record).load(SeqCst) == node.address() {
            answer(record, node, IDLE);
        }
    }

    fn is_answered(&self, _: RecordId, record: &Record) -> bool {
        request(record).load(SeqCst) == EMPTY
    }

    fn clear_request(&self) {
        if request(self.0.record()).load(SeqCst) != IDLE {
            request(self.0.record()).store(IDLE, SeqCst);
        }
    }
}

/// A wait-free queue in which every call asks for a turn, as in CRTurn.
pub struct TurnQueue(List<Node>);

impl Default for TurnQueue {
    fn default() -> Self {
        let list = List::new(Patience { link: 0, turn: 0 });
        let first = Node::allocate(RecordId::default(), None).unwrap_or_else(|error| error.abort());
        // SAFETY: the node is new, and has no last entry.
        assert!(unsafe { list.start(first) });
        Self(list)
    }
}

impl TurnQueue {
    fn call<V>(&self, value: V) -> Call<'_, V> {
        let mut hold = self.0.members.enter(Outermost::begin(), 0);
        hold.freeing = Freeing::Allowed;
        Call(hold, value)
    }
}

impl Contender for TurnQueue {
    type Value = u64;
    type Local<'a> = ();

    fn local(&self) {}

    fn push(&self, (): &mut (), value: u64) -> bool {
        self.0.push(&self.call(value)).is_ok()
    }

    fn pop(&self, (): &mut ()) -> Option<u64> {
        let Popped::LastEntry(node) = self.0.pop(&self.call(())) else {
            return None;
        };
        // SAFETY: the taker's unit of debt keeps the node alive until it is released.
        unsafe {
            let value = node.as_ref().value;
            drop(Header::release(node.cast()));
            Some(value)
        }
    }
}

impl Drop for TurnQueue {
    fn drop(&mut self) {
        self.0.dismantle();
    }
}
