//! The memory of a node, and the debt that keeps it from being freed.
//!
//! A node knows its own size, so a thread can free one whose queue and type are gone.

use core::alloc::Layout;
use core::cell::Cell;
use core::mem::ManuallyDrop;
use core::ptr::{self, NonNull};

use wcq_sync::raw::atomic::{AtomicPtr, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{OutOfMemory, allocate, deallocate, rarely, reached};

/// Owed until the node is retired. It outweighs payments for marks not yet charged.
pub(super) const REACHABLE: usize = 1 << (usize::BITS - 1);

/// What every node starts with.
pub struct Header {
    /// One unit for each marked hazard and each *holder*, and [`REACHABLE`].
    debt: AtomicUsize,
    bytes: usize,
}

impl Header {
    /// The size of the whole node.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Makes the node reachable again, with `holders` more, if the caller is all that holds it.
    pub fn try_revive(&self, holders: usize) -> bool {
        self.debt.compare_exchange(1, REACHABLE + 1 + holders, SeqCst, SeqCst).is_ok()
    }

    /// Pays the unit of one holder.
    ///
    /// # Safety
    /// The caller is a holder of `node`, and does not use it again.
    pub unsafe fn release(node: NonNull<Self>) -> Option<Block> {
        // SAFETY: the caller's promise.
        unsafe { Self::pay(node, 1) }
    }

    /// Gives up a node that no hazard names, for its retirement and for `holders` of its holders.
    ///
    /// # Safety
    /// The caller owes all that, and does not use `node` again.
    pub unsafe fn abandon(node: NonNull<Self>, holders: usize) -> Option<Block> {
        // SAFETY: the caller's promise.
        unsafe { Self::pay(node, REACHABLE + holders) }
    }

    /// # Safety
    /// The caller owes `units` on `node`.
    pub(super) unsafe fn pay(node: NonNull<Self>, units: usize) -> Option<Block> {
        // SAFETY: a node with debt is live.
        let debt = unsafe { &(*node.as_ptr()).debt };
        (debt.load(SeqCst) == units || debt.fetch_sub(units, SeqCst) == units).then(|| Block(node))
    }
}

/// A node's memory that nobody else can reach. Dropping it frees the memory.
#[must_use]
pub struct Block(NonNull<Header>);

type Older = Cell<*mut Header>;

impl Block {
    /// The alignment of every node.
    pub const ALIGN: usize = 8;

    /// So many bytes, of which the first are a [`Header`].
    #[inline]
    pub fn allocate(bytes: usize) -> Result<Self, OutOfMemory> {
        let node = allocate(Self::layout(bytes))?.cast();
        // SAFETY: just allocated, with room for a header.
        unsafe { node.write(Header { debt: AtomicUsize::new(0), bytes }) };
        Ok(Self(node))
    }

    #[inline]
    fn layout(bytes: usize) -> Layout {
        let layout = Layout::from_size_align(bytes.max(size_of::<(Header, Older)>()), Self::ALIGN);
        layout.expect("a node fits in the address space")
    }

    /// The start of the node's content, which is dead, links it in a [`Trash`].
    fn older(&self) -> &Older {
        // SAFETY: every block has room for it, and nobody else has the block.
        unsafe { self.0.add(1).cast().as_ref() }
    }

    /// Its size.
    #[inline]
    pub fn bytes(&self) -> usize {
        // SAFETY: the block is live, and starts with a header.
        unsafe { self.0.as_ref() }.bytes
    }

    /// Writes to every page now, so that first use takes no page fault.
    pub fn touch(&self) {
        let bytes = self.bytes();
        let last = (size_of::<Header>()..bytes).next_back();
        // Bound: the block's size.
        for offset in (size_of::<Header>()..bytes).step_by(4096).chain(last) {
            // SAFETY: within the block, which holds nothing past its header.
            unsafe { self.0.cast::<u8>().add(offset).write_volatile(0) };
        }
    }

    /// Makes it a node that waits for its retirement, and for so many holders.
    #[inline]
    pub fn into_reachable(self, holders: usize) -> NonNull<Header> {
        self.into_node(REACHABLE + holders)
    }

    /// Makes it a node that waits only for the caller, as its one holder.
    pub fn into_held(self) -> NonNull<Header> {
        self.into_node(1)
    }

    #[inline]
    fn into_node(self, debt: usize) -> NonNull<Header> {
        let node = ManuallyDrop::new(self).0;
        // SAFETY: the block is the caller's alone.
        unsafe { (*node.as_ptr()).debt = AtomicUsize::new(debt) };
        node
    }
}

impl Drop for Block {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: allocated with this layout, and owned.
        unsafe { deallocate(self.0.cast(), Self::layout(self.bytes())) }
    }
}

/// The blocks that one record's calls came by when they had to keep out of the allocator.
///
/// Only the record's holder adds to it, and any thread may empty it.
#[derive(Default)]
pub(super) struct Trash(AtomicPtr<Header>);

impl Trash {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.load(SeqCst).is_null()
    }

    /// Takes all blocks, as a list.
    #[inline]
    fn take(&self) -> Option<Block> {
        NonNull::new(self.0.load(SeqCst))?;
        NonNull::new(self.0.swap(ptr::null_mut(), SeqCst)).map(Block)
    }

    #[cold]
    pub fn add(&self, block: Block) {
        reached("records: put off a free");
        block.older().set(self.0.swap(ptr::null_mut(), SeqCst));
        self.0.store(ManuallyDrop::new(block).0.as_ptr(), SeqCst);
    }

    /// For the holder.
    #[inline(always)]
    pub fn free_one(&self) {
        if let Some(block) = self.take() {
            rarely();
            self.0.store(block.older().get(), SeqCst);
        }
    }

    #[inline]
    pub fn free_all(&self) {
        let mut rest = self.take();
        while let Some(block) = rest {
            rest = NonNull::new(block.older().get()).map(Block);
        }
    }
}
