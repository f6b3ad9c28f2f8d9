//! Sending and receiving many messages at once.

use std::mem::MaybeUninit;
use std::vec::Vec;

use wcq_ring::raw::MAX_BATCH;

use super::{Receiver, SendError, Sender};

/// A vector whose first messages have been sent. Its drop moves the rest to the front.
struct Unsent<'a, T> {
    messages: &'a mut Vec<T>,
    sent: usize,
    len: usize,
}

impl<T> Unsent<'_, T> {
    fn rest(&mut self) -> &[MaybeUninit<T>] {
        &self.messages.spare_capacity_mut()[self.sent..self.len]
    }
}

impl<T> Drop for Unsent<'_, T> {
    fn drop(&mut self) {
        let (start, left) = (self.messages.as_mut_ptr(), self.len - self.sent);
        // SAFETY: just these are still messages, and they lie within the vector's capacity.
        unsafe {
            start.copy_from(start.add(self.sent), left);
            self.messages.set_len(left);
        }
    }
}

impl<T> Sender<T> {
    /// Sends all of `messages` in order, and leaves the vector empty. It waits as [`send`](Self::send) does.
    ///
    /// On a channel that is unbounded or holds over 1,024, this costs far less for each message. The
    /// batch is not atomic: other senders' messages may come between.
    ///
    /// # Errors
    /// If the channel is closed. The messages that were not sent stay in the vector.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// let mut messages = vec![1, 2, 3];
    /// sender.send_many(&mut messages).unwrap();
    /// assert!(messages.is_empty() && receiver.try_iter().eq([1, 2, 3]));
    /// ```
    pub fn send_many(&self, messages: &mut Vec<T>) -> Result<(), SendError<()>> {
        let (channel, len) = (self.channel(), messages.len());
        // SAFETY: the messages stay where they are, and `unsent` answers for them.
        unsafe { messages.set_len(0) };
        let mut unsent = Unsent { messages, sent: 0, len };
        while unsent.sent < len {
            // SAFETY: they are messages, and those pushed are counted as sent at once.
            let pushed = unsafe { channel.queue.push_some(unsent.rest()) };
            if pushed > 0 {
                unsent.sent += pushed;
                channel.shared.sleeping_receivers.wake_some(pushed);
                continue;
            }
            // SAFETY: a copy that is refused is forgotten.
            let message = unsafe { unsent.rest()[0].assume_init_read() };
            // Before the send, which may panic once the message has gone.
            unsent.sent += 1;
            if let Err(SendError(refused)) = self.send(message) {
                unsent.sent -= 1;
                unsent.messages.spare_capacity_mut()[unsent.sent].write(refused);
                return Err(SendError(()));
            }
        }
        Ok(())
    }
}

impl<T> Receiver<T> {
    /// Waits for a message, and then moves up to `limit` to the end of `into`. Returns how many.
    ///
    /// As in tokio, that is zero only if `limit` is, or if the channel is closed and empty. On a
    /// channel that is unbounded or holds over 1,024, this costs far less for each message than
    /// [`recv`](Self::recv). Other receivers may take messages from between.
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// (1..=3).for_each(|n| sender.send(n).unwrap());
    /// let mut messages = Vec::new();
    /// assert_eq!(receiver.recv_many(&mut messages, 2), 2);
    /// assert_eq!(receiver.recv_many(&mut messages, 2), 1);
    /// assert_eq!(messages, [1, 2, 3]);
    /// ```
    pub fn recv_many(&self, into: &mut Vec<T>, limit: usize) -> usize {
        let first = if limit > 0 { self.recv().ok() } else { None };
        first.map_or(0, |first| self.take_with(first, into, limit))
    }

    /// As [`recv_many`](Self::recv_many), for a task on any executor.
    ///
    /// It is cancel-safe: messages move only in the poll that returns. Unlike other polls, that one may
    /// [pause](crate::Builder::pauses).
    ///
    /// ```
    /// let (sender, receiver) = wcq_unbounded::channel::unbounded();
    /// (1..=3).for_each(|n| sender.send(n).unwrap());
    /// let mut messages = Vec::new();
    /// assert_eq!(futures_lite::future::block_on(receiver.recv_many_async(&mut messages, 10)), 3);
    /// ```
    pub async fn recv_many_async(&self, into: &mut Vec<T>, limit: usize) -> usize {
        let first = if limit > 0 { self.recv_async().await.ok() } else { None };
        first.map_or(0, |first| self.take_with(first, into, limit))
    }

    /// Adds `first`, and then the messages that are queued. A timer or a rendezvous queues none.
    fn take_with(&self, first: T, into: &mut Vec<T>, limit: usize) -> usize {
        into.push(first);
        let Some(channel) = self.channel() else { return 1 };
        let mut taken = 1;
        // Room is freed after each run, so that a call which stalls holds little of it.
        // Bound: `limit`.
        loop {
            let run = channel.queue.pop_batch(into, (limit - taken).min(MAX_BATCH));
            channel.shared.wake_senders(run);
            taken += run;
            if run < MAX_BATCH {
                return taken;
            }
        }
    }
}
