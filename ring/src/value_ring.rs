//! Values stored through a finalizable ring: the body of one segment.

use core::alloc::Layout;
use core::ptr::NonNull;

use wcq_sync::raw::{Caller, Peers, reached};

use crate::chunks::{Chunks, Consumer, Producer};
use crate::entry::Index;
use crate::request::{Request, Role, Tag};
use crate::ring::{PushTicket, Pushed, Ring, Tuning};
use crate::slots::Slots;
use crate::ticket::Mortal;

/// The shortest run of slots that is worth a prefetch.
const PREFETCHED_RUN: usize = 16;

/// A number of slots that is a power of two, from [`Order::MIN`] to [`Order::MAX`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Order(u8);

impl Order {
    /// Two slots.
    pub const MIN: Self = Self(1);
    /// 32,768 slots, which leaves a ring 16 laps before its ticket limit.
    pub const MAX: Self = Self(15);

    /// The nearest order to 2 to the power of `log2` slots.
    #[inline]
    pub fn from_log2(log2: u32) -> Self {
        Self(log2.clamp(Self::MIN.log2(), Self::MAX.log2()) as u8)
    }

    /// The smallest order with at least `slots` slots, or else the largest.
    #[inline]
    pub fn holding(slots: usize) -> Self {
        Self::from_log2(slots.checked_next_power_of_two().map_or(usize::BITS, usize::ilog2))
    }

    /// The base-2 logarithm of the number of slots.
    #[inline]
    pub const fn log2(self) -> u32 {
        self.0 as u32
    }

    /// The number of slots.
    #[inline]
    pub fn slots(self) -> u32 {
        1 << self.0
    }
}

/// Where the parts of a value ring lie in its storage. The entries come first.
struct Plan {
    layout: Layout,
    chunks: usize,
    slots: usize,
}

/// A ring of values, with one more slot beside it for the last entry of the ring before.
///
/// It never drops a value. A push copies its value in, and the original counts as moved only if
/// the push succeeds, so a refused push has nothing to take back.
///
/// The unsafe methods share one rule: all callers come from one set of records, and a
/// [`Producer`] or [`Consumer`] is reset between one ring and the next.
pub struct ValueRing<T> {
    queued: Ring<Mortal>,
    chunks: Chunks,
    slots: Slots<T>,
    order: Order,
}

impl<T> ValueRing<T> {
    #[inline]
    fn plan(order: Order) -> Option<Plan> {
        let apart = |layout: Layout| layout.align_to(64).ok();
        let entries = Ring::<Mortal>::layout(order.slots())?;
        let (layout, chunks) = entries.extend(apart(Chunks::layout(order)?.0)?).ok()?;
        let (layout, slots) = layout.extend(apart(Slots::<T>::layout(order.slots() + 1)?)?).ok()?;
        Some(Plan { layout, chunks, slots })
    }

    /// The storage that a ring of this order needs, unless that is too much.
    #[inline]
    pub fn layout(order: Order) -> Option<Layout> {
        Some(Self::plan(order)?.layout)
    }

    /// An empty ring.
    ///
    /// # Safety
    /// `storage` fits [`Self::layout`], outlives the ring and is used by it alone. Its address is
    /// at least [`Tag::SPACING`] from that of any other ring of the same records.
    pub unsafe fn new(storage: NonNull<u8>, order: Order, tuning: &Tuning) -> Self {
        let plan = Self::plan(order).expect("the storage has this layout");
        let tag = |role| Tag::new(storage.addr().get(), role);
        // SAFETY: the plan gives each part its own room.
        unsafe {
            Self {
                queued: Ring::new(storage, order.slots(), 0, tag(Role::Queued), tuning),
                chunks: Chunks::new(storage.add(plan.chunks), order, tag(Role::Free), tuning),
                slots: Slots::new(storage.add(plan.slots), order.slots() + 1),
                order,
            }
        }
    }

    /// Deals slots by whole chunks from the start. That is faster, and may leave most of them unused.
    pub fn deal_lavishly(&mut self) {
        self.chunks.is_lavish = true;
    }

    /// The ring of the slots that hold values: the paper's `aq`. Pops go to it directly.
    #[inline(always)]
    pub fn queued(&self) -> &Ring<Mortal> {
        &self.queued
    }

    /// The ring's size.
    pub fn order(&self) -> Order {
        self.order
    }

    /// The most slots that have been in use at once.
    pub fn high_water(&self) -> u32 {
        self.chunks.high_water()
    }

    /// Copies the value at `value` into `slot`, ready for a try at pushing that on [`Self::queued`].
    ///
    /// # Safety
    /// The type's rule. `slot` is in the run of the caller's producer, and `value` is valid.
    #[inline(always)]
    pub unsafe fn write(&self, slot: Index, value: *const T) {
        // SAFETY: the producer holds the slot.
        unsafe { self.slots.with(slot, |room| room.copy_from_nonoverlapping(value, 1)) }
    }

    /// Makes one try at giving `producer`, which has no run, a new one.
    ///
    /// # Safety
    /// The type's rule.
    #[inline]
    pub unsafe fn try_refill<'a, R: AsRef<Request> + 'a>(
        &self,
        producer: &Producer,
        peers: impl FnOnce() -> &'a Peers<R>,
    ) {
        self.chunks.try_refill(producer, peers);
        self.prefetch(producer);
    }

    #[inline]
    fn prefetch(&self, producer: &Producer) {
        if let Some(first) = producer.slot().filter(|_| producer.left() >= PREFETCHED_RUN) {
            self.queued.prefetch_pushes(self.chunks.size());
            self.slots.prefetch(first, producer.left());
        }
    }

    /// Pushes the first of the `count` values at `values`, and perhaps more, in order.
    ///
    /// Returns how many. Zero means that the ring is full, or refuses all pushes.
    ///
    /// # Safety
    /// The type's rule. The values are valid, at least one, and those pushed count as moved.
    pub unsafe fn push<R: AsRef<Request>>(
        &self,
        values: *const T,
        count: usize,
        producer: &Producer,
        caller: Caller<'_, R>,
    ) -> usize {
        let starts_run = producer.left() == 0;
        // A ticket drawn before the slot stays good if the ring is finalized in between.
        let mut ticket = None;
        let commit = || {
            ticket = self.draw_before_slot();
            ticket.is_some() || self.queued.takes_pushes()
        };
        let Some(first) = self.chunks.refill(producer, caller, commit) else {
            reached("ring: full");
            ticket.into_iter().for_each(|ticket| self.queued.abandon(ticket));
            return 0;
        };
        if starts_run {
            self.prefetch(producer);
        }
        let count = count.min(producer.left());
        // SAFETY: the producer holds the slots, and the values are the caller's.
        unsafe { self.write_run(first, values, count) };
        let mut pushed = match ticket {
            Some(ticket) => self.queued.resume_push(ticket, first).into(),
            None if count > 1 => self.queued.try_push_batch(first, count),
            None => 0,
        };
        if pushed == 0 {
            match self.queued.push(first, caller) {
                Pushed::Inserted => pushed = 1,
                Pushed::Closed => reached("ring: closed after a slot was written"),
            }
        }
        producer.used(pushed);
        pushed
    }

    /// A ticket that is of no use is given up at once, so that it takes no slot from one that is.
    fn draw_before_slot(&self) -> Option<PushTicket<Mortal>> {
        let ticket = self.queued.draw_ahead()?;
        if self.queued.has_room_for(&ticket) {
            return Some(ticket);
        }
        reached("ring: a ticket drawn before its slot was useless");
        self.queued.abandon(ticket);
        None
    }

    /// As [`Self::write`], for `count` slots and values in a row.
    ///
    /// # Safety
    /// As for that, for each of them.
    #[inline]
    pub unsafe fn write_run(&self, first: Index, values: *const T, count: usize) {
        // Bound: a producer's run.
        for offset in 0..count {
            // SAFETY: the caller's promise.
            unsafe { self.write(Index(first.0 + offset as u32), values.add(offset)) };
        }
    }

    /// Fetches the slot after `slot`, where the same producer is likely to put its next value.
    #[inline]
    pub fn prefetch_after(&self, slot: Index) {
        self.slots.prefetch_value(Index(slot.0.wrapping_add(1)));
    }

    /// Moves the value out of `slot` to `to`. The caller then releases the slot.
    ///
    /// # Safety
    /// The caller popped `slot` from [`Self::queued`], and `to` is valid for a write.
    #[inline(always)]
    pub unsafe fn read(&self, slot: Index, to: *mut T) {
        // SAFETY: popping the slot made it the caller's, with a value in it.
        unsafe { self.slots.read(slot, to) }
    }

    /// Moves the values out of `slots` to `to` onwards, and frees the slots.
    ///
    /// # Safety
    /// As for [`Self::read`] and [`Self::release`], for each slot.
    #[inline(always)]
    pub unsafe fn take_all<'a, R: AsRef<Request> + 'a>(
        &self,
        mut slots: &[Index],
        mut to: *mut T,
        consumer: &Consumer,
        caller: impl Fn() -> Caller<'a, R>,
    ) {
        // Bound: the number of slots. Each round takes a run of neighbours in one chunk.
        while let Some(&first) = slots.first() {
            let neighbours = slots.iter().zip(first.0..self.chunks.end_of_chunk(first));
            let run = neighbours.take_while(|(slot, next)| slot.0 == *next).count();
            // SAFETY: the caller's promise.
            unsafe {
                self.slots.read_run(first, to, run);
                self.prefetch_at_chunk(first);
                self.chunks.release(first, run as u32, consumer, &caller);
                (slots, to) = (&slots[run..], to.add(run));
            }
        }
    }

    #[inline(always)]
    fn prefetch_at_chunk(&self, slot: Index) {
        if self.chunks.is_first_of_chunk(slot) {
            self.queued.prefetch_pops(self.chunks.size());
        }
    }

    /// Frees a slot that has been read, and that [`Consumer::try_count`] has not counted.
    ///
    /// # Safety
    /// The type's rule. The caller popped `slot`, and has no request open.
    #[inline(always)]
    pub unsafe fn release<'a, R: AsRef<Request> + 'a>(
        &self,
        slot: Index,
        consumer: &Consumer,
        caller: impl Fn() -> Caller<'a, R>,
    ) {
        if !consumer.try_count(slot) {
            self.prefetch_at_chunk(slot);
            // SAFETY: the caller's promise.
            unsafe { self.chunks.release(slot, 1, consumer, caller) }
        }
    }

    /// Gives `access` the slot of the previous ring's last entry.
    ///
    /// # Safety
    /// The caller has the sole use of that slot: the ring is not linked yet, or it won the turn.
    pub unsafe fn with_last_entry(&self, access: impl FnOnce(*mut T)) {
        // SAFETY: the plan has one slot more than the ring.
        unsafe { self.slots.with(Index(self.order.slots()), access) }
    }
}
