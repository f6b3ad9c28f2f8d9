//! A segment's free slots, dealt in runs and returned in chunks.
//!
//! Slots that have never been used are dealt by a counter. Used ones come back through the free
//! ring, a whole chunk at a time. So a push and a pop touch the free ring once a chunk, not once a
//! value.
//!
//! **Each emptied slot is counted once:** in the private count of the consumer that emptied it, or,
//! after that consumer has moved to another chunk, in the chunk's shared count. A chunk is recycled
//! by a consumer that leaves it with either count at the chunk's size. No count mixes two uses of a chunk, since
//! the chunk is not recycled while any of its slots is in a private count. A ring of up to eight
//! slots has no private counts, and a chunk that one batch empties needs no count at all.

use core::alloc::Layout;
use core::cell::Cell;
use core::ptr::NonNull;

use crossbeam_utils::CachePadded;
use wcq_sync::raw::atomic::{AtomicU32, Ordering::SeqCst};
use wcq_sync::raw::{Caller, Peers, reached};

use crate::entry::Index;
use crate::request::{Request, Tag};
use crate::ring::{Peek, Popped, Ring, Try, Tuning};
use crate::ticket::Mortal;
use crate::value_ring::Order;

/// The free ring has room for so many times the chunks. It may hold them all, and one slow pop would
/// then be enough to spend a ring with no room to spare.
const FREE_RING_SLACK: u32 = 2;

/// The run of free slots that one thread holds in one segment.
#[derive(Debug, Default)]
pub struct Producer {
    next: Cell<u32>,
    end: Cell<u32>,
    /// How many never-used slots the thread has been dealt in this segment.
    dealt: Cell<u32>,
}

impl Producer {
    /// Forgets the run. This must come before the thread stops protecting the segment.
    pub fn reset(&self) {
        self.next.set(0);
        self.end.set(0);
        self.dealt.set(0);
    }

    /// The next free slot, if the run has one.
    #[inline(always)]
    pub fn slot(&self) -> Option<Index> {
        (self.next.get() < self.end.get()).then(|| Index(self.next.get()))
    }

    /// How many slots of the run are left.
    #[inline]
    pub fn left(&self) -> usize {
        (self.end.get() - self.next.get()) as usize
    }

    /// Moves past slots whose pushes have succeeded.
    #[inline(always)]
    pub fn used(&self, slots: usize) {
        self.next.set(self.next.get() + slots as u32);
    }
}

/// The slots of one chunk that one thread has emptied and not yet reported.
#[derive(Debug, Default)]
pub struct Consumer {
    /// The chunk's first slot.
    first: Cell<u32>,
    /// The chunk's size, or zero for no chunk.
    size: Cell<u32>,
    counted: Cell<u32>,
}

impl Consumer {
    /// Forgets the count. This must come before the thread stops protecting the segment.
    pub fn reset(&self) {
        self.size.set(0);
        self.counted.set(0);
    }

    /// Counts an emptied slot, if it is of the same chunk as the last.
    #[inline(always)]
    pub fn try_count(&self, slot: Index) -> bool {
        self.try_count_run(slot, 1)
    }

    #[inline(always)]
    fn try_count_run(&self, first: Index, count: u32) -> bool {
        let counts = (first.0 ^ self.first.get()) < self.size.get();
        if counts {
            self.counted.set(self.counted.get() + count);
        }
        counts
    }
}

pub struct Chunks {
    /// The paper's `fq`.
    free: Ring<Mortal>,
    /// The first slot never dealt. It is drawn on only when `free` is empty, so it is also the most
    /// slots that were ever in use.
    fresh: CachePadded<AtomicU32>,
    /// Each chunk's shared count. It is never reset, so it is read modulo the chunk's size.
    emptied: NonNull<AtomicU32>,
    capacity: u32,
    /// The base-2 logarithm of a chunk's slots.
    shift: u32,
    /// Whether every run is a whole chunk, so that the ring may fill with few values in it.
    pub is_lavish: bool,
}

impl Chunks {
    /// A quarter of the slots, within 2 and 64, and at least two chunks. From 2,048 slots on, 128.
    #[inline]
    fn shift(order: Order) -> u32 {
        match order.log2() {
            11.. => 7,
            log2 => log2.saturating_sub(2).clamp(1, 6).min(log2 - 1),
        }
    }

    /// The storage, and the offset in it of the counts.
    #[inline]
    pub fn layout(order: Order) -> Option<(Layout, usize)> {
        let chunks = order.slots() >> Self::shift(order);
        let counts = Layout::array::<AtomicU32>(chunks as usize).ok()?;
        Ring::<Mortal>::layout(FREE_RING_SLACK * chunks)?.extend(counts).ok()
    }

    /// # Safety
    /// `storage` fits [`Self::layout`], outlives the result and is used by it alone.
    pub unsafe fn new(storage: NonNull<u8>, order: Order, tag: Tag, tuning: &Tuning) -> Self {
        let shift = Self::shift(order);
        let chunks = order.slots() >> shift;
        let (_, offset) = Self::layout(order).expect("the storage has this layout");
        // SAFETY: the layout has the ring at its start and the counts at `offset`.
        unsafe {
            let emptied = storage.add(offset).cast::<AtomicU32>();
            (0..chunks as usize).for_each(|chunk| emptied.add(chunk).write(AtomicU32::new(0)));
            let tuning = Tuning { cache_remap: false, is_crowded: false, ..*tuning };
            let free = Ring::new(storage, FREE_RING_SLACK * chunks, 0, tag, &tuning);
            let fresh = CachePadded::new(AtomicU32::new(0));
            Self { free, fresh, emptied, capacity: order.slots(), shift, is_lavish: false }
        }
    }

    /// The slots of a chunk.
    #[inline]
    pub fn size(&self) -> u32 {
        1 << self.shift
    }

    #[inline]
    pub fn is_first_of_chunk(&self, slot: Index) -> bool {
        slot.0.trailing_zeros() >= self.shift
    }

    /// The first slot of the next chunk.
    #[inline]
    pub fn end_of_chunk(&self, slot: Index) -> u32 {
        ((slot.0 >> self.shift) + 1) << self.shift
    }

    /// The most slots that have been in use at once.
    #[inline]
    pub fn high_water(&self) -> u32 {
        self.fresh.load(SeqCst).min(self.capacity)
    }

    /// Gives `producer` a run if it has none, and returns its next slot. `None` means full.
    ///
    /// A thread may stall with its run unused, and the ring may fill up meanwhile. So a run of
    /// never-used slots is at most a quarter of what the thread has used here, which keeps a full
    /// ring four fifths full. Its first few slots come singly, each after a call of `commit`, which
    /// must make sure that a ring with no pops does not waste the slot, or else return false.
    pub fn refill<R: AsRef<Request>>(
        &self,
        producer: &Producer,
        caller: Caller<'_, R>,
        commit: impl FnOnce() -> bool,
    ) -> Option<Index> {
        if let Some(slot) = producer.slot() {
            return Some(slot);
        }
        if let Popped::Value(chunk) = self.free.pop(caller) {
            self.deal_chunk(chunk, producer);
        } else if self.high_water() < self.capacity && (self.earned(producer) > 0 || commit()) {
            self.deal_fresh(producer);
        }
        producer.slot()
    }

    /// Makes one try at giving `producer`, which has no run, one that needs no `commit`. It leaves
    /// the last quarter of the never-used slots to [`Self::refill`].
    #[inline]
    pub fn try_refill<'a, R: AsRef<Request> + 'a>(
        &self,
        producer: &Producer,
        peers: impl FnOnce() -> &'a Peers<R>,
    ) {
        match self.free.peek() {
            Peek::Ready(front) => {
                let chunk = match front.try_pop() {
                    Try::Done(chunk) => Some(chunk),
                    Try::Collided(ticket) => self.free.resume_pop(ticket, peers),
                    Try::Declined => None,
                };
                chunk.inspect(|chunk| self.deal_chunk(*chunk, producer));
            }
            Peek::Dry(_) => {
                let end = self.high_water() + self.earned(producer);
                if self.earned(producer) > 0 && end <= self.capacity / 4 * 3 {
                    self.deal_fresh(producer);
                }
            }
        }
    }

    /// The longest run of never-used slots that the thread may leave unused.
    #[inline]
    fn earned(&self, producer: &Producer) -> u32 {
        if self.is_lavish { self.size() } else { (producer.dealt.get() / 4).min(self.size()) }
    }

    #[inline]
    fn deal_chunk(&self, chunk: Index, producer: &Producer) {
        reached("chunks: reused a chunk");
        producer.next.set(chunk.0 << self.shift);
        producer.end.set((chunk.0 + 1) << self.shift);
    }

    #[inline]
    fn deal_fresh(&self, producer: &Producer) {
        let len = self.earned(producer).max(1);
        producer.dealt.set(producer.dealt.get() + len);
        let start = self.fresh.fetch_add(len, SeqCst).min(self.capacity);
        producer.next.set(start);
        producer.end.set((start + len).min(self.capacity));
    }

    /// Takes back `count` emptied slots of the chunk of `slot`.
    ///
    /// # Safety
    /// The caller held them, and `consumer` counts for these chunks or has been reset.
    #[inline]
    pub unsafe fn release<'a, R: AsRef<Request> + 'a>(
        &self,
        slot: Index,
        count: u32,
        consumer: &Consumer,
        caller: impl Fn() -> Caller<'a, R>,
    ) {
        let chunk = slot.0 >> self.shift;
        if count == self.size() {
            reached("chunks: one call emptied a chunk");
            self.recycle(chunk, caller);
        } else if self.shift <= 1 {
            // So small a ring cannot spare a chunk for each consumer.
            // SAFETY: the caller's promise.
            unsafe { self.report(chunk, count, caller) };
        } else if !consumer.try_count_run(slot, count) {
            let previous = consumer.first.replace(chunk << self.shift) >> self.shift;
            consumer.size.set(self.size());
            match consumer.counted.replace(count) {
                0 => {}
                counted if counted == self.size() => self.recycle(previous, caller),
                // SAFETY: the caller's promise.
                counted => unsafe { self.report(previous, counted, caller) },
            }
        }
    }

    /// Moves a private count to the chunk's shared one.
    ///
    /// # Safety
    /// `chunk` is one of these chunks.
    unsafe fn report<'a, R: AsRef<Request> + 'a>(
        &self,
        chunk: u32,
        counted: u32,
        caller: impl Fn() -> Caller<'a, R>,
    ) {
        // SAFETY: the caller's promise.
        let shared = unsafe { self.emptied.add(chunk as usize).as_ref() };
        let total = shared.fetch_add(counted, SeqCst).wrapping_add(counted);
        if total.trailing_zeros() >= self.shift {
            reached("chunks: reports completed a chunk");
            self.recycle(chunk, caller);
        }
    }

    #[inline(never)]
    fn recycle<'a, R: AsRef<Request> + 'a>(&self, chunk: u32, caller: impl Fn() -> Caller<'a, R>) {
        let is_done = match self.free.try_push(Index(chunk)) {
            Try::Done(()) => true,
            Try::Collided(ticket) => self.free.resume_push(ticket, Index(chunk)),
            Try::Declined => false,
        };
        if !is_done {
            // A free ring that refuses pushes drops the chunk. The segment then fills, and is replaced.
            let _ = self.free.push(Index(chunk), caller());
        }
    }
}
