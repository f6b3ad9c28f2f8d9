//! No wake-up is lost: in the list of waiters alone, and in the channel over the real queue.
//!
//! A lost wake-up leaves a thread parked, which loom reports as a deadlock, or a task unwoken.
//! No thread both parks and joins where an unpark may come late: that breaks loom's `join`.

#![cfg(wcq_loom)]

#[allow(dead_code, reason = "the models need only part of it")]
#[path = "../../unbounded/src/channel/waiters.rs"]
mod waiters;

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Wake, Waker};

use loom::thread;
use wcq_tests::model::model;

/// A task that notes its wake-up, unseen by loom.
#[derive(Default)]
struct Task(std::sync::atomic::AtomicBool);

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

impl Task {
    fn new() -> (Arc<Self>, Waker) {
        let task = Arc::<Self>::default();
        (task.clone(), task.into())
    }

    fn is_woken(&self) -> bool {
        self.0.load(SeqCst)
    }
}

mod list_alone {
    use wcq_sync::raw::atomic::AtomicUsize;

    use super::waiters::{Sleeper, Trust, Wait, Waiters, Watch};
    use super::*;

    /// The list, with a count of messages in place of the queue.
    #[derive(Default)]
    struct Counter {
        messages: AtomicUsize,
        waiters: Waiters,
    }

    impl Counter {
        fn send(&self) {
            self.messages.fetch_add(1, SeqCst);
            self.waiters.wake_one();
        }

        fn look(&self) -> Option<()> {
            let mut seen = self.messages.load(SeqCst);
            loop {
                match self.messages.compare_exchange(seen, seen.checked_sub(1)?, SeqCst, SeqCst) {
                    Ok(_) => return Some(()),
                    Err(now) => seen = now,
                }
            }
        }

        fn recv(&self) {
            while self.look().is_none() {
                let sleeper = Sleeper::Thread(thread::current());
                match self.waiters.watch(sleeper, Trust::Sure, || self.look()) {
                    Watch::Ready(()) => return,
                    Watch::Waiting(wait) => {
                        while !wait.is_woken() {
                            thread::park();
                        }
                        wait.finish();
                    }
                }
            }
        }

        /// Seats a task, which does not look.
        fn seat(&self, trust: Trust) -> (Arc<Task>, Wait<'_>) {
            let (task, waker) = Task::new();
            match self.waiters.watch(Sleeper::Task(waker), trust, || None::<()>) {
                Watch::Waiting(wait) => (task, wait),
                Watch::Ready(()) => unreachable!(),
            }
        }
    }

    fn spawn<R: 'static>(
        counter: &Arc<Counter>,
        body: impl FnOnce(&Counter) -> R + 'static,
    ) -> thread::JoinHandle<R> {
        let counter = counter.clone();
        thread::spawn(move || body(&counter))
    }

    /// With `looks_again` false, the waiter trusts the look that it took before it had a seat.
    fn wait_races_send(looks_again: bool) {
        model(4, move || {
            let counter = Arc::<Counter>::default();
            let sender = spawn(&counter, Counter::send);
            let (task, waker) = Task::new();
            let look = || if looks_again { counter.look() } else { None };
            let watch = (counter.look().is_none())
                .then(|| counter.waiters.watch(Sleeper::Task(waker), Trust::Sure, look));
            sender.join().unwrap();
            let is_waiting = matches!(watch, Some(Watch::Waiting(_)));
            drop(watch);
            assert!(!is_waiting || task.is_woken(), "lost wake-up");
        });
    }

    /// `leave` ends the first of two waits while a send is under way.
    fn leaving_races_send(leave: fn(Wait<'_>)) {
        model(4, move || {
            let counter = Arc::<Counter>::default();
            let (_, leaving) = counter.seat(Trust::Sure);
            let (task, staying) = counter.seat(Trust::Sure);
            let sender = spawn(&counter, Counter::send);
            leave(leaving);
            sender.join().unwrap();
            drop(staying);
            assert!(task.is_woken(), "lost wake-up");
        });
    }

    #[test]
    fn a_wait_that_races_a_send_finds_the_message_or_is_woken() {
        wait_races_send(true);
    }

    #[test]
    #[should_panic = "lost wake-up"]
    fn without_the_second_look_a_wake_up_is_lost() {
        wait_races_send(false);
    }

    #[test]
    fn a_wait_that_is_dropped_during_a_send_keeps_no_wake_up() {
        leaving_races_send(|wait| drop(wait));
    }

    #[test]
    #[should_panic = "lost wake-up"]
    fn without_passing_it_on_a_wake_up_is_lost() {
        leaving_races_send(|wait| wait.finish());
    }

    #[test]
    fn two_sends_wake_two_threads() {
        model(3, || {
            let counter = Arc::<Counter>::default();
            let receivers = [(); 2].map(|()| spawn(&counter, Counter::recv));
            counter.send();
            counter.send();
            receivers.into_iter().for_each(|receiver| receiver.join().unwrap());
            assert_eq!(counter.look(), None);
        });
    }

    #[test]
    fn racing_senders_wake_different_tasks() {
        model(4, || {
            let counter = Arc::<Counter>::default();
            let seated = [(); 3].map(|()| counter.seat(Trust::Sure));
            let sender = spawn(&counter, Counter::send);
            counter.send();
            sender.join().unwrap();
            assert_eq!(seated.iter().filter(|(task, _)| task.is_woken()).count(), 2);
        });
    }

    #[test]
    fn a_seat_can_be_reused_while_senders_are_at_it() {
        model(3, || {
            let counter = Arc::<Counter>::default();
            let receiver = spawn(&counter, |counter| {
                drop(counter.seat(Trust::Sure));
                counter.recv();
                counter.recv();
            });
            let sender = spawn(&counter, Counter::send);
            counter.send();
            sender.join().unwrap();
            receiver.join().unwrap();
            let seats = [(); 3].map(|()| counter.seat(Trust::Sure));
            assert_eq!(seats.each_ref().map(|(_, wait)| wait.seat().0), [0, 1, 2]);
        });
    }

    #[test]
    fn waits_that_race_to_add_a_row_are_woken_past_doubtful_ones() {
        model(2, || {
            let counter = Arc::<Counter>::default();
            let _idle = [(); 2].map(|()| counter.seat(Trust::Doubtful));
            let receivers = [(); 2].map(|()| spawn(&counter, Counter::recv));
            counter.send();
            counter.send();
            receivers.into_iter().for_each(|receiver| receiver.join().unwrap());
            assert_eq!(counter.look(), None);
        });
    }
}

mod with_the_queue {
    use std::pin::Pin;
    use std::task::{Context, Poll};

    use wcq_unbounded::channel::{Receiver, RecvError, Sender, TryRecvError};
    use wcq_unbounded::raw::{self, Tuning};

    use super::*;

    /// Segments of two slots, so that a third message links another.
    fn channel<T>() -> (Sender<T>, Receiver<T>) {
        let tuning = Tuning { first_slots: Some(2), min_slots: 2, max_slots: 2, ..Tuning::DEFAULT };
        raw::channel(Tuning { pauses: false, ..tuning.large() })
    }

    fn poll<F: Future + Unpin>(future: &mut F, waker: &Waker) -> Poll<F::Output> {
        Pin::new(future).poll(&mut Context::from_waker(waker))
    }

    /// Runs `body` with a clone of `end`. The caller's stays alive, so no close hides a loss.
    fn spawn<E: Clone + 'static, R: 'static>(
        end: &E,
        body: impl FnOnce(E) -> R + 'static,
    ) -> thread::JoinHandle<R> {
        let end = end.clone();
        thread::spawn(move || body(end))
    }

    #[test]
    fn a_blocked_receiver_gets_each_message_across_segments() {
        model(3, || {
            let (sender, receiver) = channel();
            let thread = spawn(&receiver, |receiver| receiver.iter().take(3).collect::<Vec<_>>());
            (0..3).for_each(|n| sender.send(n).unwrap());
            assert_eq!(thread.join().unwrap(), [0, 1, 2]);
        });
    }

    #[test]
    fn two_blocked_receivers_get_a_message_each() {
        model(2, || {
            let (sender, receiver) = channel();
            let threads = [(); 2].map(|()| spawn(&receiver, |receiver| receiver.recv()));
            (1..=2).for_each(|n| sender.send(n).unwrap());
            let [first, second] = threads.map(|thread| thread.join().unwrap().unwrap());
            assert_eq!(first + second, 3);
        });
    }

    #[test]
    fn racing_sends_leave_no_message_unannounced() {
        model(2, || {
            let (sender, receiver) = channel();
            sender.send(0).unwrap();
            assert_eq!(receiver.recv(), Ok(0));
            let blocked = spawn(&receiver, |receiver| receiver.iter().take(2).sum::<i32>());
            let rival = spawn(&sender, |sender| sender.send(1));
            sender.send(2).unwrap();
            rival.join().unwrap().unwrap();
            assert_eq!(blocked.join().unwrap(), 3);
        });
    }

    #[test]
    fn the_last_senders_message_comes_before_its_close() {
        model(3, || {
            let (sender, receiver) = channel();
            let thread = thread::spawn(move || (receiver.recv(), receiver.recv()));
            sender.send(1).unwrap();
            drop(sender);
            assert_eq!(thread.join().unwrap(), (Ok(1), Err(RecvError)));
        });
    }

    #[test]
    fn a_send_that_races_a_close_is_either_returned_or_delivered() {
        model(3, || {
            let (sender, receiver) = channel();
            let thread = spawn(&sender, |sender| sender.send(1));
            assert!(receiver.close());
            let received = receiver.try_recv();
            let sent = thread.join().unwrap();
            assert_eq!(received, sent.map(|()| 1).map_err(|_| TryRecvError::Disconnected));
        });
    }

    #[test]
    fn no_message_outlives_the_last_receiver() {
        model(3, || {
            let (sender, receiver) = channel();
            let token = Arc::new(());
            let message = token.clone();
            let thread = spawn(&sender, |sender| drop(sender.send(message)));
            drop(receiver);
            thread.join().unwrap();
            assert_eq!(Arc::strong_count(&token), 1);
        });
    }

    #[test]
    fn a_dropped_future_leaves_its_message_to_a_blocked_receiver() {
        model(2, || {
            let (sender, receiver) = channel();
            let mut future = receiver.recv_async();
            assert!(poll(&mut future, Waker::noop()).is_pending());
            let blocked = spawn(&receiver, |receiver| receiver.recv());
            let sending = spawn(&sender, |sender| sender.send(1));
            drop(future);
            assert_eq!(blocked.join().unwrap(), Ok(1));
            sending.join().unwrap().unwrap();
        });
    }

    #[test]
    fn a_forgotten_future_leaves_its_message_to_its_replacement() {
        model(3, || {
            let (sender, receiver) = channel();
            let mut future = receiver.recv_async();
            assert!(poll(&mut future, Waker::noop()).is_pending());
            std::mem::forget(future);
            let thread = spawn(&sender, |sender| sender.send(1));
            let (task, waker) = Task::new();
            let mut future = receiver.recv_async();
            let first = poll(&mut future, &waker);
            thread.join().unwrap().unwrap();
            if first.is_pending() {
                assert!(task.is_woken());
                assert_eq!(poll(&mut future, &waker), Poll::Ready(Ok(1)));
            }
        });
    }
}
