//! A ring that ends, which carries values: **the ticket names the slot.**
//!
//! A push owns the slot beside its ticket's entry if the lap before has finished with that. It writes
//! the value, and then fills the entry. If a pop has voided the entry, the push leaves it clean for
//! the next lap and draws again; or, out of patience, it keeps the slot and asks helpers to put the
//! slot's number in another entry. Helpers never touch a slot. A push that does not get its slot
//! *spends* the ring, which then refuses pushes as if it were full.
//!
//! Values are copied as bytes. The original counts as moved only if the push succeeds, so a refused
//! push has nothing to take back. Each method that is given a value, or room for one, is unsafe: that
//! must be valid, and of the size that the ring was made for.

#![expect(clippy::missing_safety_doc, reason = "the module has the one rule")]

use wcq_hazard::raw::Hold;
use wcq_sync::raw::{Slot, rarely, reached};

use super::{PopTicket, PushTicket, Pushed, Ring, Try};
use crate::entry::{Entry, State};
use crate::ticket::{Count, Mortal, Ticket};

/// A call with every so manyth ticket fetches the entries of as many more, so that misses overlap.
const PREFETCHED: u32 = 64;

impl Ring<Mortal> {
    /// The fast path of a push: one fetch-and-add, and one compare-and-swap.
    #[inline(always)]
    pub unsafe fn try_put(&self, value: *const [u8]) -> Try<(), PushTicket<Mortal>> {
        if !self.line.is_straight() {
            return Try::Declined;
        }
        let seen = self.tail().load();
        if self.refuses(seen) {
            return Try::Declined;
        }
        // SAFETY: the module's rule.
        let entry = unsafe { self.straight_entries(value.len()) }.read(seen.ticket());
        let drawn = self.tail().draw();
        if drawn == seen && self.is_open(entry) {
            // SAFETY: the module's rule. The ticket is ours, and its entry is clean.
            unsafe { entry.own_slot().write(value) };
            if entry.fill(entry.position(), State::Filled) {
                self.look_ahead(entry.ticket());
                return Try::Done(());
            }
        }
        Try::Collided(PushTicket { drawn, has_met: drawn != seen })
    }

    /// The fast path of a pop. In a ring of over `small` slots, it says if the next entry is unfilled.
    #[inline(always)]
    pub unsafe fn try_get(&self, to: *mut [u8], small: u32) -> Try<bool, PopTicket<Mortal>> {
        // SAFETY: the module's rule.
        let entries = unsafe { self.straight_entries(to.len()) };
        match self.try_pop_from(entries) {
            Try::Done(entry) => {
                // SAFETY: the module's rule.
                unsafe { entry.move_to(to) };
                self.look_ahead(entry.ticket());
                Try::Done(
                    self.lap() > small
                        && !entries.read(entry.ticket().plus(1)).is_own(State::Filled),
                )
            }
            Try::Collided(ticket) => Try::Collided(ticket),
            Try::Declined => Try::Declined,
        }
    }

    #[inline(always)]
    fn look_ahead(&self, ticket: Ticket<Mortal>) {
        if ticket.number() % u64::from(PREFETCHED) == 0 && self.last > 2 * PREFETCHED {
            rarely();
            self.prefetch_after(ticket);
        }
    }

    #[inline(never)]
    fn prefetch_after(&self, ticket: Ticket<Mortal>) {
        self.entries().prefetch(ticket.plus(PREFETCHED.into()), PREFETCHED as usize);
    }

    /// Draws a ticket for [`Self::resume_put`], unless a request waits or a look shows the ring closed.
    ///
    /// A caller that skips the look must have succeeded in its latest push here.
    #[inline]
    pub fn draw_for_put(&self, is_blind: bool) -> Option<PushTicket<Mortal>> {
        if is_blind {
            reached("ring: a blind push");
        }
        let may_draw = !self.line.is_open() && (is_blind || !self.refuses(self.tail().load()));
        may_draw.then(|| PushTicket { drawn: self.tail().draw(), has_met: true })
    }

    /// Finishes a try that collided. On `false` the caller goes on to [`Self::put`].
    pub unsafe fn resume_put(&self, ticket: PushTicket<Mortal>, value: *const [u8]) -> bool {
        // SAFETY: the module's rule.
        unsafe { self.write(ticket.drawn, value) }.is_some_and(|entry| self.fill_or_leave(entry))
    }

    /// Appends `value`.
    pub unsafe fn put(&self, value: *const [u8], me: &Hold<'_>) -> Pushed {
        let (mut goodwill, mut tries) = (None, self.line.patience);
        // Bound: `patience` tickets; the caller then asks for help. Looking first keeps refused
        // pushes from driving Tail on without bound.
        while !self.refuses(self.tail().load()) {
            if !self.clear_the_line(&mut goodwill, me.members()) {
                // A request needs a slot, and a slot a ticket. Only a ring at Head has a line.
                reached("ring: spent for want of a slot");
                self.tail().spend();
                break;
            }
            // SAFETY: the module's rule.
            let Some(entry) = (unsafe { self.write(self.tail().draw(), value) }) else { break };
            let is_filled = match tries {
                0 => false,
                1 => self.insert(entry, entry.position()),
                _ => self.fill_or_leave(entry),
            };
            if is_filled {
                return Pushed::Inserted;
            } else if tries <= 1 {
                // The slot's own entry is never left clean, so no later lap gets the slot.
                return self.push_slow(entry.position(), me);
            }
            tries -= 1;
        }
        Pushed::Closed
    }

    /// Writes `value` in the slot of a ticket just drawn. `None` means that the ring is closed.
    #[inline(always)]
    pub(super) unsafe fn write(
        &self,
        drawn: Count<Mortal>,
        value: *const [u8],
    ) -> Option<Entry<'_, Mortal>> {
        if self.refuses(drawn) {
            reached("ring: closed between a look and a draw");
            return None;
        }
        let entry = self.entries().read(drawn.ticket());
        if !(entry.is_clean() || entry.is_own(State::Void)) {
            reached("ring: spent by a slot in use");
            self.tail().spend();
            return None;
        }
        // SAFETY: the module's rule. The slot is ours until we fill the entry or leave it.
        unsafe { entry.own_slot().write(value) };
        Some(entry)
    }

    /// Fills the entry whose slot the caller has written, or else gives that slot up.
    ///
    /// Head has then reached the ticket, so this leaves no hole ahead of pops.
    #[inline(always)]
    pub(super) fn fill_or_leave(&self, entry: Entry<'_, Mortal>) -> bool {
        let is_filled = self.insert(entry, entry.position());
        if !is_filled {
            reached("ring: a push left its slot");
            entry.take();
        }
        is_filled
    }

    /// Puts `value` in a new ring that nobody else has yet, with no read-modify-write.
    #[inline]
    pub unsafe fn begin_with(&self, value: *const [u8]) {
        let first = Ticket::new(self.lap().into());
        let entry = self.entries().read(first);
        // SAFETY: the module's rule.
        unsafe { entry.own_slot().write(value) };
        entry.fill_alone();
        self.tail().set_alone(first.plus(1));
    }

    /// The slots that hold values, oldest first, after so many tickets. No call may be in flight.
    ///
    /// Each comes with the number of tickets to skip for the next.
    #[inline]
    pub fn value_after(&self, tickets: u64) -> Option<(Slot, u64)> {
        let head = self.head().load().ticket();
        (tickets..head.until(self.tail().load().ticket())).find_map(|offset| {
            let entry = self.entries().read(head.plus(offset));
            entry.is_own(State::Filled).then(|| (entry.named_slot(), offset + 1))
        })
    }

    /// Refuses all later pushes, and tells pops that the ring has a successor.
    pub fn finalize(&self) {
        self.tail().finalize();
    }

    /// Makes the ring refuse pushes, as if it were full.
    pub fn spend(&self) {
        if !self.refuses(self.tail().load()) {
            self.tail().spend();
        }
    }

    /// How many tickets both counters have dealt, but for a constant.
    pub fn draws(&self) -> u32 {
        (self.head().load().ticket().number() + self.tail().load().ticket().number()) as u32
    }

    /// Whether any pop has drawn a ticket. Until then, a push fails only if the ring is full or closed.
    pub fn has_had_pops(&self) -> bool {
        self.head().load().ticket().number() > self.lap().into()
    }
}

impl Entry<'_, Mortal> {
    /// Ends the pop that got this entry. The slot is read first, as the next lap may then write it.
    #[inline(always)]
    pub unsafe fn move_to(self, to: *mut [u8]) {
        // SAFETY: the module's rule. The pop's ticket makes the slot ours.
        unsafe { self.named_slot().read(to) };
        self.take();
    }
}
