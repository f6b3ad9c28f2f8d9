//! Blocks that a queue has set aside, on a row of shelves.
//!
//! The stock is one holder of each of its blocks. A block that it *lends* stays on its shelf, and is
//! free again when the stock is its only holder. So the thread that pays a segment's last debt sends
//! it home by doing nothing more, whichever queue that thread is calling by then.

use core::ptr::{self, NonNull};

use wcq_hazard::raw::{Block, Header};
use wcq_sync::raw::atomic::{AtomicPtr, AtomicU32, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{OutOfMemory, Table, reached};

/// Each holds a block or null. The low bit is set while one call is looking at the block.
type Shelves = Table<Header, { if cfg!(wcq_loom) { 5 } else { 24 } }>;

const TAKEN: usize = 1;

#[derive(Default)]
pub struct Stock {
    shelves: Shelves,
    /// How many shelves are in use.
    len: AtomicUsize,
    /// The shelf after the one last lent. Segments come back in the order in which they went.
    likely: AtomicUsize,
    /// How many calls are searching all shelves.
    searchers: AtomicU32,
}

impl Stock {
    /// The most blocks for a backlog. Three times as many shelves are left for smaller ones and for threads.
    pub const MOST: u64 = Shelves::CAPACITY as u64 / 4;

    /// Makes the shelves that so many calls of [`Self::add`] will need.
    pub fn make_shelves_for(&self, blocks: usize) -> Result<(), OutOfMemory> {
        let first = self.len.load(SeqCst);
        (first..first + blocks).try_for_each(|shelf| self.shelves.grow_to(shelf).map(drop))
    }

    /// Puts `block` on a new shelf.
    pub fn add(&self, block: Block) -> Result<(), OutOfMemory> {
        // The shelf comes before the count, so that failures do not run the count up.
        self.make_shelves_for(1)?;
        fill(self.shelves.grow_to(self.len.fetch_add(1, SeqCst))?, block);
        Ok(())
    }

    /// Fills each of the first `len` shelves that is empty.
    pub fn refill(
        &self,
        len: usize,
        make: impl Fn() -> Result<Block, OutOfMemory>,
    ) -> Result<(), OutOfMemory> {
        // Bound: `len`.
        for index in 0..len {
            let shelf = self.shelves.grow_to(index)?;
            if self.len.load(SeqCst) <= index {
                self.len.store(index + 1, SeqCst);
            }
            if shelf.load(SeqCst).is_null() {
                fill(shelf, make()?);
            }
        }
        Ok(())
    }

    /// Takes a block out for good, from a stock that lends none.
    pub fn take(&self) -> Option<Block> {
        // Bound: the number of shelves.
        (0..self.len.load(SeqCst)).find_map(|index| empty(self.shelves.get(index)?))
    }

    /// Lends a free block of at least `bytes`, as a reachable node with so many more holders.
    /// Returns its size too.
    ///
    /// A search starts at the first shelf, and while one runs all calls search. So, as in dealing the
    /// lowest free number, it fails only if there are no more blocks than are lent or being sought.
    pub fn lend(&self, bytes: usize, holders: usize) -> Option<(NonNull<Header>, usize)> {
        let try_shelf = |index| {
            let node = try_lend(self.shelves.get(index)?, bytes, holders)?;
            self.likely.store(index + 1, SeqCst);
            Some(node)
        };
        let likely =
            (self.searchers.load(SeqCst) == 0).then(|| try_shelf(self.likely.load(SeqCst)));
        likely.flatten().or_else(|| {
            self.searchers.fetch_add(1, SeqCst);
            // Bound: the number of shelves.
            let node = (0..self.len.load(SeqCst)).find_map(try_shelf);
            self.searchers.fetch_sub(1, SeqCst);
            node
        })
    }

    /// Frees each block now, or leaves that to whoever is using it.
    pub fn clear(&self) {
        self.len.store(0, SeqCst);
        (0..).map_while(|index| self.shelves.get(index)).for_each(|shelf| drop(empty(shelf)));
    }
}

impl Drop for Stock {
    fn drop(&mut self) {
        self.clear();
    }
}

/// Puts `block` on the shelf, or frees it if another call has filled that.
fn fill(shelf: &AtomicPtr<Header>, block: Block) {
    let node = block.into_held();
    if shelf.compare_exchange(ptr::null_mut(), node.as_ptr(), SeqCst, SeqCst).is_err() {
        // SAFETY: it was never shared.
        drop(unsafe { Header::release(node) });
    }
}

/// Gives up the stock's hold on the shelf's block, unless it is taken: that call then does.
fn empty(shelf: &AtomicPtr<Header>) -> Option<Block> {
    NonNull::new(shelf.load(SeqCst))?;
    let node = NonNull::new(shelf.swap(ptr::null_mut(), SeqCst))?;
    // SAFETY: the swap has passed the stock's hold to the caller.
    (node.addr().get() & TAKEN == 0).then(|| unsafe { Header::release(node) })?
}

fn try_lend(
    shelf: &AtomicPtr<Header>,
    bytes: usize,
    holders: usize,
) -> Option<(NonNull<Header>, usize)> {
    let seen = Some(shelf.load(SeqCst)).filter(|seen| seen.addr() & TAKEN == 0)?;
    let taken = NonNull::new(seen)?.as_ptr().map_addr(|address| address | TAKEN);
    // The address may have gone to a new block, so the pointer that the swap found is the one to use.
    let node = NonNull::new(shelf.compare_exchange(seen, taken, SeqCst, SeqCst).ok()?)?;
    // SAFETY: the stock's hold lasts while the block is taken.
    let header = unsafe { node.as_ref() };
    let lent =
        Some((node, header.bytes())).filter(|(_, has)| *has >= bytes && header.try_revive(holders));
    if shelf.compare_exchange(taken, node.as_ptr(), SeqCst, SeqCst).is_err() {
        reached("reserve: ended while a block was taken");
        // SAFETY: the shelf has been emptied, and the stock's hold left to this call.
        drop(unsafe { Header::release(node) });
    }
    lent
}
