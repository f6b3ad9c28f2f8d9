//! Batches. Iterators run between calls of the engine, never inside one.

use alloc::vec::Vec;
use core::mem::MaybeUninit;
use core::ptr;

use wcq_ring::raw::MAX_BATCH;

use crate::queue::{Queue, fail};

/// Larger values go one at a time: copying them outweighs the counters, and the stack is precious.
const MAX_BUFFERED_BYTES: usize = 128;

/// Values on their way into the queue. Dropping it drops those still in it.
struct Buffer<T> {
    values: [MaybeUninit<T>; MAX_BATCH],
    start: usize,
    end: usize,
}

impl<T> Buffer<T> {
    #[inline(always)]
    fn new() -> Self {
        Self { values: [const { MaybeUninit::uninit() }; MAX_BATCH], start: 0, end: 0 }
    }

    #[inline(always)]
    fn front(&mut self) -> *mut T {
        self.values[self.start..].as_mut_ptr().cast()
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        // SAFETY: `start..end` holds values.
        unsafe {
            ptr::slice_from_raw_parts_mut(self.front(), self.end - self.start).drop_in_place()
        }
    }
}

/// Pushes what it holds when it is dropped, so that a panicking iterator loses nothing.
struct Outgoing<'a, T>(&'a Queue<T>, Buffer<T>);

impl<T> Drop for Outgoing<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let Self(queue, buffer) = self;
        // Bound: each round pushes at least one value.
        while buffer.start < buffer.end {
            // SAFETY: `start..end` holds values, and `start` passes those that were moved.
            let pushed =
                unsafe { queue.engine.push_general(buffer.front(), buffer.end - buffer.start) };
            buffer.start += pushed.unwrap_or_else(|refused| fail(refused));
        }
    }
}

#[inline]
pub fn push_all<T>(queue: &Queue<T>, mut values: impl Iterator<Item = T>) {
    if size_of::<T>() > MAX_BUFFERED_BYTES {
        values.for_each(|value| queue.push(value));
    } else {
        // Bound: the iterator's length.
        while push_one_buffer(queue, &mut values) == MAX_BATCH {}
    }
}

/// Never inlined, so that only small values ever put a buffer on the stack.
#[inline(never)]
fn push_one_buffer<T>(queue: &Queue<T>, values: &mut impl Iterator<Item = T>) -> usize {
    let mut outgoing = Outgoing(queue, Buffer::new());
    let buffer = &mut outgoing.1;
    for (room, value) in buffer.values.iter_mut().zip(values) {
        room.write(value);
        buffer.end += 1;
    }
    buffer.end
}

#[inline]
pub fn pop_into<T>(queue: &Queue<T>, into: &mut Vec<T>, max: usize) -> usize {
    let mut total = 0;
    // Bound: each round but the last takes at least one of `max` values.
    while total < max {
        if into.len() == into.capacity() {
            if queue.is_empty() {
                break;
            }
            into.reserve(1);
        }
        let room = into.spare_capacity_mut();
        // SAFETY: the room is not empty, and the length takes in only what was written to it.
        let popped = unsafe {
            let popped =
                queue.engine.pop_some(room.as_mut_ptr().cast(), room.len().min(max - total));
            into.set_len(into.len() + popped);
            popped
        };
        if popped == 0 {
            break;
        }
        total += popped;
    }
    total
}
