//! Batches. Iterators run between calls of the engine, never inside one.

use alloc::vec::Vec;
use core::mem::MaybeUninit;

use wcq_ring::raw::MAX_BATCH;

use super::{Queue, fail};

/// Larger values go one at a time: copying them outweighs the counters, and the stack is precious.
const MAX_BUFFERED_BYTES: usize = 128;

/// Pushes what it holds when it is dropped, so that a panicking iterator loses nothing.
struct Outgoing<'a, T> {
    queue: &'a Queue<T>,
    room: &'a mut [MaybeUninit<T>],
    len: usize,
}

impl<T> Drop for Outgoing<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let mut rest = &self.room[..self.len];
        // Bound: each round pushes at least one value.
        while !rest.is_empty() {
            // SAFETY: they are values, and those pushed count as moved.
            let pushed = unsafe { self.queue.engine.push_some(rest) };
            rest = &rest[pushed.unwrap_or_else(|refused| fail(refused))..];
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
    let mut outgoing = Outgoing { queue, room: &mut room, len: 0 };
    for (place, value) in outgoing.room.iter_mut().zip(values) {
        place.write(value);
        outgoing.len += 1;
    }
    outgoing.len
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
        let room = (into.capacity() - into.len()).min(max - total);
        let popped @ 1.. = queue.pop_some(&mut into.spare_capacity_mut()[..room]) else { break };
        // SAFETY: so many have just been written there.
        unsafe { into.set_len(into.len() + popped) };
        total += popped;
    }
    total
}
