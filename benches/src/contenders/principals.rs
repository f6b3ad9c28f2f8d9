//! Our two queues, and the two of crossbeam's that they replace.

use std::ops::Range;

use crossbeam_queue::{ArrayQueue, SegQueue};
use wcq_ring::BoundedQueue;
use wcq_unbounded::Queue;

use super::Contender;
use crate::value::Value;

macro_rules! contender {
    ($queue:ident, |$this:ident, $value:ident| $push:expr $(, $($more:tt)*)?) => {
        impl<T: Value> Contender for $queue<T> {
            type Value = T;
            type Local<'a> = ();

            fn local(&self) {}

            #[inline(always)]
            fn push(&self, (): &mut (), $value: T) -> bool {
                let $this = self;
                $push
            }

            #[inline(always)]
            fn pop(&self, (): &mut ()) -> Option<T> {
                self.pop()
            }

            $($($more)*)?
        }
    };
}

contender!(BoundedQueue, |queue, value| queue.push(value).is_ok());
contender!(ArrayQueue, |queue, value| queue.push(value).is_ok());
contender!(SegQueue, |queue, value| {
    queue.push(value);
    true
});
contender! {
    Queue,
    |queue, value| {
        queue.push(value);
        true
    },

    const BATCHES: bool = true;

    fn push_batch(&self, ids: Range<u64>) {
        self.push_batch(ids.map(T::new));
    }

    fn pop_batch(&self, into: &mut Vec<T>, max: usize) {
        self.pop_batch(into, max);
    }
}
