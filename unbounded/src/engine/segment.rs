//! A segment: one allocation that is both a node of the list and a ring of values.

use core::alloc::Layout;
use core::ptr::NonNull;

use wcq_hazard::raw::{Debt, Protected};
use wcq_ring::raw::{Order, Tag, ValueRing};
use wcq_sync::raw::{OutOfMemory, allocate, deallocate, mark_dead, mark_live};
use wcq_turnlist::raw::{Links, Node};

use super::Tuning;

/// The header of a segment. The ring's storage follows it.
pub struct Segment<T> {
    pub ring: ValueRing<T>,
    links: Links<Self>,
    /// The bytes of its allocation.
    size: usize,
}

impl<T> Protected for Segment<T> {
    fn debt(&self) -> &Debt {
        self.links.debt()
    }
}

impl<T> Node for Segment<T> {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

impl<T> Segment<T> {
    /// The whole allocation, and the offset in it of the ring's storage.
    #[inline]
    fn layout(order: Order) -> Option<(Layout, usize)> {
        let (layout, storage) =
            Layout::new::<Self>().extend(ValueRing::<T>::layout(order)?).ok()?;
        let size = layout.size().max(Tag::SPACING + storage);
        Some((Layout::from_size_align(size, layout.align().max(Block::<T>::ALIGN)).ok()?, storage))
    }

    /// The order for `slots`, or the largest below it that the settings allow.
    pub fn order_for(slots: usize, tuning: &Tuning) -> Order {
        // A slot's entry takes 4 bytes.
        let most = (tuning.max_slots as usize).min(tuning.max_segment_bytes / (size_of::<T>() + 4));
        let wanted = Order::holding(slots.min(most));
        let fits = |order: &Order| {
            Self::layout(*order).is_some_and(|(all, _)| all.size() <= tuning.max_segment_bytes)
        };
        // Bound: the 15 orders.
        (1..=wanted.log2()).rev().map(Order::from_log2).find(fits).unwrap_or(Order::MIN)
    }

    /// The bytes of its allocation.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The order that would leave a quarter of its slots free at this segment's busiest.
    ///
    /// `tuning` is an engine's, whose `max_slots` fit in its `max_segment_bytes`.
    pub fn order_needed(&self, tuning: &Tuning) -> Order {
        let busiest = self.ring.high_water();
        let slots = (busiest + busiest.div_ceil(3)).max(tuning.min_slots);
        Order::holding(slots.min(tuning.max_slots) as usize)
    }
}

/// The memory of a segment that is not in use. Dropping it frees the memory.
pub struct Block<T> {
    start: NonNull<Segment<T>>,
    order: Order,
}

impl<T> Block<T> {
    /// Leaves room for an order in the low bits of an address.
    const ALIGN: usize = 16;

    pub fn allocate(order: Order) -> Result<Self, OutOfMemory> {
        let layout = Self::layout(order).0;
        let start = allocate(layout)?;
        mark_dead(start, layout.size());
        Ok(Self { start: start.cast(), order })
    }

    /// Takes back a segment's memory.
    ///
    /// # Safety
    /// Nobody else can reach `segment`.
    pub unsafe fn reclaim(segment: NonNull<Segment<T>>) -> Self {
        // SAFETY: the caller owns it.
        let (order, size) = unsafe { (segment.as_ref().ring.order(), segment.as_ref().size) };
        mark_dead(segment.cast(), size);
        Self { start: segment, order }
    }

    fn layout(order: Order) -> (Layout, usize) {
        Segment::<T>::layout(order).expect("two values fit in the address space")
    }

    pub fn size(order: Order) -> usize {
        Self::layout(order).0.size()
    }

    pub fn order(&self) -> Order {
        self.order
    }

    /// Writes to every page now, so that first use takes no page fault.
    pub fn touch(&self) {
        let start = self.start.cast::<u8>();
        let size = Self::size(self.order);
        // Bound: the block's size.
        for offset in (0..size).step_by(4096).chain([size - 1]) {
            // SAFETY: within the block, which holds nothing.
            unsafe { start.add(offset).write_volatile(0) };
        }
    }

    /// Makes the memory a segment with an empty ring.
    pub fn build(self, links: Links<Segment<T>>, tuning: &Tuning) -> NonNull<Segment<T>> {
        let Self { start, order } = *core::mem::ManuallyDrop::new(self);
        let (layout, storage) = Self::layout(order);
        mark_live(start.cast(), layout.size());
        // SAFETY: the block has this layout. Its storage is at least `Tag::SPACING` long, so it
        // starts that far from any other's.
        unsafe {
            let ring = ValueRing::new(start.cast::<u8>().add(storage), order, &tuning.ring);
            start.write(Segment { ring, links, size: layout.size() });
            // Only an engine's first is so small, and the bound on memory does not count on it.
            if order.slots() < tuning.min_slots.min(tuning.max_slots) {
                (*start.as_ptr()).ring.deal_lavishly();
            }
        }
        start
    }

    /// The block as one word, which is never null.
    ///
    /// ```text
    /// | address | order: 4 |
    /// ```
    pub fn into_word(self) -> *mut Segment<T> {
        let Self { start, order } = *core::mem::ManuallyDrop::new(self);
        start.as_ptr().map_addr(|address| address | order.log2() as usize)
    }

    /// The order in a word from [`Self::into_word`], or `None` for null.
    pub fn order_in(word: *mut Segment<T>) -> Option<Order> {
        (!word.is_null()).then(|| Order::from_log2((word.addr() % Self::ALIGN) as u32))
    }

    /// # Safety
    /// `word` is null, or came from [`Self::into_word`] and is now the caller's alone.
    pub unsafe fn from_word(word: *mut Segment<T>) -> Option<Self> {
        let start = NonNull::new(word.map_addr(|address| address & !(Self::ALIGN - 1)))?;
        Some(Self { start, order: Self::order_in(word)? })
    }
}

impl<T> Drop for Block<T> {
    fn drop(&mut self) {
        // SAFETY: allocated with this layout, and owned.
        unsafe { deallocate(self.start.cast(), Self::layout(self.order).0) }
    }
}
