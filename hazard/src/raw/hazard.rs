//! Hazard pointers.
//!
//! A hazard stays set between calls, and serves each queue in turn. **Between calls, a hazard that is
//! not marked names a live node of a queue of which its record is a member.** So a call that finds a
//! queue's pointer equal to its hazard is protected, and need not look at the members. To keep that
//! true, a failed [`Hazard::protect`] clears the hazard, and a queue's drop [`withdraw`]s its nodes.

use core::ptr::{self, NonNull};

use wcq_sync::raw::atomic::{AtomicPtr, Ordering::SeqCst};
use wcq_sync::raw::{Site, about_to, reached};

use super::block::{Block, Header, REACHABLE};

/// A pointer that keeps a node from being freed. One thread sets it; any thread marks it.
///
/// ```text
/// | node's address | marked: 1 |
/// ```
#[derive(Default)]
pub struct Hazard(AtomicPtr<Header>);

const MARK: usize = 1;

impl Hazard {
    /// Whether the hazard names `node` and is not marked.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn names<N>(&self, node: NonNull<N>) -> bool {
        self.0.load(SeqCst) == node.as_ptr().cast()
    }

    /// Whether it names any node and is not marked.
    #[inline(always)]
    pub fn is_live(&self) -> bool {
        NonNull::new(self.0.load(SeqCst)).is_some_and(|node| node.addr().get() & MARK == 0)
    }

    /// Names `node`, and gives up the node named before. Returns that if this was its last claim.
    ///
    /// `node` is protected only if the caller then sees that it has not been retired.
    #[inline]
    pub fn set<N>(&self, node: NonNull<N>) -> Option<Block> {
        self.replace(node.as_ptr().cast())
    }

    /// Gives up any node.
    #[inline]
    pub fn clear(&self) -> Option<Block> {
        if self.0.load(SeqCst).is_null() { None } else { self.replace(ptr::null_mut()) }
    }

    /// Gives up the node if it has been retired.
    #[inline]
    pub fn clear_if_marked(&self) -> Option<Block> {
        if self.0.load(SeqCst).addr() & MARK == 0 { None } else { self.replace(ptr::null_mut()) }
    }

    #[inline]
    fn replace(&self, node: *mut Header) -> Option<Block> {
        about_to(Site::Protect);
        let old = self.0.swap(node, SeqCst);
        if old.addr() & MARK == 0 {
            return None;
        }
        reached("hazard: paid for a mark");
        // SAFETY: the mark is a unit of debt, which has kept the node alive.
        unsafe { Header::release(NonNull::new_unchecked(old.map_addr(|address| address & !MARK))) }
    }

    /// Makes one try at protecting the node in `source`, which holds no node that is retired.
    ///
    /// It fails only if `source` is null, or changed meanwhile. `dispose` gets each node that the
    /// hazard was the last to claim.
    #[inline(always)]
    pub fn protect<N>(
        &self,
        source: &AtomicPtr<N>,
        dispose: impl Fn(Option<Block>),
    ) -> Option<NonNull<N>> {
        let node = NonNull::new(source.load(SeqCst))?;
        if self.names(node) {
            return Some(node);
        }
        let garbage = self.set(node);
        // The address may have gone to another queue and come back. So the second reading is the one
        // returned, and the hazard is read again in case that queue's drop withdrew it.
        let again = NonNull::new(source.load(SeqCst)).filter(|at| *at == node && self.names(node));
        dispose(garbage);
        if again.is_none() {
            reached("hazard: the source moved");
            dispose(self.clear());
        }
        again
    }

    #[inline]
    fn exchange(&self, node: NonNull<Header>, new: *mut Header) -> bool {
        self.names(node) && self.0.compare_exchange(node.as_ptr(), new, SeqCst, SeqCst).is_ok()
    }
}

/// Hands `node` over to the hazards that name it, or back to the caller if nothing holds it.
///
/// # Safety
/// `node` is live, is retired only once, and can no longer be newly protected. `hazards` yields
/// every hazard that may protect it.
pub unsafe fn retire<'a>(
    node: NonNull<Header>,
    hazards: impl Iterator<Item = &'a Hazard>,
) -> Option<Block> {
    let marked = node.as_ptr().map_addr(|address| address | MARK);
    // Bound: the number of hazards.
    let marks = hazards.filter(|hazard| hazard.exchange(node, marked)).count();
    // SAFETY: `REACHABLE` is still owed.
    unsafe { Header::pay(node, REACHABLE - marks) }
}

/// Clears each hazard that names `node`, on which no call is at work.
#[inline]
pub fn withdraw<'a>(node: NonNull<Header>, hazards: impl Iterator<Item = &'a Hazard>) {
    hazards.for_each(|hazard| _ = hazard.exchange(node, ptr::null_mut()));
}
