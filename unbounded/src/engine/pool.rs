//! Where segments rest between uses.
//!
//! The pool is a row of cells. A call looks near the one last used, and then scans from the first.
//! A scan passes a cell only when it is empty, so it comes away with nothing only if at some instant
//! the pool held no more blocks than there were other threads in it.

use core::ptr;

use wcq_ring::raw::Order;
use wcq_sync::raw::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{OutOfMemory, Table, reached};

use super::segment::{Block, Segment};

/// How many blocks a pool keeps when nothing is reserved.
const KEEP: usize = 2;

/// With two more cells, so that a nested call need not free.
const CELLS: usize = KEEP + 2;

/// Whether a call is free to use the allocator just to keep the pool tidy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Allocator {
    Allowed,
    /// The call interrupted another, which may be inside the allocator.
    Avoided,
}

/// How far from the latest cell a call looks first.
const NEAR: usize = 3;

/// Which of those cells it tries first. Blocks come and go at one end, as in a stack.
#[derive(Clone, Copy)]
enum Near {
    Lowest,
    Highest,
}

type Cell<T> = AtomicPtr<Segment<T>>;
type ReserveCells<T> = Table<Segment<T>, { if cfg!(wcq_loom) { 5 } else { 24 } }>;

pub struct Pool<T> {
    cells: [Cell<T>; CELLS],
    /// The cells of a reserve, of which the first `reserved_cells` are in use.
    more: ReserveCells<T>,
    reserved_cells: AtomicUsize,
    /// The base-2 logarithm of the order last asked for.
    wanted: AtomicU32,
    /// Keeps many producers from stocking at once. Nobody waits for it.
    stocking: AtomicBool,
    /// Whether the engine has been given up, so that no block is worth keeping.
    is_closed: AtomicBool,
    /// The cell of the reserve that was last filled or emptied.
    latest: AtomicUsize,
}

impl<T> Pool<T> {
    /// The most blocks that can be reserved for a backlog. As many cells again are left for threads.
    pub const MAX_RESERVE: u64 = ReserveCells::<T>::CAPACITY as u64 / 4;

    wcq_sync::const_unless_loom! {
        pub fn new() -> Self {
            Self {
                cells: wcq_sync::null_pointers!(CELLS),
                more: Table::new(),
                reserved_cells: AtomicUsize::new(0),
                wanted: AtomicU32::new(0),
                stocking: AtomicBool::new(false),
                is_closed: AtomicBool::new(false),
                latest: AtomicUsize::new(0),
            }
        }
    }

    /// A block of about this order: from the pool if it has one, or else from the allocator.
    pub fn take(&self, order: Order, allocator: Allocator) -> Result<Block<T>, OutOfMemory> {
        self.wanted.store(order.log2(), SeqCst);
        if self.is_tidied(allocator) {
            self.evict(|pooled| !suits(pooled, order));
        }
        self.search(CELLS, Near::Highest, |cell| remove(cell, |_| true))
            .inspect(|_| reached("pool: reused a segment"))
            .map_or_else(|| Block::allocate(order), Ok)
    }

    /// Keeps `block` if it is likely to be used, and frees it if not.
    pub fn put(&self, block: Block<T>, allocator: Allocator) {
        let wanted = Order::from_log2(self.wanted.load(SeqCst));
        if self.is_closed() {
            drop(block);
        } else if !self.is_tidied(allocator) {
            self.store(block, CELLS);
        } else if suits(block.order(), wanted) {
            self.store(block, KEEP);
        }
    }

    /// Allocates a block before it is needed, so that a call which interrupts the allocator still
    /// finds room, and so that producers do not all allocate when a ring fills. Returns whether it tried.
    pub fn stock(&self, order: Order) -> bool {
        let is_enough = |cell: &Cell<T>| Block::order_in(cell.load(SeqCst)) >= Some(order);
        if self.cells.iter().any(is_enough)
            || !self.is_tidied(Allocator::Allowed)
            || self.stocking.swap(true, SeqCst)
        {
            return false;
        }
        reached("pool: stocked ahead");
        if let Ok(block) = Block::allocate(order) {
            self.store(block, CELLS);
            self.evict(|pooled| pooled < order);
        }
        self.stocking.store(false, SeqCst);
        true
    }

    /// The bytes of the blocks that are not in a reserve's cells.
    pub fn bytes(&self) -> usize {
        let orders = self.cells.iter().filter_map(|cell| Block::order_in(cell.load(SeqCst)));
        orders.map(Block::<T>::size).sum()
    }

    /// Frees every block, unless there is a reserve. Returns their bytes.
    pub fn empty(&self) -> usize {
        let cells = self.is_tidied(Allocator::Allowed).then_some(&self.cells).into_iter().flatten();
        cells.filter_map(|cell| remove(cell, |_| true)).map(|b| Block::<T>::size(b.order())).sum()
    }

    /// Frees every block, and from now on each that comes.
    pub fn close(&self) {
        self.is_closed.store(true, SeqCst);
        self.clear();
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    /// Makes the cells that so many calls of [`Self::reserve`] will need.
    pub fn make_cells_for(&self, blocks: usize) -> Result<(), OutOfMemory> {
        let first = self.reserved_cells.load(SeqCst);
        (first..first + 2 * blocks).try_for_each(|cell| self.more.grow_to(cell).map(drop))
    }

    /// Adds a block to the reserve, with cells for it and for one that the queue has already.
    pub fn reserve(&self, block: Block<T>) -> Result<(), OutOfMemory> {
        block.touch();
        // The cells come before the count, so that failures do not run the count up.
        self.make_cells_for(1)?;
        let first = self.reserved_cells.fetch_add(2, SeqCst);
        self.more.grow_to(first + 1)?;
        // No earlier new cell is sure to be free, but starting here spares a scan for each block.
        let word = block.into_word();
        if !fill(self.more.grow_to(first)?, word) {
            // SAFETY: the word was not shared.
            self.store(unsafe { Block::from_word(word) }.expect("a block is not null"), CELLS);
        }
        Ok(())
    }

    /// Makes the first `blocks` cells those of a reserve, and fills each that is empty.
    #[cfg(feature = "std")]
    pub fn keep(&self, blocks: usize, order: Order) -> Result<(), OutOfMemory> {
        self.reserved_cells.store(blocks, SeqCst);
        for index in 0..blocks {
            if self.more.grow_to(index)?.load(SeqCst).is_null() {
                let block = Block::allocate(order)?;
                block.touch();
                self.store(block, 0);
            }
        }
        Ok(())
    }

    /// Frees every block, and ends the reserve.
    pub fn clear(&self) {
        self.reserved_cells.store(0, SeqCst);
        self.evict(|_| true);
        // Its buckets are made in order.
        if self.more.get(0).is_some() {
            self.more.range(0..usize::MAX).for_each(|(_, cell)| drop(remove(cell, |_| true)));
        }
    }

    /// Whether this call frees blocks of the wrong size. With a reserve, none does.
    fn is_tidied(&self, allocator: Allocator) -> bool {
        allocator == Allocator::Allowed && self.reserved_cells.load(SeqCst) == 0
    }

    /// Tries the first `inline` cells, the reserve's that are near the latest, and then all of those.
    fn search<R>(
        &self,
        inline: usize,
        near: Near,
        mut try_cell: impl FnMut(&Cell<T>) -> Option<R>,
    ) -> Option<R> {
        self.cells[..inline].iter().find_map(&mut try_cell).or_else(|| {
            let (count, latest) = (self.reserved_cells.load(SeqCst), self.latest.load(SeqCst));
            let window = latest.saturating_sub(NEAR)..count.min(latest + NEAR + 1);
            let index = |offset| match near {
                Near::Lowest => window.start + offset,
                Near::Highest => window.end - 1 - offset,
            };
            let nearby =
                (0..window.len()).map(index).filter_map(|at| Some((at, self.more.get(at)?)));
            // Bound: the number of cells.
            let mut cells = nearby.chain(self.more.range(0..count));
            let (at, found) = cells.find_map(|(at, cell)| Some((at, try_cell(cell)?)))?;
            self.latest.store(at, SeqCst);
            Some(found)
        })
    }

    fn store(&self, block: Block<T>, inline: usize) {
        let word = block.into_word();
        if self.search(inline, Near::Lowest, |cell| fill(cell, word).then_some(())).is_none() {
            reached("pool: full");
            // SAFETY: the word was not shared.
            drop(unsafe { Block::from_word(word) });
        }
    }

    fn evict(&self, unwanted: impl Fn(Order) -> bool) {
        self.cells.iter().for_each(|cell| drop(remove(cell, &unwanted)));
    }
}

impl<T> Drop for Pool<T> {
    fn drop(&mut self) {
        self.clear();
    }
}

/// Twice the size is let through, so that a backlog near a boundary does not churn the pool.
fn suits(pooled: Order, wanted: Order) -> bool {
    (wanted.log2()..=wanted.log2() + 1).contains(&pooled.log2())
}

fn fill<T>(cell: &Cell<T>, word: *mut Segment<T>) -> bool {
    cell.load(SeqCst).is_null()
        && cell.compare_exchange(ptr::null_mut(), word, SeqCst, SeqCst).is_ok()
}

/// Empties a cell if `chosen` likes the order that it has, or had a moment ago.
fn remove<T>(cell: &Cell<T>, chosen: impl FnOnce(Order) -> bool) -> Option<Block<T>> {
    Block::order_in(cell.load(SeqCst)).filter(|order| chosen(*order))?;
    // SAFETY: the swap makes the word ours alone.
    unsafe { Block::from_word(cell.swap(ptr::null_mut(), SeqCst)) }
}
