//! How many segments to set aside so that a backlog never needs the allocator.

use wcq_ring::raw::Order;
use wcq_sync::raw::OutOfMemory;
use wcq_sync::raw::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};

use super::Tuning;
use super::pool::Pool;
use super::segment::{Block, Segment};

/// How many blocks of which order have been added to the pool.
///
/// ```text
/// | blocks: 56 | base-2 logarithm of the order: 8 |
/// ```
#[derive(Clone, Copy)]
struct Stock(u64);

impl Stock {
    fn new(order: Order, blocks: u64) -> Self {
        Self(blocks << 8 | u64::from(order.log2()))
    }

    fn order(self) -> Order {
        Order::from_log2(self.0 as u32 & 0xff)
    }

    fn blocks(self) -> u64 {
        self.0 >> 8
    }
}

pub struct Reserve {
    /// The backlog to provide for; zero for no reserve.
    backlog: AtomicUsize,
    stock: AtomicU64,
}

impl Reserve {
    wcq_sync::const_unless_loom! {
        pub fn new() -> Self {
            Self { backlog: AtomicUsize::new(0), stock: AtomicU64::new(0) }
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

    pub fn clear(&self) {
        self.backlog.store(0, SeqCst);
        self.stock.store(0, SeqCst);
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
        // Bound: `needed` rounds, since each adds a block or sees that another thread has.
        for _ in 0..needed {
            let stock = Stock(self.stock.load(SeqCst));
            // Blocks of a smaller order stay in the pool, but no longer count.
            let counted = if stock.order() < order { Stock::new(order, 0) } else { stock };
            if counted.blocks() >= needed {
                break;
            }
            pool.reserve(counted.order())?;
            let more = Stock::new(counted.order(), counted.blocks() + 1);
            let _ = self.stock.compare_exchange(stock.0, more.0, SeqCst, SeqCst);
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
