//! An array of atomic pointers that grows without moving them.

use core::alloc::Layout;
use core::ptr::{self, NonNull};

use crate::facade::atomic::{AtomicPtr, Ordering::SeqCst};
use crate::memory::{OutOfMemory, allocate, deallocate};

/// Cells in the first bucket. Each further bucket doubles.
const FIRST: usize = if cfg!(wcq_loom) { 4 } else { 8 };

/// Where a table keeps an index.
#[derive(Clone, Copy)]
struct Place {
    bucket: usize,
    offset: usize,
}

impl Place {
    #[inline]
    fn of(index: usize) -> Self {
        let bucket = (index / FIRST + 1).ilog2() as usize;
        Self { bucket, offset: index + FIRST - (FIRST << bucket) }
    }
}

/// Pointer cells, all null at first, in up to `BUCKETS` allocations. It owns no pointee.
pub struct Table<P, const BUCKETS: usize> {
    buckets: [AtomicPtr<AtomicPtr<P>>; BUCKETS],
}

impl<P, const BUCKETS: usize> Table<P, BUCKETS> {
    /// How many cells the table can come to have.
    pub const CAPACITY: usize = (FIRST << BUCKETS) - FIRST;

    /// The cell at `index`, if its bucket exists.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&AtomicPtr<P>> {
        let place = Place::of(index);
        let bucket = NonNull::new(self.buckets.get(place.bucket)?.load(SeqCst))?;
        // SAFETY: a place's offset lies within its bucket, which lives as long as the table.
        Some(unsafe { bucket.add(place.offset).as_ref() })
    }

    /// The cell at `index`, allocating its bucket if need be.
    ///
    /// # Panics
    /// If `index` is not below [`Self::CAPACITY`].
    pub fn grow_to(&self, index: usize) -> Result<&AtomicPtr<P>, OutOfMemory> {
        if let Some(cell) = self.get(index) {
            return Ok(cell);
        }
        let place = Place::of(index);
        let home = &self.buckets[place.bucket];
        let cells = allocate(Self::layout(place.bucket))?.cast::<AtomicPtr<P>>();
        // Bound: the bucket's size.
        for offset in 0..FIRST << place.bucket {
            // SAFETY: within the new allocation.
            unsafe { cells.add(offset).write(AtomicPtr::new(ptr::null_mut())) };
        }
        if home.compare_exchange(ptr::null_mut(), cells.as_ptr(), SeqCst, SeqCst).is_err() {
            crate::facade::reached("table: lost the race to grow");
            // SAFETY: never shared.
            unsafe { deallocate(cells.cast(), Self::layout(place.bucket)) };
        }
        Ok(self.get(index).expect("the bucket is installed"))
    }

    fn layout(bucket: usize) -> Layout {
        Layout::array::<AtomicPtr<P>>(FIRST << bucket).expect("a bucket fits in memory")
    }
}

impl<P, const BUCKETS: usize> Default for Table<P, BUCKETS> {
    fn default() -> Self {
        Self { buckets: core::array::from_fn(|_| AtomicPtr::default()) }
    }
}

impl<P, const BUCKETS: usize> Drop for Table<P, BUCKETS> {
    fn drop(&mut self) {
        for (bucket, cells) in self.buckets.iter().enumerate() {
            if let Some(cells) = NonNull::new(cells.load(SeqCst)) {
                // SAFETY: allocated by `grow_to` with this layout.
                unsafe { deallocate(cells.cast(), Self::layout(bucket)) };
            }
        }
    }
}
