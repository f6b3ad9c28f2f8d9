//! Internal: plumbing between the wCQ crates, which may change in any release.

mod link;
mod node;
mod rings;
mod turn;
mod words;

use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Freeing, Hazard, Header, Held, Hold, Members, Record, withdraw};
use wcq_sync::raw::atomic::Ordering::{Release, SeqCst};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU8, AtomicU32};

pub use self::link::Refused;
pub use self::node::{Links, Node, Successor};
pub use self::rings::{Pop, Push, RingPop, Rings};
pub use self::turn::Popped;

/// How long a call works alone before it asks for a turn. Tests lower it to force turns.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    /// A push's tries, for each member. At 2, at most half of all links follow a ring with room.
    pub link: u8,
    /// A pop's tries at protecting Head, before and after it has passed a ring.
    pub turn: u8,
}

impl Patience {
    /// What the queue ships with.
    pub const DEFAULT: Self = Self { link: 2, turn: 2 };
}

/// An end of the list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// Where pops work.
    Head,
    /// Where pushes work.
    Tail,
}

impl End {
    /// The hazard of a record that protects a node at this end, and that for the other end.
    #[inline(always)]
    pub fn hazards(self, record: &Record) -> (&Hazard, &Hazard) {
        match self {
            Self::Head => (&record.head, &record.tail),
            Self::Tail => (&record.tail, &record.head),
        }
    }
}

/// A list of nodes, each with a ring. It has none until [`List::start`].
///
/// Head never passes Tail, and a node is retired only after both have left it. The two lie far
/// enough apart that what their user puts on either side of the list shares no cache line with the other.
#[repr(C)]
pub struct List<N> {
    /// A [`Successor`], as if a node with no ring came first.
    head: AtomicPtr<N>,
    /// A node of which the list is a holder, or null.
    lasting: AtomicPtr<N>,
    /// At least the number of turns that are open.
    turns: AtomicU32,
    /// A [`Closure`](link::Closure).
    closure: AtomicU8,
    patience: Patience,
    /// The records of all calls on the list.
    pub members: Members,
    /// Null until a call needs it, which then copies Head.
    tail: AtomicPtr<N>,
}

impl<N: Node> List<N> {
    wcq_sync::const_unless_loom! {
        /// A list with no node.
        #[inline]
        pub fn new(patience: Patience) -> Self {
            Self {
                tail: AtomicPtr::new(ptr::null_mut()),
                members: Members::new(),
                turns: AtomicU32::new(0),
                closure: AtomicU8::new(0),
                patience,
                lasting: AtomicPtr::new(ptr::null_mut()),
                head: AtomicPtr::new(ptr::null_mut()),
            }
        }
    }

    /// The node at Head, which is not protected; or that there is none yet, or never will be.
    ///
    /// A method that takes a record needs this to have been a node.
    #[inline(always)]
    pub fn first(&self) -> Successor<N> {
        Successor::unpack(self.head.load(SeqCst))
    }

    /// Gives the list its first node. Returns false if it has had one, or is closed.
    ///
    /// # Safety
    /// `node` is the caller's and has no last entry. On success it is the list's.
    #[inline]
    pub unsafe fn start(&self, node: NonNull<N>) -> bool {
        replace(&self.head, ptr::null_mut(), node.as_ptr())
    }

    /// Has the list keep `node` until it is dismantled, so that calls on it need no hazard.
    ///
    /// # Safety
    /// The caller has just started the list with `node`, and hands over its place as a holder.
    #[inline]
    pub unsafe fn keep(&self, node: NonNull<N>) {
        // Ordering: pairs with the load in `keeps_a_node`, whose caller then sees the node at Head.
        // For `keeps` it guards nothing, as the node came through Head.
        self.lasting.store(node.as_ptr(), Release);
    }

    /// Whether [`Self::keep`] has been called.
    #[inline]
    pub fn keeps_a_node(&self) -> bool {
        !self.lasting.load(SeqCst).is_null()
    }

    /// Whether `node` is the one that it was called for.
    #[inline(always)]
    pub fn keeps(&self, node: NonNull<N>) -> bool {
        self.members.check_copy();
        self.lasting.load(SeqCst) == node.as_ptr()
    }

    /// What one end points to now. It is protected if a hazard then names it.
    #[inline(always)]
    pub fn glance(&self, end: End) -> Option<NonNull<N>> {
        let found = || (end == End::Tail).then(|| self.find_tail())?;
        NonNull::new(self.end(end).load(SeqCst)).or_else(found)
    }

    #[inline(always)]
    fn end(&self, end: End) -> &AtomicPtr<N> {
        match end {
            End::Head => &self.head,
            End::Tail => &self.tail,
        }
    }

    /// Makes one try at protecting the node at one end. It fails only if that end moved.
    ///
    /// The node stays protected until the record's next call of this for the same end, on any list.
    #[inline]
    pub fn protect(&self, end: End, me: &Hold<'_>) -> Option<NonNull<N>> {
        self.protect_with(end, me.held(), me.freeing)
    }

    /// The same, for a record that the caller has made a member.
    #[inline(always)]
    pub fn protect_with(&self, end: End, me: Held<'_>, freeing: Freeing) -> Option<NonNull<N>> {
        if end == End::Tail {
            self.glance(end);
        }
        end.hazards(me.record()).0.protect(
            self.end(end),
            #[inline(always)]
            |garbage| me.dispose(garbage, freeing),
        )
    }

    /// Sets Tail, which was null, unless there is no node. Until then nothing is linked, so Head has not moved.
    #[cold]
    fn find_tail(&self) -> Option<NonNull<N>> {
        let Successor::Node(first) = self.first() else { return None };
        replace(&self.tail, ptr::null_mut(), first.as_ptr());
        NonNull::new(self.tail.load(SeqCst))
    }

    /// What tells the list from every other on which a call is at work.
    fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// Gives up every node. No last entry is dropped.
    #[inline]
    pub fn dismantle(&mut self) {
        let (mut rest, mut lasting) = (self.first(), NonNull::new(self.lasting.load(SeqCst)));
        while let Successor::Node(node) = rest {
            // SAFETY: linked nodes are live.
            let links = unsafe { node.as_ref() }.links();
            let is_kept = lasting.take_if(|kept| *kept == node).is_some();
            let holders = usize::from(links.awaits_taker()) + usize::from(is_kept);
            rest = links.successor();
            withdraw(node.cast(), self.members.hazards());
            // SAFETY: no call is in flight, and no hazard names it.
            drop(unsafe { Header::abandon(node.cast(), holders) });
        }
        // SAFETY: the list is a holder of it.
        drop(lasting.and_then(|node| unsafe { Header::release(node.cast()) }));
        (self.head, self.lasting) =
            (AtomicPtr::new(Successor::Closed.pack()), AtomicPtr::default());
    }
}

#[cfg_attr(wcq_sim, track_caller)]
#[inline]
fn replace<N>(pointer: &AtomicPtr<N>, old: *mut N, new: *mut N) -> bool {
    pointer.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
}
