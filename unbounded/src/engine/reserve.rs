//! Memory set aside, so that calls need not go to the allocator.

use alloc::vec::Vec;
use core::alloc::Layout;
use core::ptr::NonNull;

use wcq_hazard::raw::{Block, Header, Hold, Outermost};
use wcq_sync::raw::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicUsize, Ordering::SeqCst};
use wcq_sync::raw::{OutOfMemory, Site, about_to, allocate, deallocate, reached};
use wcq_turnlist::raw::{End, Successor};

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
    None,
    /// The queue is prepared and has all the memory that it needs, so its calls free none either.
    Enough,
    /// It has needed more since it was last empty.
    Outgrown,
}

pub struct AtomicProvision(AtomicU8);

impl AtomicProvision {
    wcq_sync::const_unless_loom! {
        #[inline]
        pub fn new() -> Self {
            Self(AtomicU8::new(Provision::None as u8))
        }
    }

    #[inline(always)]
    pub fn is(&self, provision: Provision) -> bool {
        self.0.load(SeqCst) == provision as u8
    }

    #[inline]
    pub fn change(&self, from: Provision, to: Provision) {
        if self.is(from) {
            let _ = self.0.compare_exchange(from as u8, to as u8, SeqCst, SeqCst);
        }
    }
}

#[derive(Default)]
pub struct Reserve {
    /// The backlog to provide for; zero for none.
    backlog: AtomicUsize,
    /// The size of those values, for calls that are given none.
    value_bytes: AtomicUsize,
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

impl Need {
    /// Each thread adds whole segments to the reserve, so they are kept small beside the backlog.
    fn plan(backlog: usize, value_bytes: usize, tuning: &Tuning) -> Plan {
        Plan::holding((backlog / 8).max(tuning.min_slots.into()), value_bytes, tuning)
    }

    /// The bound on live segments, from "Memory" in docs/guarantees.md.
    fn of(backlog: usize, threads: u32, value_bytes: usize, tuning: &Tuning) -> Self {
        let plan = Self::plan(backlog, value_bytes, tuning);
        let full = (backlog as u64).div_ceil(u64::from(plan.slots()) + 1);
        Self { plan, blocks: full.saturating_mul(2).saturating_add(8 * u64::from(threads) + 3) }
    }
}

impl Reserve {
    fn count(&self, need: &Need) -> &AtomicU32 {
        &self.counts[need.plan.slots().ilog2() as usize]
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
        self.blocks.make_cells_for(blocks.len())?;
        // Another call may be raising it too.
        for block in blocks.into_iter().take_while(|_| self.missing(need) > 0) {
            self.add(need, block)?;
        }
        let mut current = self.backlog.load(SeqCst);
        // Bound: each failure is another call that raised or cleared it.
        while current < backlog {
            current = self
                .backlog
                .compare_exchange(current, backlog, SeqCst, SeqCst)
                .err()
                .unwrap_or(backlog);
        }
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
    /// The memory of a segment with so many holders: the reserve's, a spare, or new by `plan`.
    #[inline]
    pub(super) fn provide(
        &self,
        plan: Plan,
        holders: usize,
    ) -> Result<(NonNull<Header>, Plan), OutOfMemory> {
        if let Some(reserve) = self.reserve.get() {
            if let Some(borrowed) = self.borrow(plan, holders) {
                return Ok(borrowed);
            }
            reached("reserve: outgrown");
            self.provision.change(Provision::Enough, Provision::Outgrown);
            if let Some(spare) = reserve.spares.take() {
                let plan = plan.of_block(spare.bytes(), &self.tuning);
                return Ok((spare.into_reachable(holders), plan));
            }
        }
        Ok((plan.allocate()?.into_reachable(holders), plan))
    }

    /// A block of the reserve, with its own plan for the same values as `plan`.
    #[cold]
    fn borrow(&self, plan: Plan, holders: usize) -> Option<(NonNull<Header>, Plan)> {
        let reserve = self.reserve.get()?;
        let least =
            Need::plan(reserve.backlog.load(SeqCst), plan.value_bytes(), &self.tuning).bytes;
        reserve
            .blocks
            .lend(least, holders)
            .map(|(node, bytes)| (node, plan.of_block(bytes, &self.tuning)))
    }

    /// Replaces the spares that a prepared queue has used.
    #[inline]
    pub(super) fn restock(&self, value_bytes: usize) {
        if self.provision.is(Provision::Outgrown) {
            // With no memory, the next push that needs some finds that out for itself.
            let _ = self.refill_spares(SPARES, self.len(), value_bytes);
        }
    }

    #[cold]
    fn refill_spares(
        &self,
        count: usize,
        values: usize,
        value_bytes: usize,
    ) -> Result<(), OutOfMemory> {
        let reserve = self.reserve.try_get_or(Reserve::default)?;
        if reserve.is_refilling.swap(true, SeqCst) {
            return Ok(());
        }
        let plan = Plan::after(values, values, value_bytes, &self.tuning);
        let refilled = reserve.spares.refill(count, || plan.allocate().inspect(Block::touch));
        reserve.is_refilling.store(false, SeqCst);
        refilled
    }

    /// Has spares ready for this many more values, until [`Self::shrink`].
    #[cfg(feature = "std")]
    pub fn keep_room_for(&self, values: usize, value_bytes: usize) -> Result<(), OutOfMemory> {
        let slots = Plan::holding(values, value_bytes, &self.tuning).slots();
        self.refill_spares(values.div_ceil(slots as usize), values, value_bytes)
    }

    /// What a backlog needs with today's members. One more share is for whichever call borrows a record.
    fn need(&self, backlog: usize, hold: &Hold<'_>, value_bytes: usize) -> Need {
        self.sweep();
        Need::of(
            backlog,
            self.list.members.count() + u32::from(hold.is_kept()),
            value_bytes,
            &self.tuning,
        )
    }

    /// Adds to the reserve the segments that a new member could pin.
    #[cold]
    pub(super) fn provide_for_members(&self, hold: &Hold<'_>) -> Result<(), OutOfMemory> {
        let Some(reserve) = self.reserve.get() else { return Ok(()) };
        let backlog @ 1.. = reserve.backlog.load(SeqCst) else { return Ok(()) };
        let need = self.need(backlog, hold, reserve.value_bytes.load(SeqCst));
        // Bound: `need.blocks` rounds. Each call that races with others adds at most one block too many.
        for _ in (0..need.blocks)
            .take_while(|_| reserve.missing(&need) > 0 && reserve.backlog.load(SeqCst) > 0)
        {
            reserve.add(&need, need.plan.allocate()?)?;
        }
        Ok(())
    }

    /// Provides for this thread's calls and for a backlog of so many values, until [`Self::shrink`].
    pub fn prepare(&self, backlog: usize, value_bytes: usize) -> Result<(), Shortfall> {
        let hold = self.list.members.try_enter(&mut Outermost::begin(), 0)?;
        hold.prepare()?;
        let reserve = self.reserve.try_get_or(Reserve::default)?;
        self.pushes.spread().and(self.pops.spread())?;
        reserve.value_bytes.store(value_bytes, SeqCst);
        self.refill_spares(SPARES, 0, value_bytes)?;
        self.provide_for_members(&hold)?;
        let first = Plan::first(value_bytes, &self.tuning);
        let spare =
            matches!(self.list.first(), Successor::None).then(|| first.allocate()).transpose()?;
        if backlog > reserve.backlog.load(SeqCst) {
            reserve.raise(backlog, &self.need(backlog, &hold, value_bytes))?;
        }
        // Nothing fails from here on. The segments of a backlog that has no reserve are freed as it drains.
        let has_enough = backlog > 0 || self.len() == 0;
        self.provision
            .0
            .store(if has_enough { Provision::Enough } else { Provision::Outgrown } as u8, SeqCst);
        // A member may have joined before that.
        let _ = self.provide_for_members(&hold);
        if let Some(spare) = spare {
            let (node, plan) =
                self.borrow(first, 0).unwrap_or_else(|| (spare.into_reachable(0), first));
            // SAFETY: the node is new, and has no holder but the reserve.
            unsafe { self.start(node, plan, None) };
        }
        hold.held().free_garbage();
        self.list.members.empty_trash();
        Ok(())
    }

    /// Ends the reserve, and gives an empty queue its smallest ring.
    pub fn shrink(&self, value_bytes: usize) {
        self.provision.0.store(Provision::None as u8, SeqCst);
        if let Some(reserve) = self.reserve.get() {
            reserve.clear();
        }
        self.list.members.dismiss_standbys();
        let Some((hold, head)) = self.enter_at(End::Head) else { return };
        let call = Call::idle(self, hold, value_bytes);
        self.replace_if_idle(head, Plan::first(value_bytes, &self.tuning), &call);
        call.hold.held().free_garbage();
        self.list.members.empty_trash();
    }
}
