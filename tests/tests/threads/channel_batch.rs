//! A channel's batches and forced sends, and `is_disconnected`.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::Poll;
use std::thread;
use std::time::Duration;

use futures_lite::future::block_on;
use wcq_tests::task::Task;
use wcq_tests::values::{Census, OrderCheck, on_threads};
use wcq_unbounded::channel::{
    Receiver, Select, SendError, Sender, after, bounded, never, unbounded,
};

const CAPACITIES: [Option<usize>; 5] = [None, Some(0), Some(1), Some(100), Some(1025)];

fn make<T>(capacity: Option<usize>) -> (Sender<T>, Receiver<T>) {
    capacity.map_or_else(unbounded, bounded)
}

#[test]
fn batches_of_any_size_deliver_each_message_once_and_in_order() {
    const EACH: usize = 6000;
    for (sender, receiver) in CAPACITIES.map(make) {
        let received = thread::scope(|scope| {
            for (id, sender) in [sender.clone(), sender].into_iter().enumerate() {
                scope.spawn(move || {
                    let mut numbers = id * EACH..(id + 1) * EACH;
                    for size in [0, 1, 70, 3000, 5].into_iter().cycle().take(10) {
                        let mut batch = Vec::from_iter(numbers.by_ref().take(size).map(Box::new));
                        sender.send_many(&mut batch).unwrap();
                        assert!(batch.is_empty());
                    }
                });
            }
            on_threads(2, |id| {
                let mut all = Vec::new();
                for limit in [1, 7, 100, usize::MAX].into_iter().cycle() {
                    let before = all.len();
                    let count = match id {
                        0 => receiver.recv_many(&mut all, limit),
                        _ => block_on(receiver.recv_many_async(&mut all, limit)),
                    };
                    assert!(count <= limit && all.len() == before + count);
                    if count == 0 {
                        break;
                    }
                }
                let mut order = OrderCheck::new(2, EACH);
                all.iter().for_each(|number| order.see(**number));
                all
            })
        });
        let mut all = received.concat();
        all.sort_unstable();
        assert!(all.into_iter().map(|number| *number).eq(0..2 * EACH));
    }
}

#[test]
fn a_batch_that_meets_a_close_keeps_what_it_did_not_send() {
    for capacity in CAPACITIES.into_iter().flatten() {
        let (census, (sender, receiver)) = (Census::new(2000), bounded(capacity));
        let mut batch = Vec::from_iter((0..2000).map(|number| census.token(number)));
        thread::scope(|scope| {
            scope.spawn(|| assert_eq!(sender.send_many(&mut batch), Err(SendError(()))));
            while receiver.len() < capacity {
                thread::yield_now();
            }
            receiver.close();
        });
        assert!(receiver.iter().map(|token| token.number).eq(0..capacity));
        assert!(batch.drain(..).map(|token| token.number).eq(capacity..2000));
        census.assert_each_dropped_once();
    }
    let (sender, mut batch) = (unbounded().0, vec![1, 2]);
    assert_eq!((sender.send_many(&mut batch), batch), (Err(SendError(())), vec![1, 2]));
}

#[test]
fn a_waker_that_panics_in_a_batch_loses_no_message() {
    let (census, (sender, receiver)) = (Census::new(3), bounded(3));
    let mut batch = Vec::from_iter((0..3).map(|number| census.token(number)));
    let mut waiting = receiver.recv_async();
    assert!(Task::with_hook(|| panic!("a waker")).poll(&mut waiting).is_pending());
    assert!(catch_unwind(AssertUnwindSafe(|| sender.send_many(&mut batch))).is_err());
    assert!(receiver.try_iter().chain(batch).map(|token| token.number).eq(0..3));
    census.assert_each_dropped_once();
}

#[test]
fn a_batch_receive_waits_for_one_message_and_frees_the_room_of_all() {
    for capacity in [3, 1025] {
        let ((sender, receiver), mut into, task) = (bounded(capacity), vec![9], Task::new());
        assert_eq!(receiver.recv_many(&mut into, 0), 0);
        assert!(task.poll(&mut pin!(receiver.recv_many_async(&mut into, 5))).is_pending());
        sender.send_many(&mut Vec::from_iter(0..capacity)).unwrap();
        let mut blocked = [(); 3].map(|()| (Task::new(), sender.send_async(7)));
        assert!(blocked.iter_mut().all(|(task, send)| task.poll(send).is_pending()));
        assert_eq!(task.poll(&mut pin!(receiver.recv_many_async(&mut into, 3))), Poll::Ready(3));
        assert_eq!(into, [9, 0, 1, 2]);
        assert!(
            blocked.iter_mut().all(|(task, send)| task.wakes() == 1 && task.poll(send).is_ready())
        );
    }
    assert_eq!(after(Duration::from_millis(1)).recv_many(&mut Vec::new(), 5), 1);
}

#[test]
fn a_forced_send_evicts_the_oldest_and_wakes_a_receiver() {
    for capacity in CAPACITIES {
        let (sender, receiver) = make(capacity);
        for number in 0..1100_usize {
            let oldest = capacity.and_then(|capacity| number.checked_sub(capacity));
            assert_eq!(sender.force_send(number), Ok(oldest));
        }
        assert!(receiver.try_iter().eq(1100 - capacity.unwrap_or(1100)..1100));
        let (task, mut waiting) = (Task::new(), receiver.recv_async());
        assert!(task.poll(&mut waiting).is_pending());
        assert_eq!((sender.force_send(5), task.wakes()), (Ok(None), 1));
        assert_eq!(task.poll(&mut waiting), Poll::Ready(Ok(5)));
        receiver.close();
        assert_eq!(sender.force_send(6), Err(SendError(6)));
    }
}

#[test]
fn a_selected_send_keeps_its_room_from_other_sends() {
    let (sender, receiver) = bounded(2);
    let mut list = Select::new();
    list.send(&sender);
    let selected = list.select();
    assert!(sender.try_send(1).is_ok() && sender.try_send(2).unwrap_err().is_full());
    assert!(sender.is_full());
    thread::scope(|scope| {
        let forcing = scope.spawn(|| sender.force_send(4));
        selected.send(&sender, 3).unwrap();
        assert_eq!(forcing.join().unwrap(), Ok(Some(1)));
    });
    assert!(receiver.try_iter().eq([3, 4]));
}

#[test]
fn each_end_is_disconnected_once_the_last_of_the_other_has_gone() {
    for capacity in CAPACITIES {
        let [(sender, gone), (also_gone, receiver)] = [capacity; 2].map(make::<u8>);
        let last = (gone.clone(), also_gone.clone());
        drop((gone, also_gone));
        assert!(!sender.is_disconnected() && !receiver.is_disconnected());
        drop(last);
        assert!(sender.is_disconnected() && receiver.is_disconnected());
    }
    assert!(!never::<u8>().is_disconnected() && !after(Duration::ZERO).is_disconnected());
}
