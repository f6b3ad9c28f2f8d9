//! Popping, and handing out last entries.
//!
//! While no turn is open, the first pop to find a ring used up takes its last entry, and the others
//! go on to the next ring. A pop that fails there too opens a turn. From the next ring on, last
//! entries then go to open turns, in cyclic order.

use core::ptr::NonNull;

use wcq_hazard::raw::retire;
use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::reached;

use super::node::{Node, Successor, Taker, Turn};
use super::rings::{End, Pop, RingPop};
use super::{List, hazards, replace};

/// The outcome of a pop on the list.
#[must_use]
#[derive(Debug)]
pub enum Popped<N, E> {
    /// An entry of this node's ring. The node is the one that the caller protects at Head.
    Value(NonNull<N>, E),
    /// The last entry that this node holds. The caller reads it, and then calls
    /// [`release`](wcq_hazard::raw::release) on the node.
    LastEntry(NonNull<N>),
    /// The list was empty. The node is the one that the caller protects at Head.
    Empty(NonNull<N>),
    /// The list is closed and empty.
    Closed,
}

/// Who got a last entry.
#[derive(PartialEq, Eq)]
enum Taken {
    ByCaller,
    ByAnother,
}

impl<N: Node> List<N> {
    /// Removes the oldest entry.
    pub fn pop<R: Pop<Node = N>>(&self, rings: &R) -> Popped<N, R::Entry> {
        self.pop_without_turn(rings).unwrap_or_else(|| self.pop_by_turn(rings))
    }

    /// Tries the ring at Head, its last entry, and the next ring.
    fn pop_without_turn<R: Pop<Node = N>>(&self, rings: &R) -> Option<Popped<N, R::Entry>> {
        // Bound: `turn` tries.
        let protect = || (0..self.patience.turn).find_map(|_| self.protect(End::Head, rings));
        let head = protect()?;
        // SAFETY: protected.
        let node = unsafe { head.as_ref() };
        let next = match Self::outcome(head, node, rings.pop(node)) {
            Ok(outcome) => return Some(outcome),
            Err(next) => next,
        };
        let passed = self.try_pass(head, next, rings);
        Self::protect_next(None, rings);
        if passed? == Taken::ByCaller {
            reached("list: a pop took a last entry without a turn");
            return Some(Popped::LastEntry(next));
        }
        reached("list: a pop went on to the next ring");
        let head = protect()?;
        // SAFETY: protected.
        let node = unsafe { head.as_ref() };
        Self::outcome(head, node, rings.try_pop(node)?).ok()
    }

    /// Sees Head past the used-up ring at `head`, unless its last entry must go to a turn.
    fn try_pass<R: Pop<Node = N>>(
        &self,
        head: NonNull<N>,
        next: NonNull<N>,
        rings: &R,
    ) -> Option<Taken> {
        Self::protect_next(Some(next), rings);
        if self.head.load(SeqCst) != head.as_ptr() {
            return Some(Taken::ByAnother);
        }
        // SAFETY: protected.
        let links = unsafe { next.as_ref() }.links();
        let mut taken = Taken::ByAnother;
        if links.taker().is_none() {
            // With no turn open there is no request to decide: this ring answers no later one.
            if self.turns.load(SeqCst) != 0 {
                return None;
            }
            if links.propose(Taker { record: rings.caller().id(), turn: None }) {
                taken = Taken::ByCaller;
            }
        }
        self.pass(head, next, rings);
        Some(taken)
    }

    #[cold]
    fn pop_by_turn<R: Pop<Node = N>>(&self, rings: &R) -> Popped<N, R::Entry> {
        reached("list: a pop asked for a turn");
        let list_state = rings.caller().record().as_ref();
        self.turns.fetch_add(1, SeqCst);
        list_state.open_turn();
        let outcome = self.await_turn(rings);
        // In this order: an open turn with no answer on show could be given a last entry as well.
        if list_state.close_turn() {
            self.turns.fetch_sub(1, SeqCst);
        }
        rings.clear_request();
        Self::protect_next(None, rings);
        outcome
    }

    /// Sets the hazard for Head's successor. That is protected if Head then has not moved.
    fn protect_next<R: Pop<Node = N>>(next: Option<NonNull<N>>, rings: &R) {
        let list_state = rings.caller().record().as_ref();
        // SAFETY: the earlier successor is no longer used. A last entry's node has its own debt.
        unsafe { list_state.next.set(next) }.into_iter().for_each(|node| rings.free(node));
    }

    /// The pop's outcome, or else the node that holds the ring's last entry.
    fn outcome<E>(
        head: NonNull<N>,
        node: &N,
        popped: RingPop<E>,
    ) -> Result<Popped<N, E>, NonNull<N>> {
        match popped {
            RingPop::Value(entry) => Ok(Popped::Value(head, entry)),
            RingPop::Empty => Ok(Popped::Empty(head)),
            RingPop::Last => match node.links().successor() {
                Successor::Node(next) => Err(next),
                Successor::Closed => Ok(Popped::Closed),
                Successor::None => unreachable!("a ring was finalized with no successor"),
            },
        }
    }

    /// With the turn open throughout, gets either a ring's answer or a last entry, never both.
    fn await_turn<R: Pop<Node = N>>(&self, rings: &R) -> Popped<N, R::Entry> {
        let list_state = rings.caller().record().as_ref();
        // Bound: records + 3 rounds. Each sees a later Head, and each last entry but the first goes
        // to a record nearer to this one.
        loop {
            let head = self.protect(End::Head, rings);
            // A last entry is served before Head moves, so this must be read after Head.
            if let Turn::Served(node) = list_state.turn() {
                reached("list: a pop was served a last entry");
                return Popped::LastEntry(node);
            }
            let Some(head) = head else { continue };
            // SAFETY: protected.
            let node = unsafe { head.as_ref() };
            let next = match Self::outcome(head, node, rings.pop_published(node)) {
                Ok(outcome) => {
                    reached("list: a ring answered during a turn");
                    return outcome;
                }
                Err(next) => next,
            };
            Self::protect_next(Some(next), rings);
            if self.head.load(SeqCst) == head.as_ptr() {
                self.pass(head, next, rings);
            }
        }
    }

    /// Hands out the last entry of the used-up ring at `head`, and moves Head past it.
    fn pass<R: Pop<Node = N>>(&self, head: NonNull<N>, next: NonNull<N>, rings: &R) {
        // SAFETY: both are protected.
        let (node, links) = unsafe { (head.as_ref(), next.as_ref().links()) };
        if links.taker().is_none() {
            Self::choose_taker(node, rings).into_iter().for_each(|taker| _ = links.propose(taker));
        }
        let taker = links.taker().expect("the caller's own turn was open, or has been served");
        let peers = rings.caller().peers();
        let list_state = || peers.get(taker.record).expect("a taker has a record").as_ref();
        if taker.turn.is_some_and(|turn| list_state().serve(turn, next)) {
            self.turns.fetch_sub(1, SeqCst);
        }
        replace(&self.tail, head.as_ptr(), next.as_ptr());
        if replace(&self.head, head.as_ptr(), next.as_ptr()) {
            // SAFETY: neither end holds the node any more, and only one caller moves Head.
            unsafe { retire(head, hazards(peers)) }.into_iter().for_each(|node| rings.free(node));
        }
    }

    /// The first open turn after the previous taker's that no ring has answered.
    ///
    /// It decides every request on the ring, also after it has found one, so that later choices
    /// need not look back at this ring.
    fn choose_taker<R: Pop<Node = N>>(node: &N, rings: &R) -> Option<Taker> {
        let previous = node.links().taker().map(|taker| taker.record).unwrap_or_default();
        let mut choice = None;
        // Bound: the number of records.
        for (record, peer) in rings.caller().peers().after(previous) {
            let Turn::Open(turn) = peer.as_ref().turn() else { continue };
            rings.decide_request(node, record);
            if choice.is_some() {
                continue;
            }
            if rings.is_answered(peer) {
                reached("list: passed over an answered turn");
            } else if matches!(peer.as_ref().turn(), Turn::Open(still) if still == turn) {
                choice = Some(Taker { record, turn: Some(turn) });
            } else {
                reached("list: a turn closed during the choice");
            }
        }
        choice
    }
}
