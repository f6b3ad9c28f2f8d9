//! Popping: last entries, handed out in turn.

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

impl<N: Node> List<N> {
    /// Removes the oldest entry.
    pub fn pop<R: Pop<Node = N>>(&self, rings: &R) -> Popped<N, R::Entry> {
        // Bound: `turn` tries.
        if let Some(head) = (0..self.patience.turn).find_map(|_| self.protect(End::Head, rings)) {
            // SAFETY: protected.
            let node = unsafe { head.as_ref() };
            if let Ok(outcome) = Self::outcome(head, node, rings.pop(node)) {
                return outcome;
            }
        }
        let desk = rings.caller().record().as_ref();
        desk.open_turn();
        let outcome = self.await_turn(rings);
        // In this order: an open turn with no answer on show could be given a last entry as well.
        desk.close_turn();
        rings.clear_request();
        // SAFETY: the successor is no longer used. A last entry's node has its own debt.
        unsafe { desk.next.set(None) }.into_iter().for_each(|node| rings.free(node));
        outcome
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
        let desk = rings.caller().record().as_ref();
        // Bound: records + 3 rounds. Each sees a later Head, and each last entry but the first goes
        // to a record nearer to this one.
        loop {
            let head = self.protect(End::Head, rings);
            // A last entry is served before Head moves, so this must be read after Head.
            if let Turn::Served(node) = desk.turn() {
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
            // SAFETY: the previous round's successor is no longer used.
            unsafe { desk.next.set(Some(next)) }.into_iter().for_each(|node| rings.free(node));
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
            Self::choose_taker(node, rings).into_iter().for_each(|taker| links.propose(taker));
        }
        let taker = links.taker().expect("the caller's own turn was open, or has been served");
        let peers = rings.caller().peers();
        peers.get(taker.record).expect("a taker has a record").as_ref().serve(taker.turn, next);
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
                choice = Some(Taker { record, turn });
            } else {
                reached("list: a turn closed during the choice");
            }
        }
        choice
    }
}
