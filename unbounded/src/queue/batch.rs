//! Batches. Iterators run between calls of the engine, never inside one.

use alloc::vec::Vec;
use core::mem::MaybeUninit;

use wcq_ring::raw::MAX_BATCH;

use super::{Queue, fail};
use crate::buffer::Buffer;

/// Larger values go one at a time: copying them outweighs the counters, and the stack is precious.
const MAX_BUFFERED_BYTES: usize = 128;

/// Pushes what it holds when it is dropped, so that a panicking iterator loses nothing.
struct Outgoing<'a, T>(&'a Queue<T>, Buffer<'a, T>);

impl<T> Drop for Outgoing<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let Self(queue, buffer) = self;
        // Bound: each round pushes at least one value.
        while buffer.len() > 0 {
            // SAFETY: the values pushed count as moved.
            unsafe {
                buffer.drain_by(|first, count| {
                    queue.engine.push_some(first, count).unwrap_or_else(|refused| fail(refused))
                });
            }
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
    let mut room = [const { MaybeUninit::uninit() }; MAX_BATCH];
    let mut outgoing = Outgoing(queue, Buffer::new(&mut room));
    outgoing.1.fill(values);
    outgoing.1.len()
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
                queue.engine.pop_some(room.as_mut_ptr().cast::<T>(), room.len().min(max - total));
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
