//! No wake-up is lost: in the list of waiters alone, and in the channel over the real queue.
//!
//! A lost wake-up leaves a thread parked, which loom reports as a deadlock, or a task unwoken.
//! No thread both parks and joins where an unpark may come late: that breaks loom's `join`.

#![cfg(wcq_loom)]

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use loom::thread;
use wcq_tests::model::model;
use wcq_tests::task::Task;

mod list_alone {
    use wcq_sync::raw::Parker;
    use wcq_sync::raw::atomic::AtomicUsize;
    use wcq_unbounded::raw::{Trust, Wait, Waiters};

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
                let parker = Parker::current();
                let wait = self.waiters.enlist(parker.waker(), Trust::Sure);
                if self.look().is_some() {
                    return;
                }
                parker.sleep(None, || wait.is_woken());
                wait.finish();
            }
        }

        /// Seats a task, which does not look.
        fn seat(&self, trust: Trust) -> (Arc<Task>, Wait<'_>) {
            let task = Task::new();
            (task.clone(), self.waiters.enlist(task.into(), trust))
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
            let seated = counter.look().is_none().then(|| counter.seat(Trust::Sure));
            let seated = seated.filter(|_| !looks_again || counter.look().is_none());
            sender.join().unwrap();
            assert!(seated.is_none_or(|(task, _wait)| task.wakes() > 0), "lost wake-up");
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
            assert!(task.wakes() > 0, "lost wake-up");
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
        leaving_races_send(|wait| _ = wait.finish());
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
            assert_eq!(seated.iter().filter(|(task, _)| task.wakes() > 0).count(), 2);
        });
    }

    #[test]
    fn a_seat_can_be_reused_while_senders_are_at_it() {
        model(3, || {
            let counter = Arc::<Counter>::default();
            let _front = counter.seat(Trust::Doubtful);
            let receiver = spawn(&counter, |counter| {
                drop(counter.seat(Trust::Sure));
                counter.recv();
                counter.recv();
            });
            let sender = spawn(&counter, Counter::send);
            counter.send();
            sender.join().unwrap();
            receiver.join().unwrap();
            assert_eq!(counter.look(), None);
        });
    }

    #[test]
    fn waits_that_race_to_make_the_line_are_woken_past_a_doubtful_one() {
        model(2, || {
            let counter = Arc::<Counter>::default();
            let _idle = counter.seat(Trust::Doubtful);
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
    use std::task::{Context, Poll, Waker};

    use wcq_unbounded::channel::{
        Receiver, RecvError, Select, Sender, TryRecvError, bounded, select,
    };
    use wcq_unbounded::raw::{self, Tuning};

    use super::*;

    /// Segments of two slots, so that a third message links another.
    fn channel<T>() -> (Sender<T>, Receiver<T>) {
        let tuning = Tuning { max_slots: 2, borrowed_calls: 0, ..Tuning::DEFAULT };
        raw::channel(None, Tuning { pauses: false, ..tuning })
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
            let task = Task::new();
            let waker = Waker::from(task.clone());
            let mut future = receiver.recv_async();
            let first = poll(&mut future, &waker);
            thread.join().unwrap().unwrap();
            if first.is_pending() {
                assert!(task.wakes() > 0);
                assert_eq!(poll(&mut future, &waker), Poll::Ready(Ok(1)));
            }
        });
    }

    #[test]
    fn blocked_senders_each_get_room_or_a_receiver() {
        for capacity in [0, 1] {
            model(2, move || {
                let (sender, receiver) = bounded(capacity);
                (0..capacity).for_each(|_| sender.send(0).unwrap());
                let threads = [1, 2].map(|n| spawn(&sender, move |sender| sender.send(n)));
                let sum = spawn(&receiver, move |receiver| {
                    receiver.iter().take(2 + capacity).sum::<u8>()
                });
                assert_eq!(sum.join().unwrap(), 3);
                threads.into_iter().for_each(|thread| thread.join().unwrap().unwrap());
            });
        }
    }

    /// One channel may wake it while it has a seat in the other, ahead of a receiver.
    #[test]
    fn a_selection_keeps_no_wake_up_that_it_does_not_use() {
        model(2, || {
            let [(to_left, left), (to_right, right)] = [(); 2].map(|()| bounded(2));
            let ends = (right, left.clone());
            let selecting = spawn(&ends, |(right, left)| {
                select! {
                    recv(right) -> _ => false,
                    recv(left) -> _ => true,
                }
            });
            let blocked = spawn(&left, |left| left.recv());
            to_right.send(1).unwrap();
            to_left.send(1).unwrap();
            if selecting.join().unwrap() {
                to_left.send(1).unwrap();
            }
            assert_eq!(blocked.join().unwrap(), Ok(1));
        });
    }

    #[test]
    fn two_selections_meet_once_on_channels_of_zero_capacity() {
        model(2, || {
            let [(to_left, left), (to_right, right)] = [(); 2].map(|()| bounded(0));
            let (senders, receivers) = ((to_left, to_right), (left, right));
            let sent = spawn(&senders, |(left, right)| {
                select! {
                    send(left, 1) -> sent => sent.map(|()| 1).unwrap(),
                    send(right, 2) -> sent => sent.map(|()| 2).unwrap(),
                }
            });
            let received = spawn(&receivers, |(left, right)| {
                select! {
                    recv(right) -> message => message.unwrap(),
                    recv(left) -> message => message.unwrap(),
                }
            });
            assert_eq!(sent.join().unwrap(), received.join().unwrap());
        });
    }

    /// The sender leaves its selection before it has made its message, and then sends another.
    #[test]
    fn a_broken_promise_wakes_the_thread_that_waits_for_it() {
        model(2, || {
            let (sender, receiver) = bounded(0);
            let received = spawn(&receiver, |receiver| receiver.recv());
            let sent = spawn(&sender, |sender| {
                let promise = || -> Option<()> {
                    select! { send(sender, None?) -> _ => unreachable!() }
                };
                assert_eq!(promise(), None);
                sender.send(1)
            });
            assert_eq!((sent.join().unwrap(), received.join().unwrap()), (Ok(()), Ok(1)));
        });
    }

    #[test]
    fn a_watcher_is_woken_and_leaves_the_wake_up_to_a_receiver() {
        model(2, || {
            let (sender, receiver) = bounded(1);
            let watcher = spawn(&receiver, |receiver| {
                let mut list = Select::new();
                list.recv(&receiver);
                list.ready()
            });
            let blocked = spawn(&receiver, |receiver| receiver.recv());
            sender.send(1).unwrap();
            assert_eq!(blocked.join().unwrap(), Ok(1));
            sender.send(2).unwrap();
            assert_eq!(watcher.join().unwrap(), 0);
        });
    }
}
