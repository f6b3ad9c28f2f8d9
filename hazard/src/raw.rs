//! Internal: plumbing between the wCQ crates, which may change in any release.

use core::ptr::{self, NonNull};

use wcq_sync::raw::atomic::{AtomicPtr, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{Site, about_to, reached};

/// A node that hazards can protect.
pub trait Protected {
    /// The node's own debt; the same one each time.
    fn debt(&self) -> &Debt;
}

/// What must be paid before a node is freed.
#[derive(Debug)]
pub struct Debt(AtomicUsize);

impl Debt {
    /// Owed until the node is retired. It outweighs payments for marks not yet charged.
    const REACHABLE: usize = 1 << (usize::BITS - 1);

    /// The debt of a node that waits for [`retire`] and for `holders` calls of [`release`].
    pub fn new(holders: usize) -> Self {
        Self(AtomicUsize::new(Self::REACHABLE + holders))
    }
}

/// A node that nobody can reach any more. Its receiver frees it.
#[must_use = "the node leaks unless it is freed"]
#[derive(Debug)]
pub struct Garbage<N>(pub NonNull<N>);

/// A pointer that keeps a node from being freed. One thread sets it; any thread marks it.
///
/// ```text
/// | node's address | marked: 1 |
/// ```
#[derive(Debug)]
pub struct Hazard<N>(AtomicPtr<N>);

const MARK: usize = 1;

impl<N> Default for Hazard<N> {
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }
}

impl<N: Protected> Hazard<N> {
    /// Whether the hazard names `node` and is not marked.
    pub fn names(&self, node: NonNull<N>) -> bool {
        self.0.load(SeqCst) == node.as_ptr()
    }

    /// Whether the hazard names any node.
    pub fn is_set(&self) -> bool {
        !self.0.load(SeqCst).is_null()
    }

    /// Names `node`, or nothing, and gives up the node named before.
    ///
    /// `node` is protected only if the caller then sees that it has not been retired.
    ///
    /// # Safety
    /// The caller no longer relies on this hazard for the node that it named.
    pub unsafe fn set(&self, node: Option<NonNull<N>>) -> Option<Garbage<N>> {
        about_to(Site::Protect);
        let old = self.0.swap(node.map_or(ptr::null_mut(), NonNull::as_ptr), SeqCst);
        if old.addr() & MARK == 0 {
            return None;
        }
        reached("hazard: paid for a mark");
        // SAFETY: the mark is a unit of debt, which has kept the node alive.
        unsafe { release(NonNull::new_unchecked(old.map_addr(|address| address & !MARK))) }
    }

    /// Makes one try at protecting the node in `source`.
    ///
    /// It fails only if `source` is null, or changed meanwhile. `leaving` runs before the hazard
    /// gives up its node, and `free` gets that node if this was the last claim on it.
    ///
    /// # Safety
    /// As for [`Self::set`]. No node is retired while `source` holds it.
    pub unsafe fn protect(
        &self,
        source: &AtomicPtr<N>,
        leaving: impl FnOnce(),
        free: impl FnOnce(Garbage<N>),
    ) -> Option<NonNull<N>> {
        let node = NonNull::new(source.load(SeqCst))?;
        if self.names(node) {
            return Some(node);
        }
        leaving();
        // SAFETY: the caller's promise.
        let garbage = unsafe { self.set(Some(node)) };
        // The second read is the one returned: the address may belong to a new node by now.
        let again = NonNull::new(source.load(SeqCst)).filter(|again| *again == node);
        garbage.map(free);
        if again.is_none() {
            reached("hazard: the source moved");
        }
        again
    }

    fn mark(&self, node: NonNull<N>) -> bool {
        let marked = node.as_ptr().map_addr(|address| address | MARK);
        self.names(node) && self.0.compare_exchange(node.as_ptr(), marked, SeqCst, SeqCst).is_ok()
    }
}

/// Hands `node` over to the hazards that name it, or back to the caller if nothing holds it.
///
/// # Safety
/// `node` is live, is retired only once, and can no longer be newly protected. `hazards` yields
/// every hazard that may protect it.
pub unsafe fn retire<'a, N: Protected + 'a>(
    node: NonNull<N>,
    hazards: impl Iterator<Item = &'a Hazard<N>>,
) -> Option<Garbage<N>> {
    const { assert!(align_of::<N>() > MARK) };
    // Bound: the number of hazards.
    let marks = hazards.filter(|hazard| hazard.mark(node)).count();
    // SAFETY: `REACHABLE` is still owed.
    unsafe { pay(node, Debt::REACHABLE - marks) }
}

/// Pays the unit of one of the holders that the node was made with.
///
/// # Safety
/// The caller is such a holder, and does not use the node again.
pub unsafe fn release<N: Protected>(node: NonNull<N>) -> Option<Garbage<N>> {
    // SAFETY: the caller's promise.
    unsafe { pay(node, 1) }
}

/// # Safety
/// The caller owes `units` on `node`.
unsafe fn pay<N: Protected>(node: NonNull<N>, units: usize) -> Option<Garbage<N>> {
    // SAFETY: a node with debt is live.
    let debt = unsafe { node.as_ref() }.debt();
    (debt.0.fetch_sub(units, SeqCst) == units).then_some(Garbage(node))
}
