//! How values enter and leave a ring: **the ticket names the slot.**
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
use wcq_sync::raw::{Slot, reached};

use super::{PopTicket, PushTicket, Pushed, Ring, Try};
use crate::entry::{Entries, Entry, State};
use crate::ticket::{Count, Ticket};

/// Values of this size take a cache line for each push or two, so a push fetches the entry of a later one.
/// The misses then overlap. Smaller values gain nothing by it.
const WIDE: usize = 32;
const TICKETS_AHEAD: u32 = 8;

/// The place of a value that a pop has moved out.
pub struct Taken<'a>(Entries<'a>, Ticket);

impl Taken<'_> {
    /// Whether a look shows another value behind it.
    #[inline(always)]
    pub fn has_follower(self) -> bool {
        self.0.read(self.1.plus(1)).is_filled_by_its_push()
    }
}

/// What a pop's one try on the fast path came to.
#[must_use]
pub enum Got<'a> {
    /// It has moved out a value.
    Value(Taken<'a>),
    /// It drew a ticket, and another thread got in its way. The caller resumes with the ticket.
    Collided(PopTicket),
    /// The ring was [idle](Ring::is_idle).
    Idle,
    /// It drew nothing, and knows nothing.
    Declined,
}

impl Ring {
    /// The fast path of a push: one fetch-and-add, and one compare-and-swap.
    #[inline(always)]
    pub unsafe fn try_put(&self, value: *const [u8]) -> Try {
        // SAFETY: the module's rule.
        let (tail, entries) = (self.tail(), unsafe { self.straight_entries(value.len()) });
        if !self.line.is_straight() {
            return Try::Missed(None);
        }
        let seen = tail.load();
        if self.refuses(seen) {
            return Try::Missed(None);
        }
        let drawn = tail.draw();
        // A waiting consumer polls this entry's line. Getting that once, for both the read and the
        // write, saves a miss. The address comes from the look, so it need not wait for the draw.
        entries.prefetch(seen.ticket(), 0);
        let entry = entries.read(seen.ticket());
        if drawn == seen && self.is_open(entry) {
            // SAFETY: the module's rule. The ticket is ours, and its entry is clean.
            unsafe { entry.own_slot().write(value) };
            if entry.fill(entry.position(), State::Filled) {
                if value.len() >= WIDE {
                    entries.prefetch(entry.ticket().plus(TICKETS_AHEAD), 0);
                }
                return Try::Done;
            }
        }
        Try::Missed(Some(PushTicket { drawn, has_met: drawn != seen }))
    }

    /// The fast path of a pop: one look, and one fetch-and-add if that shows a value.
    #[inline(always)]
    pub unsafe fn try_get(&self, to: *mut [u8]) -> Got<'_> {
        // SAFETY: the module's rule.
        let (head, entries) = (self.head(), unsafe { self.straight_entries(to.len()) });
        if !self.line.is_straight() {
            return Got::Declined;
        }
        let seen = head.load();
        let entry = entries.read(seen.ticket());
        if !entry.is_filled_by_its_push() {
            return if self.tail().load() == seen { Got::Idle } else { Got::Declined };
        }
        let drawn = head.draw();
        if drawn != seen {
            return Got::Collided(PopTicket(drawn.ticket()));
        }
        // SAFETY: the module's rule. Only the holder of this ticket can have changed the entry.
        unsafe { entry.move_from(entry.own_slot(), to) };
        Got::Value(Taken(entries, seen.ticket()))
    }

    /// Draws a ticket for [`Self::resume_put`], unless a request waits or a look shows the ring closed.
    ///
    /// A caller that skips the look must have succeeded in its latest push here.
    #[inline]
    pub fn draw_for_put(&self, is_blind: bool) -> Option<PushTicket> {
        if is_blind {
            reached("ring: a blind push");
        }
        let may_draw = !self.line.is_open() && (is_blind || !self.refuses(self.tail().load()));
        may_draw.then(|| PushTicket { drawn: self.tail().draw(), has_met: true })
    }

    /// Finishes a try that collided. On `false` the caller goes on to [`Self::put`].
    pub unsafe fn resume_put(&self, ticket: PushTicket, value: *const [u8]) -> bool {
        // SAFETY: the module's rule.
        unsafe { self.write(self.entries(), ticket.drawn, value) }
            .is_some_and(|entry| self.fill_or_leave(entry))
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
            let written = unsafe { self.write(self.entries(), self.tail().draw(), value) };
            let Some(entry) = written else { break };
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

    /// As [`Self::put`] does when it is out of patience, whatever the line holds.
    #[cfg(wcq_sim)]
    pub unsafe fn put_by_request(&self, value: *const [u8], me: &Hold<'_>) -> Pushed {
        // SAFETY: the module's rule.
        let written = unsafe { self.write(self.entries(), self.tail().draw(), value) };
        written.map_or(Pushed::Closed, |entry| self.push_slow(entry.position(), me))
    }

    /// Writes `value` in the slot of a ticket just drawn. `None` means that the ring is closed.
    #[inline(always)]
    pub(super) unsafe fn write<'a>(
        &self,
        entries: Entries<'a>,
        drawn: Count,
        value: *const [u8],
    ) -> Option<Entry<'a>> {
        if self.refuses(drawn) {
            reached("ring: closed between a look and a draw");
            return None;
        }
        let entry = entries.read(drawn.ticket());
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
    pub(super) fn fill_or_leave(&self, entry: Entry<'_>) -> bool {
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
        let first = Ticket::new(self.lap());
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
    pub fn value_after(&self, tickets: u32) -> Option<(Slot, u32)> {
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
        self.head().load().ticket().number() + self.tail().load().ticket().number()
    }

    /// Whether any pop has drawn a ticket. Until then, a push fails only if the ring is full or closed.
    pub fn has_had_pops(&self) -> bool {
        self.head().load().ticket().number() > self.lap()
    }
}

impl Entry<'_> {
    /// Ends the pop that got this entry.
    #[inline(always)]
    pub unsafe fn move_to(self, to: *mut [u8]) {
        // SAFETY: the module's rule.
        unsafe { self.move_from(self.named_slot(), to) }
    }

    /// The slot, which the entry names, is read first, as the next lap may then write it.
    #[inline(always)]
    unsafe fn move_from(self, slot: Slot, to: *mut [u8]) {
        // SAFETY: the module's rule. The pop's ticket makes the slot ours.
        unsafe { slot.read(to) };
        self.take();
    }
}
