//! The list's part of a thread record: a node that it wants linked, and its turn for a last entry.
//!
//! A member of one list may be making a call on another. So each request comes with the address of
//! its list, which is written before the request, and read between two readings of it.

use core::ptr::{self, NonNull};

use wcq_hazard::raw::Record;
use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::{Site, about_to};

use super::replace;

/// Which of a record's turns this is. It wraps after 2^39 turns; 2^31 where pointers have 32 bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct TurnNumber(pub u64);

impl TurnNumber {
    const BITS: u32 = if usize::BITS < 40 { usize::BITS - 1 } else { 39 };
}

/// A pop's request for a last entry.
///
/// ```text
/// Idle: null      Open: | turn number | 1 |      Served: the node's address
/// ```
#[derive(PartialEq, Eq)]
pub(super) enum Turn {
    Idle,
    Open(TurnNumber),
    Served(NonNull<()>),
}

impl Turn {
    fn pack(self) -> *mut () {
        match self {
            Self::Idle => ptr::null_mut(),
            Self::Open(number) => ptr::without_provenance_mut((number.0 as usize) << 1 | 1),
            Self::Served(node) => node.as_ptr(),
        }
    }

    fn unpack(word: *mut ()) -> Self {
        match NonNull::new(word) {
            None => Self::Idle,
            Some(_) if word.addr() & 1 == 1 => Self::Open(TurnNumber((word.addr() >> 1) as u64)),
            Some(node) => Self::Served(node),
        }
    }

    #[cfg_attr(wcq_sim, track_caller)]
    pub fn of(record: &Record) -> Self {
        Self::unpack(record.list.turn.load(SeqCst))
    }

    /// The number of the record's turn, if that is open on this list. The caller must read it again.
    pub fn open_on(list: usize, record: &Record) -> Option<TurnNumber> {
        let Self::Open(number) = Self::of(record) else { return None };
        (record.list.waiting_on.load(SeqCst) == list).then_some(number)
    }

    /// Opens the holder's next turn.
    pub fn open(list: usize, record: &Record) {
        let number = record.list.turns_opened.fetch_add(1, SeqCst) & ((1 << TurnNumber::BITS) - 1);
        record.list.waiting_on.store(list, SeqCst);
        about_to(Site::OpenTurn);
        record.list.turn.store(Self::Open(TurnNumber(number)).pack(), SeqCst);
    }

    /// Ends the holder's turn. Returns whether it was still open.
    pub fn close(record: &Record) -> bool {
        matches!(Self::unpack(record.list.turn.swap(Self::Idle.pack(), SeqCst)), Self::Open(_))
    }

    /// Hands `node` to the turn with this number, if that is still open. Returns whether it was.
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn serve(record: &Record, number: TurnNumber, node: NonNull<()>) -> bool {
        replace(&record.list.turn, Self::Open(number).pack(), Self::Served(node).pack())
    }
}

/// A push's request for a link. It is cleared before its node gets a successor.
pub(super) struct LinkRequest<'a>(pub &'a Record);

impl LinkRequest<'_> {
    pub fn publish<N>(&self, list: usize, node: NonNull<N>) {
        self.0.list.linking_on.store(list, SeqCst);
        self.0.list.to_link.store(node.as_ptr().cast(), SeqCst);
    }

    /// The node that the record wants linked on this list.
    ///
    /// It can be another list's only if a whole request on this one has come and gone between the
    /// readings. The Tail that the caller protected before then has a successor, and takes no other.
    #[inline]
    pub fn node<N>(&self, list: usize) -> Option<NonNull<N>> {
        let words = &self.0.list;
        let node = NonNull::new(words.to_link.load(SeqCst))?;
        let is_here = words.linking_on.load(SeqCst) == list;
        NonNull::new(words.to_link.load(SeqCst))
            .filter(|again| is_here && *again == node)
            .map(NonNull::cast)
    }

    pub fn is_pending(&self) -> bool {
        !self.0.list.to_link.load(SeqCst).is_null()
    }

    /// Clears the request if it is for `node`, which has been linked.
    #[inline]
    pub fn grant<N>(&self, node: NonNull<N>) {
        if self.0.list.to_link.load(SeqCst) == node.as_ptr().cast() {
            replace(&self.0.list.to_link, node.as_ptr().cast(), ptr::null_mut());
        }
    }

    /// Clears the holder's request. Returns whether it was still pending.
    pub fn withdraw(&self) -> bool {
        !self.0.list.to_link.swap(ptr::null_mut(), SeqCst).is_null()
    }
}
