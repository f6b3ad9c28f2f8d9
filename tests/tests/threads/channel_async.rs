//! The channel as tasks use it: polled by hand, on tokio, and on smol's executor.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, mpsc};
use std::task::{Context, Poll, RawWaker, RawWakerVTable, Waker};
use std::time::Duration;
use std::{mem, ptr, thread};

use futures_lite::{StreamExt, future};
use wcq_tests::task::Task;
use wcq_unbounded::channel::{Receiver, RecvError, Sender, after, unbounded};

/// Only a hang takes this long.
const HANG: Duration = Duration::from_secs(200);

fn with_receivers<const N: usize>() -> (Sender<u32>, [Receiver<u32>; N]) {
    let (sender, receiver) = unbounded();
    (sender, [(); N].map(|()| receiver.clone()))
}

#[test]
fn a_send_wakes_one_task_and_a_close_wakes_the_rest() {
    let (sender, receivers) = with_receivers::<200>();
    let task = Task::new();
    let mut futures = receivers.each_ref().map(|receiver| task.wait(receiver));
    for sent in 1..=150 {
        sender.send(sent).unwrap();
        assert_eq!(task.wakes(), sent as usize);
    }
    drop(sender);
    assert_eq!(task.wakes(), 200);
    for (n, future) in (1..).zip(&mut futures) {
        assert_eq!(task.poll(future), Poll::Ready(if n <= 150 { Ok(n) } else { Err(RecvError) }));
    }
}

#[test]
fn idle_receivers_take_turns() {
    const COUNT: usize = 1000;
    let (sender, receivers) = with_receivers::<COUNT>();
    let tasks = [(); COUNT].map(|()| Task::new());
    let mut futures = Vec::from_iter((0..COUNT).map(|n| tasks[n].wait(&receivers[n])));
    for round in 0..3 * COUNT {
        sender.send(7).unwrap();
        let n = round % COUNT;
        assert_eq!(tasks[n].wakes(), round / COUNT + 1);
        assert_eq!(tasks[n].poll(&mut futures[n]), Poll::Ready(Ok(7)));
        futures[n] = tasks[n].wait(&receivers[n]);
    }
}

#[test]
fn only_the_latest_waker_is_kept() {
    let (sender, receiver) = unbounded();
    let (old, new) = (Task::new(), Task::new());
    let mut future = old.wait(&receiver);
    assert_eq!(new.poll(&mut future), Poll::Pending);
    assert_eq!(Arc::strong_count(&old), 1);
    sender.send(1).unwrap();
    assert_eq!((old.wakes(), new.wakes(), Arc::strong_count(&new)), (0, 1, 1));
}

#[test]
fn a_woken_future_that_is_dropped_passes_the_wake_up_on() {
    let (sender, receivers) = with_receivers::<3>();
    let tasks = [(); 3].map(|()| Task::new());
    let wakes = || tasks.each_ref().map(|task| task.wakes());
    let [first, second, mut third] = [0, 1, 2].map(|n| tasks[n].wait(&receivers[n]));
    sender.send(1).unwrap();
    assert_eq!(wakes(), [1, 0, 0]);
    drop(first);
    assert_eq!(wakes(), [1, 1, 0]);
    drop(second);
    assert_eq!(wakes(), [1, 1, 1]);
    assert_eq!(tasks[2].poll(&mut third), Poll::Ready(Ok(1)));
}

#[test]
fn a_task_whose_message_was_taken_waits_again() {
    let (sender, receiver) = unbounded();
    let task = Task::new();
    let mut future = task.wait(&receiver);
    sender.send(1).unwrap();
    assert_eq!(receiver.try_recv(), Ok(1));
    assert_eq!(task.poll(&mut future), Poll::Pending);
    sender.send(2).unwrap();
    assert_eq!((task.wakes(), task.poll(&mut future)), (2, Poll::Ready(Ok(2))));
}

#[test]
fn forgotten_futures_take_no_wake_up_from_their_replacement_or_a_bystander() {
    let (sender, [receiver, other]) = with_receivers();
    (0..100).for_each(|_| mem::forget(Task::new().wait(&receiver)));
    let (replacement, bystander) = (Task::new(), Task::new());
    let _futures = (replacement.wait(&receiver), bystander.wait(&other));
    sender.send(1).unwrap();
    assert_eq!(replacement.wakes() + bystander.wakes(), 1);
    sender.send(2).unwrap();
    assert_eq!((replacement.wakes(), bystander.wakes()), (1, 1));
}

#[test]
fn a_forgotten_future_takes_no_wake_up_from_a_blocking_replacement() {
    let (sender, receiver) = unbounded();
    mem::forget(Task::new().wait(&receiver));
    let (tell, told) = mpsc::channel();
    thread::spawn(move || tell.send(receiver.recv()));
    thread::sleep(Duration::from_millis(100));
    sender.send(1).unwrap();
    assert_eq!(told.recv_timeout(HANG), Ok(Ok(1)));
}

#[test]
fn a_forgotten_future_gives_up_its_wake_up_when_its_receiver_drops() {
    for is_woken_first in [false, true] {
        let (sender, [receiver, other]) = with_receivers();
        mem::forget(Task::new().wait(&receiver));
        let task = Task::new();
        let mut future = task.wait(&other);
        if is_woken_first {
            sender.send(1).unwrap();
            assert_eq!(task.wakes(), 0);
            drop(receiver);
        } else {
            drop(receiver);
            assert_eq!(task.poll(&mut future), Poll::Pending);
            task.take_wakes();
            sender.send(1).unwrap();
        }
        assert_eq!((task.wakes(), task.poll(&mut future)), (1, Poll::Ready(Ok(1))));
    }
}

#[test]
fn tasks_that_share_one_receiver_cost_at_most_one_spare_wake_up_for_each_wait() {
    let (sender, receiver) = unbounded();
    let tasks = [(); 50].map(|()| Task::new());
    let mut futures = tasks.each_ref().map(|task| task.wait(&receiver));
    let (mut wakes, mut received) = (0, 0);
    for sent in 1..=200 {
        sender.send(sent).unwrap();
        for (task, future) in tasks.iter().zip(&mut futures) {
            if task.take_wakes() > 0 {
                wakes += 1;
                if task.poll(future).is_ready() {
                    received += 1;
                    *future = task.wait(&receiver);
                }
            }
        }
        assert_eq!(received, sent);
    }
    assert!(wakes <= 200 + (50 + 200), "{wakes} wake-ups");
}

#[test]
fn a_cancelled_next_on_a_stream_takes_no_wake_up() {
    let (sender, [receiver, other]) = with_receivers();
    let (mut stream, streamer, task) = (receiver.into_stream(), Task::new(), Task::new());
    assert_eq!(streamer.poll(&mut stream.next()), Poll::Pending);
    let _future = task.wait(&other);
    sender.send(1).unwrap();
    assert_eq!((streamer.wakes(), task.wakes()), (1, 1));
}

#[test]
fn a_pending_stream_that_is_the_last_owner_drops_its_waker() {
    let (sender, receiver) = unbounded::<u32>();
    let (mut stream, task) = (receiver.into_stream(), Task::new());
    assert_eq!(task.poll(&mut stream.next()), Poll::Pending);
    drop(sender);
    drop(stream);
    assert_eq!((task.wakes(), Arc::strong_count(&task)), (1, 1));
}

#[test]
fn a_sender_frozen_in_a_waker_holds_up_nobody() {
    let (sender, [receiver, other]) = with_receivers();
    let gate = Arc::new(Barrier::new(2));
    let hook_gate = gate.clone();
    let freezing = Task::with_hook(move || (0..2).for_each(|_| _ = hook_gate.wait()));
    let task = Task::new();
    let (frozen_future, mut future) = (freezing.wait(&receiver), task.wait(&other));
    thread::scope(|scope| {
        scope.spawn(|| sender.send(1).unwrap());
        gate.wait();
        let sent = sender.send(2);
        let seen = (task.wakes(), task.poll(&mut future));
        drop(frozen_future);
        let closed = sender.close();
        gate.wait();
        assert_eq!((sent, seen, closed), (Ok(()), (1, Poll::Ready(Ok(1))), true));
    });
}

#[test]
fn a_waker_may_use_the_channel() {
    let (sender, [receiver, inner]) = with_receivers();
    let echo = sender.clone();
    let task = Task::with_hook(move || echo.send(inner.try_recv().unwrap() + 1).unwrap());
    let mut future = task.wait(&receiver);
    sender.send(1).unwrap();
    assert_eq!(task.poll(&mut future), Poll::Ready(Ok(2)));
}

#[test]
fn a_waker_that_panics_leaves_no_other_asleep() {
    for is_close in [false, true] {
        let (sender, [receiver, other]) = with_receivers();
        let (panicking, task) = (Task::with_hook(|| panic!("a waker panics")), Task::new());
        let (_future, mut future) = (panicking.wait(&receiver), task.wait(&other));
        let act = || if is_close { sender.close() } else { sender.send(1).is_ok() };
        assert!(catch_unwind(AssertUnwindSafe(act)).is_err());
        let expected = if is_close { Err(RecvError) } else { Ok(1) };
        assert_eq!((task.wakes(), task.poll(&mut future)), (1, Poll::Ready(expected)));
    }
}

/// A task whose waker panics once, when it is cloned.
struct Brittle {
    clones_left: AtomicIsize,
    is_woken: AtomicBool,
}

impl Brittle {
    const TABLE: &RawWakerVTable = &RawWakerVTable::new(Self::clone, Self::wake, Self::wake, drop);

    const fn after_clones(clones: isize) -> Self {
        Self { clones_left: AtomicIsize::new(clones), is_woken: AtomicBool::new(false) }
    }

    unsafe fn clone(task: *const ()) -> RawWaker {
        // SAFETY: it came from `poll`.
        let left = unsafe { &*task.cast::<Self>() }.clones_left.fetch_sub(1, SeqCst);
        assert_ne!(left, 0, "a waker's clone panics");
        RawWaker::new(task, Self::TABLE)
    }

    unsafe fn wake(task: *const ()) {
        // SAFETY: it came from `poll`.
        unsafe { &*task.cast::<Self>() }.is_woken.store(true, SeqCst);
    }

    /// `None` if the poll panicked.
    fn poll<F: Future + Unpin>(&'static self, future: &mut F) -> Option<Poll<F::Output>> {
        // SAFETY: the table's functions are for this type, and the task lives for ever.
        let waker = unsafe { Waker::new(ptr::from_ref(self).cast(), Self::TABLE) };
        catch_unwind(AssertUnwindSafe(|| Pin::new(future).poll(&mut Context::from_waker(&waker))))
            .ok()
    }
}

#[test]
fn a_future_whose_last_poll_panicked_is_woken_past_a_forgotten_one() {
    static TASK: Brittle = Brittle::after_clones(0);
    let (sender, [receiver]) = with_receivers();
    let mut future = receiver.recv_async();
    assert_eq!(TASK.poll(&mut future), None);
    let _forgotten = Task::new().wait(&receiver);
    assert_eq!(TASK.poll(&mut future), Some(Poll::Pending));
    sender.send(1).unwrap();
    assert!(TASK.is_woken.load(SeqCst));
    assert_eq!(TASK.poll(&mut future), Some(Poll::Ready(Ok(1))));
}

/// A wait for a timer clones its waker twice: for its alarm, and for its seat.
#[test]
fn a_wait_for_a_timer_whose_last_poll_panicked_begins_afresh() {
    static TASKS: [Brittle; 2] = [Brittle::after_clones(0), Brittle::after_clones(1)];
    for task in &TASKS {
        let timer = after(HANG);
        let mut future = timer.recv_async();
        assert_eq!([(); 2].map(|()| task.poll(&mut future)), [None, Some(Poll::Pending)]);
        assert_eq!(task.clones_left.load(SeqCst), -3);
    }
}

type Job = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Sends to tasks that wait in each way. No send follows until the last has been answered, so one
/// lost wake-up is a hang. Each round adds a task that waits briefly and then leaves for good.
fn serve_every_kind_of_task(spawn: impl Fn(Job), brief: impl Fn() -> Job) {
    let (sender, receiver) = unbounded::<u32>();
    let (reply, replies) = mpsc::channel();
    for uses_stream in [false, false, true] {
        let (receiver, reply) = (receiver.clone(), reply.clone());
        spawn(Box::pin(async move {
            if uses_stream {
                receiver.into_stream().take(500).for_each(|n| reply.send(n).unwrap()).await;
            } else {
                while let Ok(n) = receiver.recv_async().await {
                    reply.send(n).unwrap();
                }
            }
        }));
    }
    for round in 0..3000 {
        let (receiver, reply, brief) = (receiver.clone(), reply.clone(), brief());
        spawn(Box::pin(async move {
            let receive =
                async { receiver.recv_async().await.map_or((), |n| reply.send(n).unwrap()) };
            future::or(brief, receive).await;
        }));
        sender.send(round).unwrap();
        assert_eq!(replies.recv_timeout(HANG), Ok(round));
    }
    drop((sender, reply));
    assert_eq!(replies.recv_timeout(HANG), Err(mpsc::RecvTimeoutError::Disconnected));
}

#[test]
fn tokio_tasks_lose_nothing_to_cancellation() {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(2).enable_time().build().unwrap();
    let spawn = |job| drop(runtime.spawn(job));
    serve_every_kind_of_task(spawn, || Box::pin(tokio::task::yield_now()));
    serve_every_kind_of_task(spawn, || {
        Box::pin(async { tokio::time::sleep(Duration::from_millis(1)).await })
    });
}

#[test]
fn smol_tasks_lose_nothing_to_cancellation() {
    let executor = async_executor::Executor::new();
    let (stop, stopped) = unbounded::<()>();
    thread::scope(|scope| {
        let _stop = stop;
        for _ in 0..2 {
            scope.spawn(|| future::block_on(executor.run(stopped.recv_async())));
        }
        let spawn = |job| executor.spawn(job).detach();
        serve_every_kind_of_task(spawn, || Box::pin(future::yield_now()));
    });
}

#[test]
fn a_task_that_is_polled_for_another_reason_keeps_its_place() {
    let (sender, receivers) = with_receivers::<3>();
    let tasks = [(); 3].map(|()| Task::new());
    let mut futures = [0, 1, 2].map(|n| tasks[n].wait(&receivers[n]));
    assert_eq!(tasks[0].poll(&mut futures[0]), Poll::Pending);
    sender.send(1).unwrap();
    assert_eq!(tasks.each_ref().map(|task| task.wakes()), [1, 0, 0]);
}

#[test]
fn a_loop_that_is_always_ready_notices_a_timeout_if_it_consumes_its_budget() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let (sender, receiver) = unbounded();
    let endless = async {
        while sender.send(0).is_ok() && receiver.recv_async().await.is_ok() {
            tokio::task::coop::consume_budget().await;
        }
    };
    let brief = async { tokio::time::timeout(Duration::from_millis(5), endless).await };
    assert!(runtime.block_on(brief).is_err());
}

/// An executor may lend each task a waker with the same words, and tell them apart only in clones.
#[test]
fn a_borrowed_waker_that_looks_like_the_last_is_cloned_anew() {
    use std::task::{Context, RawWaker, RawWakerVTable, Waker};

    fn clone(current: *const ()) -> RawWaker {
        // SAFETY: it points to the test's `current`.
        let task = unsafe { &*current.cast::<std::cell::RefCell<Arc<Task>>>() }.borrow().clone();
        task.into()
    }
    static LENT: RawWakerVTable =
        RawWakerVTable::new(clone, |_| unreachable!(), |_| unreachable!(), |_| ());

    let (sender, receiver) = unbounded();
    let (tasks, mut future) = ([(); 2].map(|()| Task::new()), receiver.recv_async());
    let current = std::cell::RefCell::new(Task::new());
    // SAFETY: it is used only on this thread, and only to be cloned.
    let lent = unsafe { Waker::new((&raw const current).cast(), &LENT) };
    for task in &tasks {
        current.replace(task.clone());
        assert!(Pin::new(&mut future).poll(&mut Context::from_waker(&lent)).is_pending());
    }
    sender.send(1).unwrap();
    assert_eq!(tasks.map(|task| task.wakes()), [0, 1]);
}
