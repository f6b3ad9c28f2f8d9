//! Internal: plumbing between the wCQ crates, which may change in any release.

mod link;
mod node;
mod rings;
mod turn;

use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Garbage, Hazard, retire};
use wcq_sync::raw::Peers;
use wcq_sync::raw::atomic::{AtomicBool, AtomicPtr, AtomicU32, Ordering::SeqCst};

pub use self::link::Refused;
pub use self::node::{Links, ListState, Node, Successor};
pub use self::rings::{End, Pop, Push, RingPop, Rings};
pub use self::turn::Popped;

/// How long a call works alone before it asks for a turn. Tests lower it to force turns.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    /// A push's tries, for each record. At 2, at most half of all links follow a ring with room.
    pub link: u32,
    /// A pop's tries at protecting Head, before and after it has passed a ring.
    pub turn: u32,
}

impl Patience {
    /// What the queue ships with.
    pub const DEFAULT: Self = Self { link: 2, turn: 2 };
}

/// A list of nodes, each with a ring. It has no node until [`List::start`].
///
/// Head never passes Tail, and a node is retired only after both have left it.
pub struct List<N> {
    head: AtomicPtr<N>,
    tail: AtomicPtr<N>,
    /// At least the number of turns that are open.
    turns: AtomicU32,
    /// Once set, the next link is the end of the list.
    closing: AtomicBool,
    patience: Patience,
}

impl<N: Node> List<N> {
    wcq_sync::const_unless_loom! {
        /// A list with no node.
        pub fn new(patience: Patience) -> Self {
            Self {
                head: AtomicPtr::new(ptr::null_mut()),
                tail: AtomicPtr::new(ptr::null_mut()),
                turns: AtomicU32::new(0),
                closing: AtomicBool::new(false),
                patience,
            }
        }
    }

    /// Gives the list its first node. No other call may be made on it before.
    ///
    /// # Safety
    /// `node` is the caller's, with an empty ring and [`Links::first`], and the list has none.
    pub unsafe fn start(&self, node: NonNull<N>) {
        self.head.store(node.as_ptr(), SeqCst);
        self.tail.store(node.as_ptr(), SeqCst);
    }

    /// Makes one try at protecting the node at one end. It fails only if that end moved.
    ///
    /// The node stays protected, after this call too, until [`Rings::leave`] says otherwise.
    pub fn protect<R: Rings<Node = N>>(&self, end: End, rings: &R) -> Option<NonNull<N>> {
        let hazard = rings.caller().record().as_ref().hazard(end);
        let source = match end {
            End::Head => &self.head,
            End::Tail => &self.tail,
        };
        // SAFETY: `leave` ends all use of the old node, and no end holds a retired node.
        unsafe { hazard.protect(source, || rings.leave(end), |node| rings.free(node)) }
    }

    /// Retires the list's only node, which threads may go on protecting.
    ///
    /// # Safety
    /// `node` is at both ends, `peers` are the list's records, and no call is in flight on the list
    /// or follows.
    pub unsafe fn abandon<S: AsRef<ListState<N>>>(
        &self,
        node: NonNull<N>,
        peers: &Peers<S>,
    ) -> Option<Garbage<N>> {
        // SAFETY: the caller's promise.
        unsafe { retire(node, hazards(peers)) }
    }

    /// Gives every node to `free`.
    ///
    /// # Safety
    /// `peers` are the list's records, no call is in flight, and none follows.
    pub unsafe fn dismantle<S: AsRef<ListState<N>>>(
        &self,
        peers: &Peers<S>,
        mut free: impl FnMut(Garbage<N>),
    ) {
        // SAFETY: nobody relies on a hazard any more.
        hazards(peers).filter_map(|hazard| unsafe { hazard.set(None) }).for_each(&mut free);
        let mut rest = NonNull::new(self.head.load(SeqCst));
        while let Some(node) = rest {
            // SAFETY: linked nodes are live.
            rest = match unsafe { node.as_ref() }.links().successor() {
                Successor::Node(next) => Some(next),
                Successor::None | Successor::Closed => None,
            };
            free(Garbage(node));
        }
    }
}

fn hazards<'a, N: 'a, S: AsRef<ListState<N>>>(
    peers: &'a Peers<S>,
) -> impl Iterator<Item = &'a Hazard<N>> {
    peers
        .iter()
        .map(S::as_ref)
        .flat_map(|list_state| [&list_state.head, &list_state.tail, &list_state.next])
}

#[cfg_attr(wcq_sim, track_caller)]
fn replace<N>(pointer: &AtomicPtr<N>, old: *mut N, new: *mut N) -> bool {
    pointer.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
}
