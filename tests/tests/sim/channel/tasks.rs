//! An unbounded channel is linearizable, and no task sleeps beside a message.

use std::cell::RefCell;
use std::sync::Arc;
use std::task::Poll;

use wcq_tests::history::Event;
use wcq_tests::sim::{self, InOrder, Log, Mix, Rng, Shared, Site, Threads, one_of};
use wcq_tests::task;
use wcq_unbounded::channel::{self, Receiver, RecvFuture, Sender, TryRecvError};
use wcq_unbounded::raw::{self, Tuning};

/// A task that receives, and is polled again only once it has been woken.
struct Task<'a> {
    receiver: &'a Receiver<u64>,
    pending: Option<RecvFuture<'a, u64>>,
    woken: Arc<task::Task>,
}

impl<'a> Task<'a> {
    fn new(receiver: &'a Receiver<u64>) -> Self {
        Self { receiver, pending: None, woken: Arc::default() }
    }

    fn is_woken(&self) -> bool {
        self.woken.wakes() > 0
    }

    fn is_asleep(&self) -> bool {
        self.pending.is_some() && !self.is_woken()
    }

    fn poll(&mut self) -> Event {
        self.woken.take_wakes();
        let mut future = self.pending.take().unwrap_or_else(|| self.receiver.recv_async());
        match self.woken.poll(&mut future) {
            Poll::Ready(outcome) => outcome.map_or(Event::Drained, Event::Popped),
            Poll::Pending => {
                self.pending = Some(future);
                Event::Empty
            }
        }
    }
}

#[derive(Clone, Copy)]
enum Op {
    Send,
    Poll,
    TryRecv,
    Cancel,
    Close,
    IsEmpty,
}

fn try_recv(receiver: &Receiver<u64>) -> Event {
    match receiver.try_recv() {
        Ok(message) => Event::Popped(message),
        Err(TryRecvError::Empty) => Event::Empty,
        Err(TryRecvError::Disconnected) => Event::Drained,
    }
}

fn send(sender: &Sender<u64>, message: u64) -> Event {
    sender.send(message).map_or(Event::Refused, |()| Event::Pushed(message))
}

fn check(rng: &mut Rng) {
    let (ring, max_slots) = (sim::ring_tuning(rng), one_of(rng, [2, 4, 32]));
    let (min_slots, borrowed_calls) = (one_of(rng, [2, 64]), one_of(rng, [0, 8]));
    let tuning = Tuning { ring, max_slots, min_slots, borrowed_calls, ..Tuning::DEFAULT };
    let (threads, log) = (rng.usize(2..=5), Log::default());
    let ends = Shared::new(raw::channel(None, tuning));
    let (sender, receiver) = &*ends;
    let receivers = Shared::new(vec![receiver.clone(); threads]);
    let tasks = Shared::new(Vec::from_iter(receivers.iter().map(Task::new).map(RefCell::new)));
    let extras = [Op::TryRecv, Op::Cancel, Op::Cancel, Op::Close, Op::IsEmpty];
    let mix = Mix::new(rng, &[(Op::Send, 4), (Op::Poll, 6)], &extras);
    sim::race(rng, threads, 6, |thread, rng| {
        let task = thread.map(|thread| tasks[thread].borrow_mut());
        match (mix.draw(rng), task) {
            (Op::Poll, Some(task)) if task.is_asleep() && rng.u32(..4) != 0 => {}
            (Op::Poll, Some(mut task)) => drop(log.call(|| task.poll())),
            (Op::Cancel, Some(mut task)) => task.pending = None,
            (Op::Close, _) => drop(log.call(|| {
                sender.close();
                Event::Close
            })),
            (Op::TryRecv, _) => drop(log.call(|| try_recv(receiver))),
            (Op::IsEmpty, _) => drop(log.call(|| Event::IsEmpty(receiver.is_empty()))),
            (Op::Send | Op::Poll | Op::Cancel, _) => drop(log.call(|| send(sender, log.fresh()))),
        }
    });
    let is_due =
        |task: &&RefCell<Task<'_>>| task.borrow().pending.is_some() && task.borrow().is_woken();
    while let Some(task) = tasks.iter().find(is_due) {
        log.call(|| task.borrow_mut().poll());
    }
    if tasks.iter().any(|task| task.borrow().is_asleep()) {
        assert_eq!(log.call(|| try_recv(receiver)), Event::Empty, "a wake-up was lost");
    }
    log.drain(|| try_recv(receiver));
    log.check();
}

#[test]
fn the_channel_is_linearizable_and_loses_no_wake_up() {
    sim::for_each_seed(50_000, |rng| sim::simulate(|| check(rng)));
    sim::assert_marks_reached(&["unbounded/src/channel/waiters"], &[]);
}

/// A sender has picked a seat whose wait then ends. It disarms the seat's next wait at each point
/// at which that wait's receiver can stall.
#[test]
fn a_receiver_that_stalls_as_it_takes_a_seat_hides_no_sleeper() {
    let is_past_the_last_step = |steps| {
        sim::simulate(|| {
            let ends = Shared::new(channel::unbounded());
            let (sender, first) = &*ends;
            let second = Shared::new(first.clone());
            let (mut leaver, mut sleeper) = (Task::new(first), Task::new(&second));
            assert_eq!([leaver.poll(), sleeper.poll()], [Event::Empty; 2]);
            let mut threads = Threads::new();
            let stale = threads.spawn(|| sender.send(0).unwrap());
            threads.run_to(stale, Site::Disarm);
            drop(leaver);
            assert_eq!(first.try_recv(), Ok(0));
            let late = threads.spawn(|| _ = Task::new(first).poll());
            let is_stalled = threads.run_until(late, |thread| thread.steps == steps);
            threads.run_until(stale, |_| false);
            (1..4).for_each(|message| sender.send(message).unwrap());
            let is_woken = sleeper.is_woken();
            threads.run(&mut InOrder);
            assert!(is_woken, "three sends missed the sleeper, with a stall at step {steps}");
            !is_stalled
        })
    };
    assert!((0..1000).find(|steps| is_past_the_last_step(*steps)).is_some_and(|steps| steps > 10));
}

#[test]
fn a_wait_and_a_wake_take_no_more_steps_beside_many_waiters() {
    let steps = [20, 2000].map(|count| {
        sim::simulate(|| {
            let ends = Shared::new(channel::unbounded());
            let receivers = Shared::new(vec![ends.1.clone(); count]);
            let mut tasks = Shared::new(Vec::from_iter(receivers.iter().map(Task::new)));
            tasks.iter_mut().for_each(|task| _ = task.poll());
            let serve = |round: usize| {
                ends.0.send(0).unwrap();
                let task = &mut tasks[round % count];
                assert!(task.is_woken());
                assert_eq!([task.poll(), task.poll()], [Event::Popped(0), Event::Empty]);
            };
            sim::measure(|| (0..4000).for_each(serve)).1.steps / 4000
        })
    });
    assert!(steps[1] <= steps[0] + 2, "{steps:?}");
}
