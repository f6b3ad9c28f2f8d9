//! Pushing and closing: links, granted in turn.

use core::ptr::{self, NonNull};

use wcq_hazard::raw::Garbage;
use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::{OutOfMemory, reached};

use super::node::{Node, Successor};
use super::rings::{End, Push, Rings};
use super::{List, replace};

/// Why a push left its value with the caller.
#[derive(Clone, Copy, Debug)]
pub enum Refused {
    /// The list is closed.
    Closed,
    /// The value needed a new node, and there was no memory for one.
    OutOfMemory(OutOfMemory),
}

/// What one try at linking came to.
#[derive(PartialEq, Eq)]
enum Link {
    /// The caller's own node was linked.
    Own,
    /// Another was, or none was offered.
    Other,
    Closed,
}

impl<N: Node> List<N> {
    /// Appends the caller's value: to the last ring if it has room, or else with a new node.
    pub fn push<R: Push<Node = N>>(&self, rings: &R) -> Result<(), Refused> {
        let mut own = None;
        let mut tries = 0;
        // Bound: `link` tries for each record. Each failure is a move of Tail. Asking for a turn
        // sooner would finalize rings that have barely been used.
        let outcome = loop {
            if tries > 0 || self.patience.link == 0 {
                if tries >= self.patience.link * rings.caller().peers().count() {
                    let own = own.map_or_else(|| rings.make(None), Ok);
                    return self.link_by_turn(own.map_err(Refused::OutOfMemory)?, rings);
                }
                reached("list: a push tried again");
            }
            tries += 1;
            let Some(tail) = self.protect(End::Tail, rings) else { continue };
            if rings.push(tail) {
                break Ok(());
            }
            // SAFETY: protected.
            let full = unsafe { tail.as_ref() };
            if rings.has_had_pops(full) {
                // Such a try can be long, so it counts for a try at each record. The turn that this
                // hastens wastes little: the ring is at Head, so few nodes are linked.
                tries += rings.caller().peers().count();
            }
            if own.is_none() && self.needs_node(full) {
                own = Some(rings.make(Some(full)).map_err(Refused::OutOfMemory)?);
            }
            match self.link(tail, own, rings) {
                Link::Own => return Ok(()),
                Link::Other => {}
                Link::Closed => break Err(Refused::Closed),
            }
        };
        if let Some(unused) = own {
            reached("list: a new node went unused");
            rings.free(Garbage(unused));
        }
        outcome
    }

    /// Makes all later pushes fail.
    pub fn close<R: Rings<Node = N>>(&self, rings: &R) {
        self.closing.store(true, SeqCst);
        // Bound: 3 rounds. Only a link chosen before the flag was set can still add a node, so Tail
        // moves at most twice more.
        loop {
            let tail = self.protect(End::Tail, rings);
            if tail.is_some_and(|tail| self.link(tail, None, rings) == Link::Closed) {
                return;
            }
        }
    }

    fn is_closing(&self) -> bool {
        self.closing.load(SeqCst)
    }

    fn needs_node(&self, full: &N) -> bool {
        matches!(full.links().successor(), Successor::None) && !self.is_closing()
    }

    #[cold]
    fn link_by_turn<R: Rings<Node = N>>(&self, own: NonNull<N>, rings: &R) -> Result<(), Refused> {
        reached("list: a push asked for a turn");
        let request = &rings.caller().record().as_ref().to_link;
        request.store(own.as_ptr(), SeqCst);
        // Bound: records + 3 rounds. Each sees a later Tail, and each link but the first goes to a
        // record nearer to this one.
        loop {
            let tail = self.protect(End::Tail, rings);
            if request.load(SeqCst).is_null() {
                return Ok(());
            }
            if tail.is_some_and(|tail| self.link(tail, None, rings) == Link::Closed) {
                // Every linked node's request has been cleared by now.
                if request.swap(ptr::null_mut(), SeqCst).is_null() {
                    return Ok(());
                }
                reached("list: closed while a push awaited its turn");
                rings.free(Garbage(own));
                return Err(Refused::Closed);
            }
        }
    }

    /// Gives the protected node `tail` a successor if any is on offer, and moves Tail to it.
    fn link<R: Rings<Node = N>>(
        &self,
        tail: NonNull<N>,
        own: Option<NonNull<N>>,
        rings: &R,
    ) -> Link {
        // SAFETY: protected.
        let node = unsafe { tail.as_ref() };
        let (links, peers) = (node.links(), rings.caller().peers());
        if let Some(owner) = peers.get(links.owner) {
            replace(&owner.as_ref().to_link, tail.as_ptr(), ptr::null_mut());
        }
        let mut outcome = Link::Other;
        // Bound: the number of records.
        let mut requests = peers
            .after(links.owner)
            .filter_map(|(_, peer)| NonNull::new(peer.as_ref().to_link.load(SeqCst)));
        if self.is_closing() {
            links.try_link(Successor::Closed);
        } else if let Some(requested) = requests.next() {
            if links.try_link(Successor::Node(requested)) {
                reached("list: linked a requested node");
            }
        } else if own.is_some_and(|own| links.try_link(Successor::Node(own))) {
            outcome = Link::Own;
        }
        // The ring is finalized only now, so that a used-up ring always has a successor.
        match links.successor() {
            Successor::None => {}
            Successor::Node(next) => {
                rings.finalize(node);
                replace(&self.tail, tail.as_ptr(), next.as_ptr());
            }
            Successor::Closed => {
                rings.finalize(node);
                outcome = Link::Closed;
            }
        }
        outcome
    }
}
