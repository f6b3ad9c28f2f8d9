//! What a push and a pop do at the entry where their tickets meet.

use wcq_sync::raw::reached;

use super::empty::verdict;
use super::{Lack, Ring};
use crate::entry::{Entry, Index, State};
use crate::ticket::Ticket;

impl Ring {
    /// Fills the entry of a ticket that the caller has just drawn, if it can.
    #[inline(always)]
    pub(super) fn insert(&self, entry: Entry<'_>, index: Index) -> bool {
        self.is_open(entry) && entry.fill(index, State::Filled)
    }

    /// Whether the pop of this ticket is sure to see an index that replaces this reading.
    ///
    /// A lapping pop raises `lapped` and then reads the entry; this reads the two the other way
    /// round. So the reading must be one that the pop would get too, and not this thread's own
    /// [`Entry::take`] on its way to memory: a draw or a fence must come before this.
    #[inline(always)]
    pub(super) fn is_open(&self, entry: Entry<'_>) -> bool {
        entry.is_clean() && self.lapped.load().precedes(entry.ticket())
    }

    /// Ends the hold on a ticket that could not be filled, for a push that has its slot already.
    ///
    /// A ticket beyond Head is left as a *hole*, for pops to step over. The ring is then
    /// spent, so that holes cannot pile up in it.
    pub(super) fn give_up(&self, ticket: Ticket) {
        let head = self.head().load().ticket();
        if ticket.plus(1).precedes(head) {
            self.catch_up();
        } else if head.precedes(ticket) {
            reached("ring: spent by a hole");
            self.tail().spend();
        }
    }

    /// Makes one try at moving Tail up to Head, which spares pushes the void tickets between.
    /// Returns whether there were any.
    pub(super) fn catch_up(&self) -> bool {
        let tail = self.tail().load();
        let lag = tail.ticket().until(self.head().load().ticket());
        if lag > 0 && !self.refuses(tail) && self.tail().replace(tail, tail.plus(lag)) {
            reached("ring: Tail caught up");
        }
        lag > 0
    }

    /// What a pop that holds `ticket` comes to. `None` if it missed, and later tickets may be filled.
    #[inline]
    pub(super) fn probe(&self, ticket: Ticket) -> Option<Result<Entry<'_>, Lack>> {
        let lack = || verdict(self.tail().load(), ticket.plus(1));
        self.find_or_void(ticket).map(Ok).or_else(|| lack().map(Err))
    }

    /// Finds the index for a ticket that Head has reached, or makes sure that it never has one.
    ///
    /// Many threads may do this for one ticket, and they agree until its index is taken.
    #[inline]
    pub(super) fn find_or_void(&self, ticket: Ticket) -> Option<Entry<'_>> {
        let mut barred = false;
        // Bound: a further round follows a change of the entry for an earlier or equal cycle. Only
        // tickets up to Head do that, at most three times each, and threads hold few of those.
        loop {
            let entry = self.entries().read(ticket);
            if entry.is_own(State::Filled) {
                return Some(entry);
            } else if entry.is_own(State::Tentative) {
                self.settle(entry);
            } else if !entry.is_behind() {
                return None;
            } else if entry.is_clean() {
                if entry.void() {
                    return None;
                }
            } else if barred {
                return None;
            } else {
                reached("ring: a pop lapped another");
                self.lapped.raise(ticket);
                barred = true;
            }
        }
    }
}
