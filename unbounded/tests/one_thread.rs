//! What a program can do with one thread and no clock. `scripts/cross` also runs it on WebAssembly,
//! where to start a thread, to sleep or to read the time may panic.

#![cfg(all(feature = "std", not(any(wcq_loom, wcq_sim))))]

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use futures_lite::future::zip;
use wcq_ring::BoundedQueue;
use wcq_unbounded::Queue;
use wcq_unbounded::channel::{self, TryRecvError, TrySendError, select};
use wcq_unbounded::concurrent::{ConcurrentQueue, PopError};

/// On both sides of the largest ring of cells.
const CAPACITIES: [usize; 4] = [1, 7, 1024, 1025];

#[test]
fn a_queue_grows_and_drains_in_order() {
    let queue = Queue::new();
    for length in [1, 17, 100_000, 3] {
        (0..length).for_each(|value| queue.push(Box::new(value)));
        assert_eq!(queue.len(), length);
        assert!(std::iter::from_fn(|| queue.pop()).map(|value| *value).eq(0..length));
    }
}

#[test]
fn bounded_queues_hold_their_capacity() {
    for capacity in CAPACITIES {
        let (plain, closable) = (BoundedQueue::new(capacity), ConcurrentQueue::bounded(capacity));
        for value in 0..3 * capacity {
            assert_eq!(plain.force_push(value), value.checked_sub(capacity));
            assert_eq!(closable.force_push(value), Ok(value.checked_sub(capacity)));
        }
        closable.close();
        assert!(plain.into_iter().eq(2 * capacity..3 * capacity));
        assert!(closable.try_iter().eq(2 * capacity..3 * capacity));
        assert_eq!(closable.pop(), Err(PopError::Closed));
    }
}

#[test]
fn channel_calls_that_need_not_wait_do_not() {
    for capacity in CAPACITIES {
        let (sender, receiver) = channel::bounded(capacity);
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
        (0..capacity).for_each(|message| sender.send(message).unwrap());
        assert_eq!(sender.try_send(0), Err(TrySendError::Full(0)));
        drop(sender);
        assert!(receiver.iter().eq(0..capacity));
    }
}

#[test]
fn a_selection_takes_the_arm_that_is_ready() {
    let (_idle_sender, idle) = channel::unbounded::<u8>();
    let (sender, ready) = channel::unbounded();
    let choose = || {
        select! {
            recv(idle) -> message => panic!("nothing was sent, but {message:?} came"),
            recv(ready) -> message => message.ok(),
            default => None,
        }
    };
    sender.send(5).unwrap();
    assert_eq!([choose(), choose()], [Some(5), None]);
}

#[test]
fn two_tasks_take_turns_on_a_channel() {
    for capacity in [0, 1, 7] {
        let (sender, receiver) = channel::bounded(capacity);
        let send = async move {
            for message in 0..100 {
                sender.send_async(message).await.unwrap();
            }
        };
        let receive = async {
            let mut messages = Vec::new();
            while receiver.recv_many_async(&mut messages, 3).await > 0 {}
            messages
        };
        let mut both = pin!(zip(send, receive));
        let received = (0..1000).find_map(|_| {
            match both.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(((), messages)) => Some(messages),
                Poll::Pending => None,
            }
        });
        assert_eq!(received, Some(Vec::from_iter(0..100)));
    }
}
