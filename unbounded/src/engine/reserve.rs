//! Memory set aside, so that calls need not go to the allocator.

use alloc::vec::Vec;
use core::alloc::Layout;
use core::cell::Cell;
use core::ptr::NonNull;

use wcq_hazard::raw::{Block, Header, Hold, Outermost};
use wcq_sync::raw::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{OutOfMemory, Site, about_to, allocate, deallocate, reached};
use wcq_turnlist::raw::{End, Links, Successor};

use super::call::Call;
use super::segment::Plan;
use super::stock::Stock;
use super::{Engine, Tuning};

/// How many spares a prepared queue has.
const SPARES: usize = 2;

/// Why a reserve could not be made.
pub enum Shortfall {
    /// It would not fit in the address space, or in the stock.
    TooLarge,
    OutOfMemory(OutOfMemory),
}

impl From<OutOfMemory> for Shortfall {
    fn from(error: OutOfMemory) -> Self {
        Self::OutOfMemory(error)
    }
}

/// What a queue's calls may count on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Provision {
    /// Nothing: memory comes and goes as the backlog does.
    None = 0,
    /// The queue is prepared and has all the memory that it needs, so its calls free none either.
    Enough,
    /// It has needed more since it was last empty.
    Outgrown,
}

#[derive(Default)]
pub struct AtomicProvision(AtomicU8);

impl AtomicProvision {
    #[inline(always)]
    pub fn is(&self, provision: Provision) -> bool {
        self.0.load(SeqCst) == provision as u8
    }

    fn set(&self, provision: Provision) {
        self.0.store(provision as u8, SeqCst);
    }

    #[inline]
    pub fn change(&self, from: Provision, to: Provision) -> bool {
        self.is(from) && self.0.compare_exchange(from as u8, to as u8, SeqCst, SeqCst).is_ok()
    }
}

#[derive(Default)]
pub struct Reserve {
    /// The backlog to provide for; zero for none.
    backlog: AtomicUsize,
    /// The blocks for the backlog.
    blocks: Stock,
    /// How many of those there are, by the base-2 logarithm of their slots.
    counts: [AtomicU32; 16],
    /// Blocks for growing past the backlog. They are allocated while the last ring has room, so that
    /// an allocator which pushes does not itself need memory.
    spares: Stock,
    /// Keeps such an allocator from refilling them inside a refill. Nobody waits for it.
    is_refilling: AtomicBool,
}

/// What a backlog needs.
struct Need {
    plan: Plan,
    blocks: u64,
}

/// Each thread adds whole segments to the reserve, so they are kept small beside the backlog.
fn plan_for(backlog: usize, tuning: &Tuning) -> Plan {
    tuning.plan_for(backlog / 8)
}

impl Reserve {
    fn count(&self, need: &Need) -> &AtomicU32 {
        &self.counts[need.plan.shape.entries.ilog2() as usize]
    }

    fn missing(&self, need: &Need) -> u64 {
        need.blocks.saturating_sub(self.count(need).load(SeqCst).into())
    }

    fn add(&self, need: &Need, block: Block) -> Result<(), OutOfMemory> {
        block.touch();
        self.blocks.add(block)?;
        about_to(Site::Stock);
        self.count(need).fetch_add(1, SeqCst);
        Ok(())
    }

    /// Provides for a larger backlog. A failure leaves the reserve as it was.
    fn raise(&self, backlog: usize, need: &Need) -> Result<(), Shortfall> {
        if need.blocks > Stock::MOST {
            return Err(Shortfall::TooLarge);
        }
        let blocks = gather(self.missing(need) as usize, need.plan)?;
        self.blocks.make_shelves_for(blocks.len())?;
        // Another call may be raising it too.
        for block in blocks.into_iter().take_while(|_| self.missing(need) > 0) {
            self.add(need, block)?;
        }
        self.backlog.fetch_max(backlog, SeqCst);
        Ok(())
    }

    /// The counts go last, so that none covers a block that is freed here.
    fn clear(&self) {
        self.backlog.store(0, SeqCst);
        self.blocks.clear();
        self.spares.clear();
        self.counts.iter().for_each(|count| count.store(0, SeqCst));
    }
}

/// Allocates all of `count` blocks, or none.
fn gather(count: usize, plan: Plan) -> Result<Vec<Block>, Shortfall> {
    let bytes = count.checked_mul(plan.bytes).ok_or(Shortfall::TooLarge)?;
    let all = Layout::array::<u8>(bytes.max(1)).map_err(|_| Shortfall::TooLarge)?;
    // A system that overcommits grants any number of small blocks, and ends the process when they
    // are used. It does refuse one block that it could never supply.
    // SAFETY: just allocated with this layout.
    unsafe { deallocate(core::hint::black_box(allocate(all)?), all) };
    let mut blocks = Vec::new();
    blocks.try_reserve_exact(count).map_err(|_| OutOfMemory(all))?;
    for _ in 0..count {
        blocks.push(plan.allocate()?);
    }
    Ok(blocks)
}

impl Engine {
    /// The memory of a segment with a last entry: the reserve's, a spare, or new by `plan`.
    #[inline]
    pub(super) fn provide(
        &self,
        plan: Plan,
        has_outgrown: &Cell<bool>,
    ) -> Result<(NonNull<Header>, Plan), OutOfMemory> {
        if let Some(reserve) = self.reserve.get() {
            if let Some(borrowed) = self.borrow(reserve, 1) {
                return Ok(borrowed);
            }
            reached("reserve: outgrown");
            has_outgrown.set(self.is_prepared());
            self.provision.change(Provision::Enough, Provision::Outgrown);
            if let Some(spare) = reserve.spares.take() {
                let plan = self.tuning.plan_within(spare.bytes());
                return Ok((spare.into_reachable(1), plan));
            }
        }
        Ok((plan.allocate()?.into_reachable(1), plan))
    }

    /// A block of the reserve, with so many holders.
    #[cold]
    fn borrow(&self, reserve: &Reserve, holders: usize) -> Option<(NonNull<Header>, Plan)> {
        let least = plan_for(reserve.backlog.load(SeqCst), &self.tuning).bytes;
        let (node, bytes) = reserve.blocks.lend(least, holders)?;
        Some((node, self.tuning.plan_within(bytes)))
    }

    /// Replaces the spares that a prepared queue has used. A call that used one does so even if a pop
    /// has found the queue empty since, and frees the trash, which would grow with each overrun.
    #[inline]
    pub(super) fn restock(&self, has_outgrown: bool) {
        if has_outgrown {
            self.list.members.empty_trash();
        }
        if self.provision.is(Provision::Outgrown) || has_outgrown {
            // With no memory, the next push that needs some finds that out for itself.
            let _ = self.refill_spares(SPARES, self.tuning.plan_for(self.len()));
        }
    }

    #[cold]
    fn refill_spares(&self, count: usize, plan: Plan) -> Result<&Reserve, OutOfMemory> {
        let reserve = self.reserve.try_get_or(Reserve::default)?;
        if !reserve.is_refilling.swap(true, SeqCst) {
            let refilled = reserve.spares.refill(count, || plan.allocate().inspect(Block::touch));
            reserve.is_refilling.store(false, SeqCst);
            refilled?;
        }
        Ok(reserve)
    }

    /// Has spares ready for this many more values, until [`Self::shrink`].
    #[cfg(feature = "std")]
    pub fn keep_room_for(&self, values: usize) -> Result<(), OutOfMemory> {
        let plan = self.tuning.plan_for(values);
        self.refill_spares(values.div_ceil(plan.shape.entries as usize), plan).map(drop)
    }

    /// The bound on live segments with today's members, from "Memory" in docs/guarantees.md. One
    /// more share is for whichever call borrows a record.
    fn need(&self, backlog: usize, hold: &Hold<'_>) -> Need {
        self.sweep();
        let threads = u64::from(self.list.members.count()) + u64::from(hold.is_kept());
        let plan = plan_for(backlog, &self.tuning);
        let full = (backlog as u64).div_ceil(u64::from(plan.shape.entries) + 1);
        Need { plan, blocks: full.saturating_mul(2).saturating_add(8 * threads + 3) }
    }

    /// Adds to the reserve the segments that a new member could pin.
    #[cold]
    pub(super) fn provide_for_members(&self, hold: &Hold<'_>) -> Result<(), OutOfMemory> {
        let Some(reserve) = self.reserve.get() else { return Ok(()) };
        let backlog @ 1.. = reserve.backlog.load(SeqCst) else { return Ok(()) };
        let need = self.need(backlog, hold);
        let is_short = |_: &u64| reserve.missing(&need) > 0 && reserve.backlog.load(SeqCst) > 0;
        // Bound: `need.blocks` rounds. Each call that races with others adds at most one block too many.
        (0..need.blocks)
            .take_while(is_short)
            .try_for_each(|_| reserve.add(&need, need.plan.allocate()?))
    }

    /// Provides for this thread's calls and for a backlog of so many values, until [`Self::shrink`].
    pub fn prepare(&self, backlog: usize) -> Result<(), Shortfall> {
        let hold = self.list.members.try_enter(&mut Outermost::begin(), 0)?;
        hold.prepare()?;
        self.spread_counts()?;
        let reserve = self.refill_spares(SPARES, self.tuning.plan_for(0))?;
        self.provide_for_members(&hold)?;
        let first = self.tuning.first_plan();
        let own =
            matches!(self.list.first(), Successor::None).then(|| first.allocate()).transpose()?;
        if backlog > reserve.backlog.load(SeqCst) {
            reserve.raise(backlog, &self.need(backlog, &hold))?;
        }
        // Nothing fails from here on. The segments of a backlog that has no reserve are freed as it drains.
        let has_enough = backlog > 0 || self.len() <= reserve.backlog.load(SeqCst);
        self.provision.set(if has_enough { Provision::Enough } else { Provision::Outgrown });
        // A member may have joined before that.
        let _ = self.provide_for_members(&hold);
        if let Some(own) = own {
            let (node, plan) =
                self.borrow(reserve, 0).unwrap_or_else(|| (own.into_reachable(0), first));
            // SAFETY: the node is new, and has no holder but the reserve.
            unsafe {
                if !self.list.start(plan.build(node, Links::new(hold.held().id(), false))) {
                    drop(Header::abandon(node, 0));
                }
            }
        }
        self.free_garbage(Some(hold.held()));
        Ok(())
    }

    /// Ends the reserve, and gives an empty queue its smallest ring.
    pub fn shrink(&self) {
        self.provision.set(Provision::None);
        if let Some(reserve) = self.reserve.get() {
            reserve.clear();
        }
        self.list.members.dismiss_standbys();
        if let Some((hold, _)) = self.enter_at(End::Head) {
            let call = Call::idle(self, hold);
            self.replace_head(&call, |_| Some(self.tuning.first_plan()));
            self.free_garbage(Some(call.hold.held()));
        }
    }
}
