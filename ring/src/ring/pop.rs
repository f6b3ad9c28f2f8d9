//! Popping. Each way ends with a filled entry, which the caller must then [take](Entry::take).

use wcq_hazard::raw::Hold;
use wcq_sync::raw::reached;

use super::{Lack, Ring};
use crate::entry::Entry;
use crate::request::clear_request;
use crate::ticket::Ticket;

/// A ticket for [`Ring::resume_pop`]. Dropping it can lose a value.
#[must_use]
pub struct PopTicket(pub(super) Ticket);

impl Ring {
    /// Draws a ticket for [`Self::resume_pop`], unless a request waits or a look shows no value.
    ///
    /// A caller that skips the look must have got a value by its latest pop here.
    #[inline]
    pub fn draw_for_pop(&self, is_blind: bool) -> Option<PopTicket> {
        if is_blind {
            reached("ring: a blind pop");
        }
        let may_draw = !self.line.is_open() && (is_blind || self.plain_lack().is_none());
        may_draw.then(|| PopTicket(self.head().draw().ticket()))
    }

    /// Finishes a try that collided. On `None` the caller goes on to [`Self::pop`].
    pub fn resume_pop(&self, ticket: PopTicket) -> Option<Entry<'_>> {
        self.probe(ticket.0)?.ok()
    }

    /// Gets the oldest entry. It writes nothing when it finds the ring empty at first sight.
    pub fn pop(&self, me: &Hold<'_>) -> Result<Entry<'_>, Lack> {
        let mut goodwill = None;
        self.pop_alone(|| self.clear_the_line(&mut goodwill, me.members())).unwrap_or_else(|| {
            let outcome = self.pop_slow(me);
            clear_request(me.held());
            outcome
        })
    }

    /// As [`Self::pop`], but it gives up where that would serve the line or join it.
    pub fn pop_or_give_up(&self) -> Option<Result<Entry<'_>, Lack>> {
        self.pop_alone(|| !self.line.is_open())
    }

    /// Pops through a request, whose outcome others can read until the caller clears it.
    ///
    /// A ring that is plainly used up answers `Last` with no request.
    pub fn pop_published(&self, me: &Hold<'_>) -> Result<Entry<'_>, Lack> {
        if self.plain_lack() == Some(Lack::Last) { Err(Lack::Last) } else { self.pop_slow(me) }
    }

    #[inline]
    fn pop_alone(&self, mut may_draw: impl FnMut() -> bool) -> Option<Result<Entry<'_>, Lack>> {
        if let Some(lack) = self.plain_lack() {
            return Some(Err(lack));
        }
        // Bound: `patience` tickets.
        for _ in (0..self.line.patience).take_while(|_| may_draw()) {
            match self.probe(self.head().draw().ticket()) {
                None => reached("ring: a pop missed its entry"),
                outcome => return outcome,
            }
        }
        None
    }
}
