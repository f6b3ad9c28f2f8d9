//! The list's part of a node.

use core::ptr::{self, NonNull};

use wcq_hazard::raw::RecordId;
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::{Site, about_to};

use super::replace;
use super::words::TurnNumber;

/// A node of the list.
///
/// # Safety
/// It starts with the [`Header`](wcq_hazard::raw::Header) of its block. That counts one holder for a
/// last entry, if the node has one. The links are the same each time.
pub unsafe trait Node: Sized {
    /// The node's own links.
    fn links(&self) -> &Links<Self>;
}

/// What follows a node.
#[derive(Debug)]
pub enum Successor<N> {
    /// Nothing yet.
    None,
    /// A node, which holds any last entry of this one's ring.
    Node(NonNull<N>),
    /// Nothing, ever.
    Closed,
}

impl<N> Successor<N> {
    const CLOSED: usize = 2;

    #[inline]
    pub(super) fn pack(self) -> *mut N {
        match self {
            Self::None => ptr::null_mut(),
            Self::Node(node) => node.as_ptr(),
            Self::Closed => ptr::without_provenance_mut(Self::CLOSED),
        }
    }

    #[inline(always)]
    pub(super) fn unpack(word: *mut N) -> Self {
        match NonNull::new(word) {
            None => Self::None,
            Some(_) if word.addr() == Self::CLOSED => Self::Closed,
            Some(node) => Self::Node(node),
        }
    }
}

/// The pop that gets a node's last entry. For a node with none, it is the last pop that did get one.
///
/// ```text
/// | turn number: 39 | record: 23 | has a turn: 1 | decided: 1 |
/// ```
#[derive(Clone, Copy)]
pub(super) struct Taker {
    pub record: RecordId,
    /// The turn that is to be served, if there is one.
    pub turn: Option<TurnNumber>,
}

/// The list's part of a node.
pub struct Links<N> {
    next: AtomicPtr<N>,
    taker: AtomicU64,
    /// The record whose call made the node. The next link is offered to the members after it.
    pub(super) owner: RecordId,
    pub(super) has_last_entry: bool,
}

impl<N> Links<N> {
    /// The links of a node that `owner` has made.
    #[inline]
    pub fn new(owner: RecordId, has_last_entry: bool) -> Self {
        Self { next: AtomicPtr::default(), taker: AtomicU64::new(0), owner, has_last_entry }
    }

    /// What follows the node. Once it is something, it never changes.
    #[inline]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn successor(&self) -> Successor<N> {
        Successor::unpack(self.next.load(SeqCst))
    }

    /// Whether the node holds a last entry that has not been handed out.
    #[inline]
    pub fn awaits_taker(&self) -> bool {
        self.has_last_entry && self.taker().is_none()
    }

    #[cfg_attr(wcq_sim, track_caller)]
    pub(super) fn try_link(&self, successor: Successor<N>) -> bool {
        about_to(Site::Link);
        replace(&self.next, ptr::null_mut(), successor.pack())
    }

    #[inline]
    pub(super) fn taker(&self) -> Option<Taker> {
        let word = self.taker.load(SeqCst);
        let record = RecordId((word >> 2) as u32 & 0x7f_ffff);
        (word != 0)
            .then_some(Taker { record, turn: (word & 2 != 0).then_some(TurnNumber(word >> 25)) })
    }

    /// Returns whether this was the first proposal.
    #[cfg_attr(wcq_sim, track_caller)]
    pub(super) fn propose(&self, taker: Taker) -> bool {
        let turn = taker.turn.map_or(0, |turn| turn.0 << 25 | 2);
        let word = turn | u64::from(taker.record.0) << 2 | 1;
        about_to(Site::Propose);
        self.taker.compare_exchange(0, word, SeqCst, SeqCst).is_ok()
    }
}
