//! The list's words: its part of a node, and its part of a thread record.

use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Debt, Garbage, Hazard, Protected};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::{RecordId, Site, about_to};

use super::{End, replace};

/// A node of the list.
pub trait Node: Protected + Sized {
    /// The node's own links; the same each time. [`Protected::debt`] is their [`Links::debt`].
    fn links(&self) -> &Links<Self>;
}

/// What follows a node.
#[derive(Debug)]
pub enum Successor<N> {
    /// Nothing yet.
    None,
    /// A node, which holds this one's last entry.
    Node(NonNull<N>),
    /// Nothing, ever.
    Closed,
}

impl<N> Successor<N> {
    const CLOSED: usize = 1;

    fn pack(self) -> *mut N {
        match self {
            Self::None => ptr::null_mut(),
            Self::Node(node) => node.as_ptr(),
            Self::Closed => ptr::without_provenance_mut(Self::CLOSED),
        }
    }

    fn unpack(word: *mut N) -> Self {
        match NonNull::new(word) {
            None => Self::None,
            Some(_) if word.addr() == Self::CLOSED => Self::Closed,
            Some(node) => Self::Node(node),
        }
    }
}

/// Which of a record's turns this is. It wraps after 2^39 turns; 2^31 where pointers have 32 bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct TurnNumber(u64);

impl TurnNumber {
    const BITS: u32 = if usize::BITS < 40 { usize::BITS - 1 } else { 39 };
}

/// The pop that gets a node's last entry.
///
/// ```text
/// | turn number: 39 | record: 23 | has a turn: 1 | decided: 1 |
/// ```
#[derive(Clone, Copy)]
pub(super) struct Taker {
    pub record: RecordId,
    /// `None` if it took the entry while no turn was open.
    pub turn: Option<TurnNumber>,
}

/// The list's part of a node.
#[derive(Debug)]
pub struct Links<N> {
    next: AtomicPtr<N>,
    taker: AtomicU64,
    debt: Debt,
    /// The record whose push made the node. The next link is offered to the records after it.
    pub(super) owner: RecordId,
}

impl<N> Links<N> {
    /// The links of a list's first node, which has no last entry.
    pub fn first() -> Self {
        Self { debt: Debt::new(0), ..Self::new(RecordId::default()) }
    }

    /// The links of a node that holds a last entry, and is not freed until its taker has read it.
    pub fn new(owner: RecordId) -> Self {
        Self { next: AtomicPtr::default(), taker: AtomicU64::new(0), debt: Debt::new(1), owner }
    }

    /// The node's debt.
    pub fn debt(&self) -> &Debt {
        &self.debt
    }

    /// What follows the node. Once it is something, it never changes.
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn successor(&self) -> Successor<N> {
        Successor::unpack(self.next.load(SeqCst))
    }

    #[cfg_attr(wcq_sim, track_caller)]
    pub(super) fn try_link(&self, successor: Successor<N>) -> bool {
        about_to(Site::Link);
        replace(&self.next, ptr::null_mut(), successor.pack())
    }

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

/// A pop's request for a last entry.
///
/// ```text
/// Idle: null      Open: | turn number | 1 |      Served: the node's address
/// ```
pub(super) enum Turn<N> {
    Idle,
    Open(TurnNumber),
    Served(NonNull<N>),
}

impl<N> Turn<N> {
    fn pack(self) -> *mut N {
        match self {
            Self::Idle => ptr::null_mut(),
            Self::Open(number) => ptr::without_provenance_mut((number.0 as usize) << 1 | 1),
            Self::Served(node) => node.as_ptr(),
        }
    }

    fn unpack(word: *mut N) -> Self {
        match NonNull::new(word) {
            None => Self::Idle,
            Some(_) if word.addr() & 1 == 1 => Self::Open(TurnNumber((word.addr() >> 1) as u64)),
            Some(node) => Self::Served(node),
        }
    }
}

/// The list's part of a thread record.
#[derive(Debug)]
pub struct ListState<N> {
    /// Protects the node at Head, and stays set between calls.
    pub(super) head: Hazard<N>,
    /// Protects the node at Tail, and stays set between calls.
    pub(super) tail: Hazard<N>,
    /// Protects Head's successor during a turn.
    pub(super) next: Hazard<N>,
    /// A node that its owner asks others to link. It is cleared before that node gets a successor.
    pub(super) to_link: AtomicPtr<N>,
    turn: AtomicPtr<N>,
    turns_opened: AtomicU64,
}

impl<N> Default for ListState<N> {
    fn default() -> Self {
        Self {
            head: Hazard::default(),
            tail: Hazard::default(),
            next: Hazard::default(),
            to_link: AtomicPtr::default(),
            turn: AtomicPtr::default(),
            turns_opened: AtomicU64::new(0),
        }
    }
}

impl<N: Node> ListState<N> {
    /// Whether the hazard at this end has been set.
    pub fn stands_at(&self, end: End) -> bool {
        self.hazard(end).is_set()
    }

    /// Clears the hazard that stays set at this end, and returns its node if that is now garbage.
    ///
    /// # Safety
    /// The caller holds the record, and no longer relies on that hazard.
    pub unsafe fn stand_down(&self, end: End) -> Option<Garbage<N>> {
        // SAFETY: the caller's promise.
        self.stands_at(end).then(|| unsafe { self.hazard(end).set(None) })?
    }

    pub(super) fn hazard(&self, end: End) -> &Hazard<N> {
        match end {
            End::Head => &self.head,
            End::Tail => &self.tail,
        }
    }
}

impl<N> ListState<N> {
    #[cfg_attr(wcq_sim, track_caller)]
    pub(super) fn turn(&self) -> Turn<N> {
        Turn::unpack(self.turn.load(SeqCst))
    }

    pub(super) fn open_turn(&self) {
        let number = self.turns_opened.fetch_add(1, SeqCst) & ((1 << TurnNumber::BITS) - 1);
        about_to(Site::OpenTurn);
        self.turn.store(Turn::Open(TurnNumber(number)).pack(), SeqCst);
    }

    /// Returns whether it was still open.
    pub(super) fn close_turn(&self) -> bool {
        matches!(Turn::unpack(self.turn.swap(Turn::Idle.pack(), SeqCst)), Turn::Open(_))
    }

    /// Hands `node` to the turn with this number, if that is still open. Returns whether it was.
    #[cfg_attr(wcq_sim, track_caller)]
    pub(super) fn serve(&self, number: TurnNumber, node: NonNull<N>) -> bool {
        replace(&self.turn, Turn::Open(number).pack(), Turn::Served(node).pack())
    }
}
