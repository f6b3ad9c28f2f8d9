//! Each unsafe mechanism, at sizes that Miri can run. `scripts/miri` does that, and Miri then also
//! checks aliasing, provenance, data races, weak memory and leaks.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::{Cell, RefCell};
use std::fmt::Debug;
use std::iter;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier, mpsc};
use std::thread;
use std::time::Duration;

use wcq_hazard::raw::{Members, Outermost};
use wcq_ring::BoundedQueue;
use wcq_ring::raw::{self as ring, bounded_with_tuning};
use wcq_tests::values::{Census, OrderCheck, on_threads};
use wcq_unbounded::raw::{self, Tuning};
use wcq_unbounded::{Queue, channel};

/// Segments of two to eight slots, and a thread keeps its record from its third call.
const TINY: Tuning =
    Tuning { first_slots: 2, min_slots: 2, max_slots: 8, borrowed_calls: 2, ..Tuning::DEFAULT };

/// Every call goes through a request, and every change of segment through a turn.
const SLOW: Tuning = {
    let mut slow = Tuning { max_slots: 2, borrowed_calls: 0, ..TINY };
    (slow.ring.patience, slow.list.link, slow.list.turn) = (0, 0, 0);
    slow
};

const BORROWING: Tuning = Tuning { borrowed_calls: u16::MAX, ..TINY };

fn burst(queue: &Queue<Box<usize>>, size: usize) {
    (0..size).for_each(|value| queue.push(Box::new(value)));
    assert!(iter::from_fn(|| queue.pop()).map(|value| *value).eq(0..size));
}

/// Three threads each push `each` values and pop as many. Each runs `between` after each push.
fn pairs(queue: &Queue<Box<usize>>, each: usize, between: impl Fn(usize) + Sync) {
    let popped = on_threads(3, |id| {
        let mut order = OrderCheck::new(3, each);
        let pair = |number| {
            queue.push(Box::new(number));
            between(number);
            let popped = *queue.pop().expect("this thread's push is not yet matched");
            order.see(popped);
            popped
        };
        Vec::from_iter((id * each..(id + 1) * each).map(pair))
    });
    let mut popped = popped.concat();
    popped.sort_unstable();
    assert!(popped.into_iter().eq(0..3 * each) && queue.is_empty());
}

/// How many requests the thread's record has made, and how many turns it has opened.
fn requests_and_turns() -> (u64, u64) {
    let members = Members::new();
    let record = members.enter(Outermost::begin(), 0).record();
    (record.request.serial.load(SeqCst), record.list.turns_opened.load(SeqCst))
}

#[test]
fn a_drained_queue_serves_a_trickle() {
    let queue = Queue::new();
    burst(&queue, 12);
    for value in 0..300 {
        queue.push(Box::new(value));
        assert_eq!((queue.pop(), queue.pop()), (Some(Box::new(value)), None));
    }
}

#[test]
fn a_queue_grows_and_shrinks_again_and_again() {
    burst(&Queue::new(), 85);
    for tuning in [TINY, BORROWING, SLOW] {
        let queue = raw::with_tuning(tuning);
        for size in [12, 2, 7] {
            burst(&queue, size);
        }
        queue.shrink_to_fit();
        burst(&queue, 4);
    }
}

#[test]
fn threads_share_a_queue_whose_rings_keep_being_replaced() {
    for mut tuning in [TINY, BORROWING] {
        tuning.ring.ticket_limit = 5;
        let queue = raw::with_tuning(tuning);
        pairs(&queue, 10, |_| assert!(!queue.is_empty() && queue.len() <= 6));
    }
}

#[test]
fn threads_help_each_other_on_the_slow_paths() {
    // With every push linked by turn, rings stay empty. So each slow path also runs without the other.
    let slow_ring = Tuning { ring: SLOW.ring, borrowed_calls: 0, ..TINY };
    let slow_list = Tuning { ring: TINY.ring, ..SLOW };
    let [ring, list, both] = [slow_ring, slow_list, SLOW].map(|tuning| {
        let (census, queue) = (Census::new(18), raw::with_tuning(tuning));
        let counts = on_threads(3, |id| {
            let before = requests_and_turns();
            (id * 6..(id + 1) * 6).for_each(|number| queue.push(census.token(number)));
            assert!((0..6).all(|_| queue.pop().is_some()));
            let after = requests_and_turns();
            (after.0 - before.0, after.1 - before.1)
        });
        census.assert_each_dropped_once();
        counts.into_iter().fold((0, 0), |sum, count| (sum.0 + count.0, sum.1 + count.1))
    });
    assert!(ring.0 > 0 && list.1 > 0 && both.1 > 0, "{ring:?}, {list:?}, {both:?}");
}

#[test]
fn threads_share_the_rings_that_a_crowd_gets() {
    let mut tuning = Tuning { first_slots: 64, borrowed_calls: 0, ..Tuning::DEFAULT };
    tuning.ring.cache_remap = true;
    pairs(&raw::with_tuning(tuning), 12, |_| ());
}

#[test]
fn consumers_that_find_a_stream_empty_replace_its_ring_under_the_producer() {
    let (census, queue) = (Census::new(60), raw::with_tuning(TINY));
    on_threads(3, |id| match id {
        0 => (0..60).step_by(10).for_each(|first| {
            queue.push_batch((first..first + 5).map(|number| census.token(number)));
            (first + 5..first + 10).for_each(|number| queue.push(census.token(number)));
            while !queue.is_empty() {
                thread::yield_now();
            }
        }),
        _ => {
            let mut order = OrderCheck::new(1, 60);
            while census.dropped() < 60 {
                let mut tokens = Vec::from_iter(queue.pop());
                queue.pop_batch(&mut tokens, 3);
                tokens.iter().for_each(|token| order.see(token.number));
                thread::yield_now();
            }
        }
    });
    census.assert_each_dropped_once();
}

#[test]
fn threads_move_their_hazards_between_queues_of_different_types() {
    let (boxes, bytes) = (raw::with_tuning(TINY), raw::with_tuning(SLOW));
    let bounded = BoundedQueue::new(3);
    pairs(&boxes, 4, |number| {
        bytes.push([7_u8; 3]);
        bounded.push(number).unwrap();
        burst(&raw::with_tuning(TINY), 4);
        assert!(bytes.pop() == Some([7; 3]) && bounded.pop().is_some());
    });
}

#[test]
fn an_idle_thread_frees_a_segment_whose_queue_has_gone() {
    let (send, receive) = mpsc::sync_channel::<Arc<Queue<Box<usize>>>>(0);
    let has_pushed = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| {
            for queue in receive {
                (0..4).for_each(|value| queue.push(Box::new(value)));
                drop(queue);
                has_pushed.wait();
            }
        });
        // Its hazard is left on a segment that is live when the queue is dropped, or on a retired one.
        for (is_reserved, more) in [(false, 0), (false, 20), (true, 20), (true, 0), (false, 20)] {
            let queue = Arc::new(raw::with_tuning(TINY));
            is_reserved.then(|| queue.reserve(24));
            send.send(queue.clone()).unwrap();
            has_pushed.wait();
            (4..4 + more).for_each(|value| queue.push(Box::new(value)));
            assert!((0..more).all(|value| queue.pop() == Some(Box::new(value))));
        }
        drop(send);
    });
}

#[test]
fn a_drop_reaches_each_value_even_if_one_panics() {
    struct Bomb<T>(T, bool);

    impl<T> Drop for Bomb<T> {
        fn drop(&mut self) {
            assert!(!self.1, "the destructor fails");
        }
    }

    for (tuning, armed) in [(TINY, 5), (SLOW, 8), (TINY, 20)] {
        let (census, queue) = (Census::new(20), raw::with_tuning(tuning));
        queue.push_batch((0..20).map(|n| Bomb(Box::new(census.token(n)), n == armed)));
        assert!((0..4).all(|_| queue.pop().is_some()));
        assert_eq!(catch_unwind(AssertUnwindSafe(|| drop(queue))).is_err(), armed < 20);
        census.assert_each_dropped_once();
    }
}

#[test]
fn a_reserve_lends_its_segments_again_and_again() {
    let mut tuning = TINY;
    tuning.ring.ticket_limit = 3;
    let queue = raw::with_tuning(tuning);
    queue.reserve(6);
    (0..4).for_each(|_| burst(&queue, 6));
    pairs(&queue, 8, |_| ());
    // With no reserve, a prepared queue grows into its spares.
    queue.shrink_to_fit();
    queue.prepare_thread();
    burst(&queue, 16);
}

#[test]
fn a_reserve_comes_and_goes_under_traffic() {
    let mut tuning = TINY;
    tuning.ring.ticket_limit = 3;
    let queue = raw::with_tuning(tuning);
    pairs(&queue, 7, |number| match number % 5 {
        0 => queue.reserve(4),
        2 => queue.prepare_thread(),
        3 => queue.shrink_to_fit(),
        _ => {}
    });
}

#[test]
fn exiting_threads_call_from_their_destructors_and_drop_the_queue() {
    struct Last(Arc<Queue<Arc<()>>>);

    impl Drop for Last {
        fn drop(&mut self) {
            self.0.push(self.0.pop().expect("this thread's pushes are not yet matched"));
        }
    }

    thread_local!(static LAST: RefCell<Option<Last>> = const { RefCell::new(None) });
    let (queue, value) = (Arc::new(raw::with_tuning(TINY)), Arc::new(()));
    let threads = [false, true, false, true].map(|is_made_first| {
        let (queue, value) = (queue.clone(), value.clone());
        thread::spawn(move || {
            is_made_first.then(|| LAST.set(None));
            (0..6).for_each(|_| queue.push(value.clone()));
            LAST.set(Some(Last(queue)));
        })
    });
    drop(queue);
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn a_queue_works_with_records_that_had_to_be_allocated() {
    let (others, queue) = ([(); 66].map(|()| Members::new()), raw::with_tuning(TINY));
    let taken = others.each_ref().map(|other| other.enter(None, 0));
    assert!(taken.iter().any(|hold| hold.held().id().0 >= 64));
    pairs(&queue, 6, |_| ());
}

#[test]
fn values_of_any_size_and_alignment_come_back_whole() {
    #[derive(Debug, PartialEq)]
    #[repr(align(64))]
    struct Aligned(Box<u8>);

    /// It leaves two values for the queues to drop.
    fn check<T: PartialEq + Debug>(value: impl Fn(u8) -> T) {
        let (queue, bounded, mut popped) =
            (raw::with_tuning(TINY), BoundedQueue::new(3), Vec::new());
        (0..6).for_each(|number| queue.push(value(number)));
        queue.push_batch((6..14).map(&value));
        queue.pop_batch(&mut popped, 6);
        popped.extend((0..6).map_while(|_| queue.pop()));
        assert_eq!(popped, Vec::from_iter((0..12).map(&value)));
        (0..3).for_each(|number| bounded.push(value(number)).unwrap());
        assert_eq!(bounded.pop(), Some(value(0)));
    }

    let referents = [1_u64, 2, 3];
    check(|_| ());
    check(|number| number);
    check(|number| [number; 7]);
    check(|number| (number, u32::from(number)));
    check(|number| (number % 2 == 0).then_some(u128::from(number)));
    check(|number| &referents[usize::from(number) % 3..]);
    check(|number| (number, number.to_string()));
    check(|number| Aligned(Box::new(number)));
    check(|number| (Box::new(number), [number; 301]));
}

#[test]
fn a_unique_borrow_stays_unique_through_a_queue() {
    let (mut cells, count) = ([0_u8; 9], Cell::new(0));
    let queue = raw::with_tuning(TINY);
    cells.iter_mut().for_each(|cell| queue.push(cell));
    queue.into_iter().for_each(|cell| *cell = count.replace(count.get() + 1));
    assert!(cells.into_iter().eq(0..9));
}

#[test]
fn threads_share_a_bounded_queue_across_the_wrap() {
    for (capacity, tuning) in
        [(1, ring::Tuning::DEFAULT), (3, ring::Tuning::DEFAULT), (2, SLOW.ring)]
    {
        let census = Census::new(24);
        let queue = bounded_with_tuning(capacity, u64::MAX - 1, &tuning);
        on_threads(3, |id| {
            for number in id * 8..(id + 1) * 8 {
                let token = Box::new(census.token(number));
                match number % 4 {
                    0 | 1 => drop((queue.push(token), queue.pop())),
                    2 => drop(queue.push(token)),
                    _ => drop(queue.force_push(token)),
                }
            }
        });
        assert_eq!(queue.len(), 24 - census.dropped());
        drop(queue);
        census.assert_each_dropped_once();
    }
}

/// Nine threads are more than can own a hand. With no patience the others ask for help.
#[test]
fn threads_trade_slots_with_cells() {
    for (capacity, tuning) in [(1, ring::Tuning::DEFAULT), (3, SLOW.ring)] {
        let (census, queue) = (Census::new(27), bounded_with_tuning(capacity, u64::MAX, &tuning));
        let has_begun = Barrier::new(9);
        on_threads(9, |id| {
            let token = |number| Box::new(census.token(3 * id + number));
            drop(queue.force_push(token(0)));
            has_begun.wait();
            drop((queue.push(token(1)), queue.pop(), queue.force_push(token(2))));
        });
        assert_eq!(queue.len(), 27 - census.dropped());
        drop(queue);
        census.assert_each_dropped_once();
    }
}

#[test]
fn a_channel_moves_batches_and_evicted_messages() {
    for (sender, receiver) in [channel::bounded(3), raw::channel_on(raw::with_permits(3, TINY))] {
        let (mut batch, mut received) = (Vec::from_iter((0..3).map(Box::new)), Vec::new());
        sender.send_many(&mut batch).unwrap();
        assert_eq!(sender.force_send(Box::new(3)), Ok(Some(Box::new(0))));
        assert_eq!(receiver.recv_many(&mut received, 2), 2);
        drop(receiver);
        assert!(sender.send_many(&mut received).is_err());
        assert_eq!(received, [1, 2].map(Box::new));
    }
}

#[test]
fn sleeping_receivers_and_senders_are_woken() {
    for capacity in [None, Some(0), Some(1)] {
        let (sender, receiver) = capacity.map_or_else(channel::unbounded, channel::bounded);
        assert!(receiver.recv_timeout(Duration::from_millis(1)).is_err());
        // Under Miri a nap outlasts all that another thread does before it sleeps.
        let nap = || thread::sleep(Duration::from_millis(if cfg!(miri) { 10_000 } else { 5 }));
        let receive = || receiver.iter().inspect(|_| nap()).map(|n: Box<u8>| *n).sum::<u8>();
        let sum = thread::scope(|scope| {
            let receivers = [scope.spawn(receive), scope.spawn(receive)];
            nap();
            (1..=6).for_each(|number| sender.send(Box::new(number)).unwrap());
            (0..4).for_each(|_| nap());
            drop(sender);
            receivers.map(|thread| thread.join().unwrap()).iter().sum::<u8>()
        });
        assert_eq!(sum, 21);
    }
}

/// A short message lies in the selection itself, and a long one in an allocation.
#[test]
fn a_selection_hands_over_messages_of_either_size() {
    fn check<T: PartialEq + Debug + Send>(capacity: usize, message: fn(u8) -> T) {
        let ((sender, receiver), idle) = (channel::bounded(capacity), channel::never::<u8>());
        thread::scope(|scope| {
            scope.spawn(move || {
                sender.send(message(0)).unwrap();
                channel::select! { send(sender, message(1)) -> sent => assert!(sent.is_ok()) }
                sender.send(message(2)).unwrap();
            });
            for number in 0..2 {
                channel::select! {
                    recv(idle) -> _ => unreachable!(),
                    recv(receiver) -> received => assert_eq!(received, Ok(message(number))),
                }
            }
            let mut list = channel::Select::new();
            list.recv(&receiver);
            assert_eq!(list.select().recv(&receiver), Ok(message(2)));
            channel::select! {
                recv(receiver) -> received => assert!(received.is_err()),
                recv(channel::never::<u8>()) -> _ => unreachable!(),
            }
        });
    }

    for capacity in [0, 1] {
        check(capacity, Box::new);
        check(capacity, |number| (Box::new(number), [number; 200]));
    }
}
