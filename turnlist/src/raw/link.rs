//! Pushing and closing: links, granted in turn.

use core::ptr::{self, NonNull};

use wcq_hazard::raw::Header;
use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::{OutOfMemory, reached};

use super::node::{Node, Successor};
use super::rings::{Push, Rings};
use super::words::LinkRequest;
use super::{End, List, replace};

/// Why a push left its value with the caller.
#[derive(Clone, Copy, Debug)]
pub enum Refused {
    /// The list is closed.
    Closed,
    /// The push needed memory, and there was none.
    OutOfMemory(OutOfMemory),
}

impl From<OutOfMemory> for Refused {
    fn from(error: OutOfMemory) -> Self {
        Self::OutOfMemory(error)
    }
}

/// What one try at linking came to.
#[derive(PartialEq, Eq)]
pub(super) enum Linked {
    /// The caller's own node was linked.
    Own,
    /// Another was, or none was offered.
    Other,
    /// None ever will be.
    Closed,
}

/// How far closing has come.
pub(super) enum Closure {
    Open = 0,
    /// The next link is the end of the list.
    Begun,
    Finished,
}

impl<N: Node> List<N> {
    /// Appends the caller's value: to the last ring if it has room, or else with a new node.
    pub fn push<R: Push<Node = N>>(&self, rings: &R) -> Result<(), Refused> {
        let (mut own, mut tries, mut long_tries) = (None, 0, 0);
        // Bound: `link` tries for each member. Each failure is a move of Tail. Asking for a turn
        // sooner would finalize rings that have barely been used.
        let outcome = loop {
            if tries > 0 || self.patience.link == 0 {
                let most = self.patience.link;
                if long_tries >= most || tries >= u32::from(most) * self.members.count() {
                    return self.link_by_turn(own.map_or_else(|| rings.make(None), Ok)?, rings);
                }
                reached("list: a push tried again");
            }
            tries += 1;
            let Some(tail) = self.protect(End::Tail, rings.hold()) else { continue };
            // SAFETY: protected.
            let node = unsafe { tail.as_ref() };
            if rings.push(node) {
                break Ok(());
            }
            // Such a try can be long, so there are at most `link`. The turn that this hastens wastes
            // little: the ring is at Head, so few nodes are linked.
            long_tries += u8::from(rings.has_had_pops(node));
            if own.is_none() && self.needs_node(node) {
                own = Some(rings.make(Some(node))?);
            }
            match self.link(tail, own, rings) {
                Linked::Own => return Ok(()),
                Linked::Other => {}
                Linked::Closed => break Err(Refused::Closed),
            }
        };
        if let Some(unused) = own {
            reached("list: a new node went unused");
            Self::discard(unused, rings);
        }
        outcome
    }

    /// Gives up a node that the caller has made, and that was not linked.
    pub(super) fn discard(own: NonNull<N>, rings: &impl Rings) {
        // SAFETY: nobody else has read it, or ever will.
        rings.hold().dispose(unsafe {
            Header::abandon(own.cast(), own.as_ref().links().has_last_entry.into())
        });
    }

    /// Begins to close the list. Returns whether this was the first call to do so.
    #[inline]
    pub fn begin_closing(&self) -> bool {
        self.closure
            .compare_exchange(Closure::Open as u8, Closure::Begun as u8, SeqCst, SeqCst)
            .is_ok()
    }

    /// Whether a call has begun to close the list.
    #[inline(always)]
    pub fn is_closing(&self) -> bool {
        self.closure.load(SeqCst) != Closure::Open as u8
    }

    /// Makes all later pushes fail, once closing has begun. `rings` is called only if there are any.
    #[inline]
    pub fn finish_closing<R: Rings<Node = N>>(&self, rings: impl FnOnce() -> R) {
        if self.closure.load(SeqCst) == Closure::Finished as u8 {
            return;
        }
        if matches!(self.first(), Successor::None) {
            replace(&self.head, ptr::null_mut(), Successor::Closed.pack());
        }
        if matches!(self.first(), Successor::Node(_)) {
            let rings = rings();
            let ends = |tail| self.link(tail, None, &rings) == Linked::Closed;
            // Bound: 3 rounds. Only a link chosen before closing began can still add a node, so Tail
            // moves at most twice more.
            while !self.protect(End::Tail, rings.hold()).is_some_and(ends) {}
        }
        self.closure.store(Closure::Finished as u8, SeqCst);
    }

    pub(super) fn needs_node(&self, last: &N) -> bool {
        matches!(last.links().successor(), Successor::None) && !self.is_closing()
    }

    #[cold]
    fn link_by_turn<R: Rings<Node = N>>(&self, own: NonNull<N>, rings: &R) -> Result<(), Refused> {
        reached("list: a push asked for a turn");
        let request = LinkRequest(rings.hold().record());
        request.publish(self.address(), own);
        // Bound: members + 3 rounds. Each sees a later Tail, and each link but the first goes to a
        // member nearer to this one.
        loop {
            let tail = self.protect(End::Tail, rings.hold());
            if !request.is_pending() {
                return Ok(());
            }
            if tail.is_some_and(|tail| self.link(tail, None, rings) == Linked::Closed) {
                // Every linked node's request has been cleared by now.
                if !request.withdraw() {
                    return Ok(());
                }
                reached("list: closed while a push awaited its turn");
                Self::discard(own, rings);
                return Err(Refused::Closed);
            }
        }
    }

    /// Gives the protected node `tail`, which Tail has reached, a successor if any is on offer, and
    /// moves Tail to that.
    pub(super) fn link<R: Rings<Node = N>>(
        &self,
        tail: NonNull<N>,
        own: Option<NonNull<N>>,
        rings: &R,
    ) -> Linked {
        // SAFETY: protected.
        let node = unsafe { tail.as_ref() };
        let links = node.links();
        if let Some(owner) = links.owner.record() {
            LinkRequest(owner).grant(tail);
        }
        let mut outcome = Linked::Other;
        // Bound: the number of members.
        let requested = || {
            self.members
                .after(links.owner)
                .find_map(|(_, member)| LinkRequest(member).node(self.address()))
        };
        if self.is_closing() {
            links.try_link(Successor::Closed);
        } else if let Some(requested) = requested() {
            if links.try_link(Successor::Node(requested)) {
                reached("list: linked a requested node");
            }
        } else if own.is_some_and(|own| links.try_link(Successor::Node(own))) {
            outcome = Linked::Own;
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
                outcome = Linked::Closed;
            }
        }
        outcome
    }
}
