//! Channels with a capacity, zero included, on threads and on tasks.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::sync::Arc;
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use futures_lite::StreamExt;
use futures_lite::future::{block_on, poll_once};
use wcq_tests::task::Task;
use wcq_unbounded::channel::{
    RecvError, SendError, SendTimeoutError, TryRecvError, TrySendError, bounded, select,
};

const CAPACITIES: [usize; 6] = [0, 1, 2, 16, 100, 1025];
const BRIEF: Duration = Duration::from_millis(2);

#[test]
fn a_full_channel_refuses_times_out_and_then_takes_what_there_is_room_for() {
    for capacity in CAPACITIES {
        let (sender, receiver) = bounded(capacity);
        (0..capacity).for_each(|n| sender.try_send(n).unwrap());
        assert_eq!(
            (sender.len(), sender.is_full(), receiver.capacity()),
            (capacity, true, Some(capacity))
        );
        assert_eq!(sender.try_send(7), Err(TrySendError::Full(7)));
        let start = Instant::now();
        assert_eq!(sender.send_timeout(7, BRIEF), Err(SendTimeoutError::Timeout(7)));
        assert!(start.elapsed() >= BRIEF);
        let late = thread::spawn(move || sender.send(capacity));
        assert!(receiver.iter().eq(0..=capacity));
        assert_eq!(late.join().unwrap(), Ok(()));
    }
}

#[test]
fn a_close_returns_each_blocked_senders_message() {
    for capacity in CAPACITIES {
        let (sender, receiver) = bounded(capacity);
        (0..capacity).for_each(|n| sender.send(n).unwrap());
        thread::scope(|scope| {
            let sender = &sender;
            let blocked = [1000, 1001, 1002].map(|n| scope.spawn(move || (n, sender.send(n))));
            thread::sleep(10 * BRIEF);
            assert!(receiver.close());
            for (n, outcome) in blocked.map(|thread| thread.join().unwrap()) {
                assert_eq!(outcome, Err(SendError(n)));
            }
        });
        assert!(receiver.iter().eq(0..capacity));
    }
}

#[test]
fn every_way_of_sending_meets_every_way_of_receiving() {
    const EACH: u64 = 300;
    for (capacity, sending, receiving) in
        CAPACITIES.into_iter().flat_map(|c| (0..25).map(move |n| (c, n / 5, n % 5)))
    {
        // Two calls that never wait cannot meet where there is no room.
        if (capacity, sending, receiving) == (0, 4, 4) {
            continue;
        }
        let (sender, receiver) = bounded::<u64>(capacity);
        let send = |n| match sending {
            0 => sender.send(n).is_ok(),
            1 => sender.send_timeout(n, BRIEF).is_ok(),
            2 => block_on(sender.send_async(n)).is_ok(),
            3 => select! { send(sender, n) -> sent => sent.is_ok() },
            _ => sender.try_send(n).is_ok(),
        };
        let receive = || match receiving {
            0 => receiver.recv().ok(),
            1 => receiver.recv_timeout(BRIEF).ok(),
            2 => block_on(receiver.recv_async()).ok(),
            3 => select! { recv(receiver) -> message => message.ok() },
            _ => receiver.try_recv().ok(),
        };
        let insist = |attempt: &dyn Fn() -> Option<u64>| loop {
            match attempt() {
                Some(n) => break n,
                None => thread::yield_now(),
            }
        };
        let total: u64 = thread::scope(|scope| {
            (0..2).for_each(|_| {
                _ = scope.spawn(|| (0..EACH).for_each(|n| _ = insist(&|| send(n).then_some(n))))
            });
            let sums =
                [(); 2].map(|()| scope.spawn(|| (0..EACH).map(|_| insist(&receive)).sum::<u64>()));
            sums.map(|thread| thread.join().unwrap()).iter().sum()
        });
        assert_eq!((total, receiver.try_recv()), (EACH * (EACH - 1), Err(TryRecvError::Empty)));
    }
}

#[test]
fn a_cancelled_send_sends_nothing_and_passes_its_wake_up_on() {
    for capacity in CAPACITIES {
        let (sender, receiver) = bounded(capacity);
        (0..capacity).for_each(|n| sender.send(n).unwrap());
        let tasks = [(); 2].map(|()| Task::new());
        let (mut first, mut second) = (sender.send_async(1000), sender.send_async(1001));
        assert!(tasks[0].poll(&mut first).is_pending() && tasks[1].poll(&mut second).is_pending());
        let oldest = receiver.try_recv();
        assert_eq!(tasks.each_ref().map(|task| task.wakes()), [1, 0]);
        drop(first);
        assert_eq!((tasks[1].wakes(), tasks[1].poll(&mut second)), (1, Poll::Ready(Ok(()))));
        assert!(oldest.into_iter().chain(receiver.try_iter()).eq((0..capacity).chain([1001])));
    }
}

#[test]
fn a_task_sends_nothing_on_a_channel_of_zero_capacity_until_a_receiver_asks() {
    let (sender, receiver) = bounded(0);
    let (mut sending, task) = (sender.send_async(1), Task::new());
    assert!((0..3).all(|_| task.poll(&mut sending).is_pending()));
    let mut receiving = receiver.recv_async();
    assert_eq!((block_on(poll_once(&mut receiving)), task.wakes() > 0), (None, true));
    assert_eq!(task.poll(&mut sending), Poll::Ready(Ok(())));
    assert_eq!(block_on(receiving), Ok(1));
    assert!(task.poll(&mut sender.send_async(2)).is_pending());
}

#[test]
fn a_message_sent_for_a_receive_that_is_cancelled_goes_to_the_next() {
    for has_next in [false, true] {
        let (sender, receiver) = bounded(0);
        let other = receiver.clone();
        let (mut first, mut next, task) = (receiver.recv_async(), other.recv_async(), Task::new());
        assert!(Task::new().poll(&mut first).is_pending());
        assert!(!has_next || task.poll(&mut next).is_pending());
        sender.try_send(7).unwrap();
        drop(first);
        drop(sender);
        assert_eq!((task.wakes(), task.poll(&mut next)), (has_next.into(), Poll::Ready(Ok(7))));
        assert_eq!(receiver.recv(), Err(RecvError));
    }
}

#[test]
fn the_last_receiver_drops_the_messages_that_were_accepted() {
    for capacity in CAPACITIES {
        let ((sender, receiver), token) = (bounded(capacity), Arc::new(()));
        let mut cancelled = receiver.recv_async();
        assert!(Task::new().poll(&mut cancelled).is_pending());
        sender.try_send(token.clone()).unwrap();
        drop(cancelled);
        drop(receiver);
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[test]
fn a_sync_channel_program_sees_the_same() {
    macro_rules! program {
        ($module:path) => {{
            use $module as mpsc;
            let (sender, receiver): (mpsc::SyncSender<u8>, mpsc::Receiver<u8>) =
                mpsc::sync_channel(2);
            let is_full = |n| matches!(sender.try_send(n), Err(mpsc::TrySendError::Full(_)));
            (
                [1, 2, 3].map(is_full),
                receiver.recv().ok(),
                [4, 5].map(is_full),
                Vec::from_iter(receiver.try_iter()),
            )
        }};
    }
    assert_eq!(program!(wcq_unbounded::channel), program!(std::sync::mpsc));
}

#[test]
fn at_zero_capacity_a_task_that_is_not_polled_keeps_no_message_from_a_thread() {
    let (sender, receiver) = bounded(0);
    let mut stream = receiver.clone().into_stream();
    assert!(Task::new().poll(&mut stream.next()).is_pending());
    std::mem::forget(Task::new().wait(&receiver));
    let receiving = thread::spawn(move || Vec::from_iter(receiver.iter()));
    for n in 0..200 {
        if n % 10 == 0 {
            thread::sleep(BRIEF);
        }
        sender.send(n).unwrap();
    }
    drop(sender);
    assert!(receiving.join().unwrap().into_iter().eq(0..200));
}

#[test]
fn at_zero_capacity_threads_that_are_always_there_starve_no_task() {
    let (sender, receiver) = bounded(0);
    thread::scope(|scope| {
        scope.spawn(|| while sender.send(0).is_ok() {});
        scope.spawn(|| block_on(sender.send_async(1)));
        while receiver.recv() != Ok(1) {
            thread::sleep(BRIEF);
        }
        receiver.close();
    });
    let (sender, receiver) = bounded(0);
    thread::scope(|scope| {
        (0..2).for_each(|_| _ = scope.spawn(|| receiver.iter().count()));
        scope.spawn(|| block_on(receiver.recv_async()).map(|()| receiver.close()));
        while sender.send(()).is_ok() {
            thread::sleep(BRIEF);
        }
    });
}

#[test]
fn at_zero_capacity_tasks_starve_no_selecting_sender() {
    let (sender, receiver) = bounded(0);
    thread::scope(|scope| {
        (0..2).for_each(|_| _ = scope.spawn(|| while sender.send(0).is_ok() {}));
        scope.spawn(|| select! { send(sender, 1) -> sent => sent.unwrap() });
        thread::sleep(BRIEF);
        while block_on(receiver.recv_async()) != Ok(1) {
            thread::sleep(BRIEF);
        }
        receiver.close();
    });
}

#[test]
fn a_receivers_waker_that_panics_unwinds_a_send_that_has_taken_effect() {
    for capacity in CAPACITIES {
        let (sender, receiver) = bounded(capacity);
        let _pending = Task::with_hook(|| panic!("a waker panics")).wait(&receiver);
        assert!(std::panic::catch_unwind(|| sender.send(1)).is_err());
        assert_eq!(receiver.try_recv(), Ok(1));
    }
}

#[test]
fn an_invitation_ends_with_the_last_task_that_waits_to_send() {
    let ((sender, receiver), task) = (bounded(0), Task::new());
    let mut invited = sender.send_async(1);
    assert!(task.poll(&mut invited).is_pending() && receiver.try_recv().is_err());
    drop(invited);
    let mut later = sender.send_async(2);
    assert!((0..3).all(|_| task.poll(&mut later).is_pending()));
}

#[test]
fn a_senders_waker_that_panics_costs_no_receiver_its_message() {
    for capacity in CAPACITIES {
        let (sender, receiver) = bounded(capacity);
        (0..capacity).for_each(|n| sender.send(n).unwrap());
        let (mut first, mut second, task) =
            (sender.send_async(1000), sender.send_async(capacity), Task::new());
        assert!(Task::with_hook(|| panic!("a waker panics")).poll(&mut first).is_pending());
        assert!(task.poll(&mut second).is_pending());
        let oldest = receiver.try_recv();
        assert_eq!((task.wakes(), task.poll(&mut second)), (1, Poll::Ready(Ok(()))));
        assert!(oldest.into_iter().chain(receiver.try_iter()).eq(0..=capacity));
    }
}
