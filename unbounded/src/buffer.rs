//! A few values in borrowed room, on their way into or out of a queue.

use core::mem::MaybeUninit;
use core::ptr;

/// Values, first in first out. Its room is reused only once it is empty.
pub struct Buffer<'a, T> {
    values: &'a mut [MaybeUninit<T>],
    start: usize,
    end: usize,
}

impl<'a, T> Buffer<'a, T> {
    #[inline(always)]
    pub fn new(room: &'a mut [MaybeUninit<T>]) -> Self {
        Self { values: room, start: 0, end: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    /// How many more values it takes.
    #[cfg(feature = "injector")]
    #[inline(always)]
    pub fn room(&self) -> usize {
        self.values.len() - self.end
    }

    /// Takes values from `values` until that ends or the buffer is full.
    #[inline(always)]
    pub fn fill(&mut self, values: impl Iterator<Item = T>) {
        for (room, value) in self.values[self.end..].iter_mut().zip(values) {
            room.write(value);
            self.end += 1;
        }
    }

    /// Has `write` add values at the place that it is given. Returns how many it added.
    ///
    /// # Safety
    /// `write` stays within the room that is left, and returns how many values it wrote.
    #[cfg(feature = "injector")]
    #[inline(always)]
    pub unsafe fn fill_by(&mut self, write: impl FnOnce(*mut T) -> usize) -> usize {
        let written = write(self.values[self.end..].as_mut_ptr().cast());
        self.end += written;
        written
    }

    /// Has `read` take the oldest values, given where they are and how many.
    ///
    /// # Safety
    /// `read` returns how many of them it moved.
    #[inline(always)]
    pub unsafe fn drain_by(&mut self, read: impl FnOnce(*const T, usize) -> usize) {
        self.start += read(self.values[self.start..].as_ptr().cast(), self.len());
    }

    /// Gives each value to `take`, oldest first.
    #[cfg(feature = "injector")]
    #[inline(always)]
    pub fn drain(&mut self, mut take: impl FnMut(T)) {
        for value in &self.values[self.start..self.end] {
            self.start += 1;
            // SAFETY: it was one of `start..end`, which hold values.
            take(unsafe { value.assume_init_read() });
        }
        (self.start, self.end) = (0, 0);
    }
}

impl<T> Drop for Buffer<'_, T> {
    fn drop(&mut self) {
        let values = ptr::from_mut(&mut self.values[self.start..self.end]);
        // SAFETY: `start..end` holds values.
        unsafe { (values as *mut [T]).drop_in_place() }
    }
}
