//! How many segments to set aside so that a backlog never needs the allocator.

use alloc::vec::Vec;
use core::alloc::Layout;

use wcq_ring::raw::Order;
use wcq_sync::raw::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{OutOfMemory, Site, about_to, allocate, deallocate};

use super::Tuning;
use super::pool::Pool;
use super::segment::{Block, Segment};

/// One more than the base-2 logarithm of the largest order.
const ORDERS: usize = Order::MAX.log2() as usize + 1;

/// Why a reserve could not be made.
pub enum Shortfall {
    /// It would not fit in the address space, or in the pool.
    TooLarge,
    OutOfMemory(OutOfMemory),
}

impl From<OutOfMemory> for Shortfall {
    fn from(error: OutOfMemory) -> Self {
        Self::OutOfMemory(error)
    }
}

pub struct Reserve {
    /// The backlog to provide for; zero for no reserve.
    backlog: AtomicUsize,
    /// How many blocks of each order have been added to the pool.
    stock: [AtomicU32; ORDERS],
}

impl Reserve {
    wcq_sync::const_unless_loom! {
        pub fn new() -> Self {
            #[cfg(not(wcq_loom))]
            let stock = [const { AtomicU32::new(0) }; ORDERS];
            #[cfg(wcq_loom)]
            let stock = Default::default();
            Self { backlog: AtomicUsize::new(0), stock }
        }
    }

    /// Provides for a backlog of this many values. A failure leaves the reserve as it was.
    pub fn raise<T>(
        &self,
        backlog: usize,
        pool: &Pool<T>,
        records: u32,
        tuning: &Tuning,
    ) -> Result<(), Shortfall> {
        if backlog <= self.backlog.load(SeqCst) {
            return Ok(());
        }
        let order = order_for::<T>(backlog, tuning);
        let needed = segments_needed(backlog as u64, order, records.into());
        if needed > Pool::<T>::MAX_RESERVE {
            return Err(Shortfall::TooLarge);
        }
        let stock = &self.stock[order.log2() as usize];
        let blocks = gather::<T>(needed.saturating_sub(stock.load(SeqCst).into()) as usize, order)?;
        pool.make_cells_for(blocks.len())?;
        for block in blocks {
            // Another call may be raising it too.
            if u64::from(stock.load(SeqCst)) < needed {
                pool.reserve(block)?;
                stock.fetch_add(1, SeqCst);
            }
        }
        let mut current = self.backlog.load(SeqCst);
        // Bound: each failure is another call that raised or cleared it.
        while current < backlog {
            let Err(newer) = self.backlog.compare_exchange(current, backlog, SeqCst, SeqCst) else {
                break;
            };
            current = newer;
        }
        Ok(())
    }

    /// Frees the pool's blocks. The counts go last, so that none covers a block that is freed here.
    pub fn end<T>(&self, pool: &Pool<T>) {
        self.backlog.store(0, SeqCst);
        pool.clear();
        self.stock.iter().for_each(|blocks| blocks.store(0, SeqCst));
    }

    /// Adds to `pool` whatever it lacks for the backlog and this many records.
    pub fn top_up<T>(
        &self,
        pool: &Pool<T>,
        records: u32,
        tuning: &Tuning,
    ) -> Result<(), OutOfMemory> {
        let backlog = self.backlog.load(SeqCst);
        if backlog == 0 {
            return Ok(());
        }
        let order = order_for::<T>(backlog, tuning);
        let needed = segments_needed(backlog as u64, order, records.into());
        // Blocks of a smaller order stay in the pool, but no longer count.
        let stock = &self.stock[order.log2() as usize];
        // Bound: `needed` rounds. Each call that races with others adds at most one block too many.
        for _ in 0..needed {
            if u64::from(stock.load(SeqCst)) >= needed || self.backlog.load(SeqCst) == 0 {
                break;
            }
            pool.reserve(Block::allocate(order)?)?;
            about_to(Site::Stock);
            stock.fetch_add(1, SeqCst);
        }
        Ok(())
    }
}

/// Allocates all of `count` blocks, or none.
fn gather<T>(count: usize, order: Order) -> Result<Vec<Block<T>>, Shortfall> {
    let bytes = count.checked_mul(Block::<T>::size(order)).ok_or(Shortfall::TooLarge)?;
    let all = Layout::array::<u8>(bytes.max(1)).map_err(|_| Shortfall::TooLarge)?;
    // A system that overcommits grants any number of small blocks, and ends the process when they
    // are used. It does refuse one block that it could never supply.
    // SAFETY: just allocated with this layout.
    unsafe { deallocate(core::hint::black_box(allocate(all)?), all) };
    let mut blocks = Vec::new();
    blocks.try_reserve_exact(count).map_err(|_| OutOfMemory(all))?;
    for _ in 0..count {
        blocks.push(Block::allocate(order)?);
    }
    Ok(blocks)
}

/// Each thread adds whole segments to the reserve, so they are kept small beside the backlog.
pub fn order_for<T>(backlog: usize, tuning: &Tuning) -> Order {
    Segment::<T>::order_for((backlog / 8).max(tuning.min_slots as usize), tuning)
}

/// The bound on live segments, from "Memory" in docs/guarantees.md.
fn segments_needed(backlog: u64, order: Order, records: u64) -> u64 {
    let per_full_segment = (u64::from(order.slots()) * 4).div_ceil(5) + 1;
    backlog.div_ceil(per_full_segment).saturating_mul(2).saturating_add(8 * records + 3)
}
