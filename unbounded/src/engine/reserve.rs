//! How many segments to set aside so that a backlog never needs the allocator.

use wcq_ring::raw::Order;
use wcq_sync::raw::OutOfMemory;
use wcq_sync::raw::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};

use super::Tuning;
use super::pool::Pool;
use super::segment::{Block, Segment};

/// One more than the base-2 logarithm of the largest order.
const ORDERS: usize = Order::MAX.log2() as usize + 1;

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

    /// Whether the address space and the pool have room for a reserve of this size.
    pub fn is_possible<T>(backlog: usize, tuning: &Tuning) -> bool {
        let order = order_for::<T>(backlog, tuning);
        let segments = segments_needed(backlog as u64, order, 2);
        let bytes = segments.saturating_mul(Block::<T>::size(order) as u64);
        segments <= Pool::<T>::MAX_RESERVE && isize::try_from(bytes).is_ok()
    }

    /// Raises the backlog to provide for. [`Self::top_up`] then does so.
    pub fn raise(&self, backlog: usize) {
        let mut current = self.backlog.load(SeqCst);
        // Bound: each failure is another call that raised or cleared it.
        while current < backlog
            && let Err(newer) = self.backlog.compare_exchange(current, backlog, SeqCst, SeqCst)
        {
            current = newer;
        }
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
            pool.reserve(order)?;
            stock.fetch_add(1, SeqCst);
        }
        Ok(())
    }
}

/// Each thread adds whole segments to the reserve, so they are kept small beside the backlog.
fn order_for<T>(backlog: usize, tuning: &Tuning) -> Order {
    Segment::<T>::order_for((backlog / 8).max(tuning.min_slots as usize), tuning)
}

/// The bound on live segments, from "Memory" in docs/guarantees.md.
fn segments_needed(backlog: u64, order: Order, records: u64) -> u64 {
    let per_full_segment = u64::from(order.slots()).saturating_sub(records) * 4 / 5 + 1;
    backlog.div_ceil(per_full_segment).saturating_mul(2).saturating_add(8 * records + 3)
}
