//! Popping, and handing out last entries.
//!
//! While no turn is open, the first pop to find a ring used up takes its last entry, and the others
//! go on to the next ring. A pop that fails there too opens a turn. From the next ring on, last
//! entries then go to open turns, in cyclic order.
//!
//! A node that replaces an empty ring has no last entry. Only the node at Head is replaced, and none
//! once a turn is open, so a turn meets at most one.

use core::ptr::NonNull;

use wcq_hazard::raw::{Hold, RecordId, retire};
use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::reached;

use super::link::Linked;
use super::node::{Node, Successor, Taker};
use super::rings::{Pop, RingPop};
use super::words::Turn;
use super::{End, List, replace};

/// The outcome of a pop on the list.
#[must_use]
#[derive(Debug)]
pub enum Popped<N> {
    /// A ring has given the call its value.
    Value,
    /// The last entry that this node holds. The caller reads it, and then
    /// [releases](wcq_hazard::raw::Header::release) the node.
    LastEntry(NonNull<N>),
    /// The list was empty.
    Empty,
    /// The list is closed and empty.
    Closed,
}

impl<N: Node> List<N> {
    /// Removes the oldest value.
    #[inline]
    pub fn pop<R: Pop<Node = N>>(&self, rings: &R) -> Popped<N> {
        self.pop_without_turn(rings).unwrap_or_else(|| self.pop_by_turn(rings))
    }

    /// Tries the ring at Head, its last entry, and the next ring.
    #[inline]
    fn pop_without_turn<R: Pop<Node = N>>(&self, rings: &R) -> Option<Popped<N>> {
        // Bound: `turn` tries.
        let protect =
            || (0..self.patience.turn).find_map(|_| self.protect(End::Head, rings.hold()));
        let head = protect()?;
        let next = match Self::try_ring(head, |node| Some(rings.pop(node)))? {
            Ok(outcome) => return Some(outcome),
            Err(next) => next,
        };
        if self.try_pass(head, next, rings)? {
            reached("list: a pop took a last entry without a turn");
            return Some(Popped::LastEntry(next));
        }
        reached("list: a pop went on to the next ring");
        Self::try_ring(protect()?, |node| rings.try_pop(node))?.ok()
    }

    /// What `pop` comes to on the protected node `head`: the outcome, or else the next node.
    #[inline]
    fn try_ring(
        head: NonNull<N>,
        pop: impl FnOnce(&N) -> Option<RingPop>,
    ) -> Option<Result<Popped<N>, NonNull<N>>> {
        // SAFETY: protected.
        let node = unsafe { head.as_ref() };
        Some(match pop(node)? {
            RingPop::Value => Ok(Popped::Value),
            RingPop::Empty => Ok(Popped::Empty),
            RingPop::Last => match node.links().successor() {
                Successor::Node(next) => Err(next),
                Successor::Closed => Ok(Popped::Closed),
                Successor::None => unreachable!("a ring was finalized with no successor"),
            },
        })
    }

    /// Runs `visit` on `next`, unless Head has left `head`, which is protected and comes before it.
    pub fn with_next<V>(
        &self,
        head: NonNull<N>,
        next: NonNull<N>,
        me: &Hold<'_>,
        visit: impl FnOnce(&N) -> V,
    ) -> Option<V> {
        me.dispose(me.record().next.set(next));
        // SAFETY: it was not retired when the hazard was set, as Head had not come to it.
        let outcome = self.is_head(head).then(|| visit(unsafe { next.as_ref() }));
        me.dispose(me.record().next.clear());
        outcome
    }

    /// Whether Head is still at this protected node.
    pub fn is_head(&self, node: NonNull<N>) -> bool {
        self.head.load(SeqCst) == node.as_ptr()
    }

    /// Sees Head past the used-up ring at `head`, and returns whether the caller got a last entry.
    /// `None` if that must go to a turn.
    fn try_pass<R: Pop<Node = N>>(
        &self,
        head: NonNull<N>,
        next: NonNull<N>,
        rings: &R,
    ) -> Option<bool> {
        let pass = |node: &N| {
            let (links, mut is_taken) = (node.links(), false);
            if links.taker().is_none() {
                // With no turn open there is no request to decide: this ring answers no later one.
                if self.turns.load(SeqCst) != 0 {
                    return None;
                }
                is_taken = links.has_last_entry
                    && links.propose(Taker { record: rings.hold().held().id(), turn: None });
            }
            self.pass(head, next, rings);
            Some(is_taken)
        };
        self.with_next(head, next, rings.hold(), pass).unwrap_or(Some(false))
    }

    /// Tries to put a node from `make`, with no last entry, in the place of `head`, which the caller
    /// has just found empty and still protects. It changes no value's place in the order.
    #[cold]
    pub fn replace_empty<R: Pop<Node = N>>(
        &self,
        head: NonNull<N>,
        make: impl FnOnce() -> Option<NonNull<N>>,
        rings: &R,
    ) {
        // SAFETY: protected.
        let node = unsafe { head.as_ref() };
        let is_wanted = self.turns.load(SeqCst) == 0 && self.needs_node(node);
        let Some(own) = is_wanted.then(make).flatten() else { return };
        self.glance(End::Tail);
        if self.link(head, Some(own), rings) != Linked::Own {
            reached("list: an empty ring got another successor");
            Self::discard(own, rings);
        } else if rings.is_used_up(node) {
            reached("list: replaced an empty ring");
            self.try_pass(head, own, rings);
        }
    }

    #[cold]
    fn pop_by_turn<R: Pop<Node = N>>(&self, rings: &R) -> Popped<N> {
        reached("list: a pop asked for a turn");
        let record = rings.hold().record();
        self.turns.fetch_add(1, SeqCst);
        Turn::open(self.address(), record);
        let outcome = self.await_turn(rings);
        // In this order: an open turn with no answer on show could be given a last entry as well.
        if Turn::close(record) {
            self.turns.fetch_sub(1, SeqCst);
        }
        rings.clear_request();
        outcome
    }

    /// With the turn open throughout, gets either a ring's answer or a last entry, never both.
    fn await_turn<R: Pop<Node = N>>(&self, rings: &R) -> Popped<N> {
        // Bound: members + 4 rounds. Each sees a later Head, and each last entry but the first goes
        // to a member nearer to this one.
        loop {
            let head = self.protect(End::Head, rings.hold());
            // A last entry is served before Head moves, so this must be read after Head.
            if let Turn::Served(node) = Turn::of(rings.hold().record()) {
                reached("list: a pop was served a last entry");
                return Popped::LastEntry(node.cast());
            }
            let Some(head) = head else { continue };
            match Self::try_ring(head, |node| Some(rings.pop_published(node))) {
                Some(Err(next)) => {
                    _ = self.with_next(head, next, rings.hold(), |_| self.pass(head, next, rings))
                }
                Some(Ok(outcome)) => {
                    reached("list: a ring answered during a turn");
                    return outcome;
                }
                None => {}
            }
        }
    }

    /// Hands out any last entry of the used-up ring at `head`, and moves Head past it.
    fn pass<R: Pop<Node = N>>(&self, head: NonNull<N>, next: NonNull<N>, rings: &R) {
        // SAFETY: both are protected.
        let (node, links) = unsafe { (head.as_ref(), next.as_ref().links()) };
        if links.taker().is_none() {
            let previous = node.links().taker().map(|taker| taker.record).unwrap_or_default();
            let chosen = self.choose_taker(node, previous, rings);
            let nobody = Taker { record: previous, turn: None };
            if let Some(taker) = if links.has_last_entry { chosen } else { Some(nobody) } {
                links.propose(taker);
            }
        }
        let Taker { record, turn } =
            links.taker().expect("the caller's own turn was open, or has been served");
        if turn
            .zip(record.record())
            .is_some_and(|(turn, record)| Turn::serve(record, turn, next.cast()))
        {
            self.turns.fetch_sub(1, SeqCst);
        }
        if self.tail.load(SeqCst) == head.as_ptr() {
            replace(&self.tail, head.as_ptr(), next.as_ptr());
        }
        if replace(&self.head, head.as_ptr(), next.as_ptr()) {
            // SAFETY: neither end holds the node any more, and only one caller moves Head.
            rings.hold().dispose(unsafe { retire(head.cast(), self.members.hazards()) });
        }
    }

    /// The first open turn after that of `previous` that no ring has answered.
    ///
    /// It decides every request on the ring, also after it has found one, so that later choices
    /// need not look back at this ring.
    fn choose_taker<R: Pop<Node = N>>(
        &self,
        node: &N,
        previous: RecordId,
        rings: &R,
    ) -> Option<Taker> {
        let mut choice = None;
        // Bound: the number of members.
        for (id, member) in self.members.after(previous) {
            let Some(turn) = Turn::open_on(self.address(), member) else { continue };
            rings.decide_request(node, id, member);
            if choice.is_some() {
                continue;
            }
            if rings.is_answered(id, member) {
                reached("list: passed over an answered turn");
            } else if Turn::of(member) == Turn::Open(turn) {
                choice = Some(Taker { record: id, turn: Some(turn) });
            } else {
                reached("list: a turn closed during the choice");
            }
        }
        choice
    }
}
