//! Blocks that a queue has set aside, in a row of cells.
//!
//! The stock is one holder of each of its blocks. A block that it *lends* stays in its cell, and is
//! free again when the stock is its only holder. So the thread that pays a segment's last debt sends
//! it home by doing nothing more, whichever queue that thread is calling by then.

use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Block, Header};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU32, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{OutOfMemory, Table, reached};

/// Each holds a block or null. The low bit is set while one call is looking at the block.
type Cells = Table<Header, { if cfg!(wcq_loom) { 5 } else { 24 } }>;

const IN_HAND: usize = 1;

#[derive(Default)]
pub struct Stock {
    cells: Cells,
    /// How many cells are in use.
    len: AtomicUsize,
    /// The cell after the one last lent. Segments come back in the order in which they went.
    likely: AtomicUsize,
    /// How many calls are searching all cells.
    searchers: AtomicU32,
}

impl Stock {
    /// The most blocks for a backlog. Three times as many cells are left for smaller ones and for threads.
    pub const MOST: u64 = Cells::CAPACITY as u64 / 4;

    /// Makes the cells that so many calls of [`Self::add`] will need.
    pub fn make_cells_for(&self, blocks: usize) -> Result<(), OutOfMemory> {
        let first = self.len.load(SeqCst);
        (first..first + blocks).try_for_each(|cell| self.cells.grow_to(cell).map(drop))
    }

    /// Puts `block` in a new cell.
    pub fn add(&self, block: Block) -> Result<(), OutOfMemory> {
        // The cell comes before the count, so that failures do not run the count up.
        self.make_cells_for(1)?;
        fill(self.cells.grow_to(self.len.fetch_add(1, SeqCst))?, block);
        Ok(())
    }

    /// Fills each of the first `len` cells that is empty.
    pub fn refill(
        &self,
        len: usize,
        make: impl Fn() -> Result<Block, OutOfMemory>,
    ) -> Result<(), OutOfMemory> {
        // Bound: `len`.
        for index in 0..len {
            let cell = self.cells.grow_to(index)?;
            if self.len.load(SeqCst) <= index {
                self.len.store(index + 1, SeqCst);
            }
            if cell.load(SeqCst).is_null() {
                fill(cell, make()?);
            }
        }
        Ok(())
    }

    /// Takes a block out for good, from a stock that lends none.
    pub fn take(&self) -> Option<Block> {
        // Bound: the number of cells.
        (0..self.len.load(SeqCst)).find_map(|index| empty(self.cells.get(index)?))
    }

    /// Lends a free block of at least `bytes`, as a reachable node with so many more holders.
    /// Returns its size too.
    ///
    /// A search starts at the first cell, and while one runs all calls search. So, as in dealing the
    /// lowest free number, it fails only if there are no more blocks than are lent or being sought.
    pub fn lend(&self, bytes: usize, holders: usize) -> Option<(NonNull<Header>, usize)> {
        let try_cell = |index| {
            let node = try_lend(self.cells.get(index)?, bytes, holders)?;
            self.likely.store(index + 1, SeqCst);
            Some(node)
        };
        let likely = (self.searchers.load(SeqCst) == 0).then(|| try_cell(self.likely.load(SeqCst)));
        likely.flatten().or_else(|| {
            self.searchers.fetch_add(1, SeqCst);
            // Bound: the number of cells.
            let node = (0..self.len.load(SeqCst)).find_map(try_cell);
            self.searchers.fetch_sub(1, SeqCst);
            node
        })
    }

    /// Frees each block now, or leaves that to whoever is using it.
    pub fn clear(&self) {
        self.len.store(0, SeqCst);
        (0..).map_while(|index| self.cells.get(index)).for_each(|cell| drop(empty(cell)));
    }
}

impl Drop for Stock {
    fn drop(&mut self) {
        self.clear();
    }
}

/// Puts `block` in the cell, or frees it if another call has filled that.
fn fill(cell: &AtomicPtr<Header>, block: Block) {
    let node = block.into_held();
    if cell.compare_exchange(ptr::null_mut(), node.as_ptr(), SeqCst, SeqCst).is_err() {
        // SAFETY: it was never shared.
        drop(unsafe { Header::release(node) });
    }
}

/// Gives up the stock's hold on the cell's block, unless it is in hand: that call then does.
fn empty(cell: &AtomicPtr<Header>) -> Option<Block> {
    NonNull::new(cell.load(SeqCst))?;
    let node = NonNull::new(cell.swap(ptr::null_mut(), SeqCst))?;
    // SAFETY: the swap has passed the stock's hold to the caller.
    (node.addr().get() & IN_HAND == 0).then(|| unsafe { Header::release(node) })?
}

fn try_lend(
    cell: &AtomicPtr<Header>,
    bytes: usize,
    holders: usize,
) -> Option<(NonNull<Header>, usize)> {
    let seen = Some(cell.load(SeqCst)).filter(|seen| seen.addr() & IN_HAND == 0)?;
    let in_hand = NonNull::new(seen)?.as_ptr().map_addr(|address| address | IN_HAND);
    // The address may have gone to a new block, so the pointer that the swap found is the one to use.
    let node = NonNull::new(cell.compare_exchange(seen, in_hand, SeqCst, SeqCst).ok()?)?;
    // SAFETY: the stock's hold lasts while the block is in hand.
    let header = unsafe { node.as_ref() };
    let lent =
        Some((node, header.bytes())).filter(|(_, has)| *has >= bytes && header.try_revive(holders));
    if cell.compare_exchange(in_hand, node.as_ptr(), SeqCst, SeqCst).is_err() {
        reached("reserve: ended while a block was in hand");
        // SAFETY: the cell has been emptied, and the stock's hold left to this call.
        drop(unsafe { Header::release(node) });
    }
    lent
}
