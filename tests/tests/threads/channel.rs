//! The channel as threads use it.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

#[cfg(target_os = "linux")]
use wcq_tests::watch::stat;
use wcq_tests::watch::{HANG, asleep, await_that, join};
use wcq_unbounded::channel::{
    Receiver, RecvError, RecvTimeoutError, SendError, Sender, TryRecvError, unbounded,
};
use wcq_unbounded::raw::{self, Tuning};

/// A channel that changes segments every few messages.
fn tiny<T>() -> (Sender<T>, Receiver<T>) {
    raw::channel(None, Tuning { first_slots: 2, min_slots: 2, max_slots: 4, ..Tuning::DEFAULT })
}

fn sleepers(receiver: &Receiver<usize>, count: usize) -> Vec<JoinHandle<Result<usize, RecvError>>> {
    let sleeper = |receiver: Receiver<usize>| asleep(move || receiver.recv());
    std::iter::repeat_n(receiver.clone(), count).map(sleeper).collect()
}

/// Counts its drop, and then panics if told to.
struct Bomb(Arc<AtomicUsize>, bool);

impl Drop for Bomb {
    fn drop(&mut self) {
        self.0.fetch_add(1, SeqCst);
        assert!(!self.1, "a destructor panics");
    }
}

#[test]
fn each_message_arrives_once_and_in_its_senders_order() {
    const EACH: usize = 10_000;
    for (sender, receiver) in [unbounded(), tiny()] {
        let receivers = [(); 4].map(|()| {
            let receiver = receiver.clone();
            thread::spawn(move || receiver.iter().collect::<Vec<(usize, usize)>>())
        });
        for (id, sender) in std::iter::repeat_n(sender, 4).enumerate() {
            thread::spawn(move || (0..EACH).for_each(|n| sender.send((id, n)).unwrap()));
        }
        let seen = receivers.map(join);
        for (seen, id) in seen.iter().flat_map(|seen| (0..4).map(move |id| (seen, id))) {
            assert!(seen.iter().filter(|message| message.0 == id).is_sorted());
        }
        let mut all = seen.concat();
        all.sort_unstable();
        assert!(all.into_iter().eq((0..4).flat_map(|id| (0..EACH).map(move |n| (id, n)))));
    }
}

#[test]
fn each_send_wakes_a_sleeper_even_beyond_the_first_row_of_seats() {
    let (sender, receiver) = unbounded();
    let threads = sleepers(&receiver, 70);
    (0..70).for_each(|n| sender.send(n).unwrap());
    let mut seen: Vec<_> = threads.into_iter().map(|thread| join(thread).unwrap()).collect();
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..70));
}

#[test]
fn every_way_to_close_wakes_every_sleeper() {
    for way in 0..3 {
        let (sender, receiver) = unbounded();
        let threads = sleepers(&receiver, 5);
        match way {
            0 => assert!(sender.close() && !receiver.close()),
            1 => assert!(receiver.close() && !sender.close()),
            _ => drop(sender),
        }
        threads.into_iter().for_each(|thread| assert_eq!(join(thread), Err(RecvError)));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_blocked_receiver_uses_no_processor_time() {
    let (sender, receiver) = unbounded();
    let thread = asleep(move || {
        let task = std::fs::read_link("/proc/thread-self").unwrap();
        let ticks = || stat(&task)[11..13].iter().map(|n| n.parse::<u64>().unwrap()).sum::<u64>();
        let before = ticks();
        assert_eq!(receiver.recv(), Ok(1));
        assert_eq!(receiver.recv_timeout(HANG), Ok(2));
        ticks() - before
    });
    for message in [1, 2] {
        thread::sleep(Duration::from_millis(500));
        sender.send(message).unwrap();
    }
    let ticks = join(thread);
    assert!(ticks <= 3, "a second's wait took {ticks} hundredths of a second");
}

#[test]
fn a_timeout_is_never_early_however_often_the_thread_is_unparked() {
    let (_sender, receiver) = unbounded::<u8>();
    let timeout = Duration::from_millis(50);
    let thread = thread::spawn(move || {
        let start = Instant::now();
        assert_eq!(receiver.recv_timeout(timeout), Err(RecvTimeoutError::Timeout));
        start.elapsed()
    });
    await_that("the wait ends", || {
        thread.thread().unpark();
        thread.is_finished()
    });
    assert!(join(thread) >= timeout);
}

#[test]
fn huge_timeouts_wait_for_the_message() {
    for seconds in [u64::MAX, u64::MAX / 2, u64::MAX / 4, u64::from(u32::MAX)] {
        let (sender, receiver) = unbounded();
        let timeout = Duration::new(seconds, 999_999_999);
        let thread = asleep(move || receiver.recv_timeout(timeout));
        sender.send_timeout(1, timeout).unwrap();
        assert_eq!(join(thread), Ok(1));
    }
}

#[test]
fn waits_that_keep_timing_out_take_no_wake_up_from_one_that_does_not() {
    let (sender, receiver) = unbounded::<u64>();
    let (reply, replies) = mpsc::channel();
    let (patient, patient_reply) = (receiver.clone(), reply.clone());
    let patient = asleep(move || patient.iter().for_each(|n| patient_reply.send(n).unwrap()));
    for round in 0..300 {
        thread::scope(|scope| {
            let timeout = Duration::from_micros(round);
            let (receiver, reply) = (&receiver, &reply);
            scope.spawn(move || receiver.recv_timeout(timeout).map(|n| reply.send(n)));
            thread::sleep(timeout);
            sender.send(round).unwrap();
        });
        assert_eq!(replies.recv_timeout(HANG), Ok(round));
    }
    drop(sender);
    join(patient);
}

#[test]
fn a_send_that_races_a_close_is_either_returned_or_delivered() {
    for round in 0..100 {
        let (sender, receiver) = if round % 2 == 0 { unbounded() } else { tiny() };
        thread::scope(|scope| {
            let sender = &sender;
            let send = |id| (0..).find_map(|n| sender.send((id, n)).err()).unwrap();
            let senders = [0, 1].map(|id| scope.spawn(move || send(id)));
            let mut seen: Vec<(usize, usize)> = receiver.iter().take(round).collect();
            let rival = scope.spawn(|| sender.close());
            let was_first = receiver.close();
            assert_eq!(sender.send((9, 9)), Err(SendError((9, 9))));
            seen.extend(receiver.try_iter());
            assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
            assert_ne!(was_first, rival.join().unwrap());
            for SendError((id, refused)) in senders.map(|sender| sender.join().unwrap()) {
                assert!(seen.iter().filter(|seen| seen.0 == id).map(|seen| seen.1).eq(0..refused));
            }
        });
    }
}

#[test]
fn a_message_sent_just_before_the_last_sender_drops_is_received() {
    for round in 0..1000 {
        let (sender, receiver) = unbounded();
        thread::spawn(move || sender.send(round));
        assert_eq!(receiver.recv_timeout(HANG), Ok(round));
        assert_eq!(receiver.recv_timeout(HANG), Err(RecvTimeoutError::Disconnected));
    }
}

#[test]
fn the_last_receiver_drops_queued_reply_channels() {
    let (sender, receiver) = unbounded::<Sender<u8>>();
    let (reply, answer) = unbounded();
    sender.send(reply).unwrap();
    drop(receiver.clone());
    assert_eq!(answer.try_recv(), Err(TryRecvError::Empty));
    drop(receiver);
    assert_eq!(answer.try_recv(), Err(TryRecvError::Disconnected));
    assert!(sender.is_empty());
}

#[test]
fn no_message_outlives_the_last_receiver_when_sends_race_its_drop() {
    for _ in 0..200 {
        let (sender, receiver) = tiny();
        let (token, start) = (Arc::new(()), Barrier::new(2));
        thread::scope(|scope| {
            scope.spawn(|| {
                start.wait();
                while sender.send(token.clone()).is_ok() {}
            });
            start.wait();
            drop(receiver);
        });
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[test]
fn the_last_receiver_drops_every_message_though_destructors_panic() {
    for is_unwinding in [false, true] {
        let (sender, receiver) = tiny();
        let drops = Arc::new(AtomicUsize::new(0));
        (0..20).for_each(|n| sender.send(Bomb(drops.clone(), n % 7 == 3)).unwrap());
        let outcome = catch_unwind(AssertUnwindSafe(move || {
            let _receiver = receiver;
            assert!(!is_unwinding, "the owner panics");
        }));
        let expected = if is_unwinding { "the owner panics" } else { "a destructor panics" };
        assert_eq!(outcome.unwrap_err().downcast_ref(), Some(&expected));
        assert_eq!(drops.load(SeqCst), 20);
    }
}

#[test]
fn a_discarded_message_may_use_its_own_channel() {
    struct Echo(Sender<Option<Echo>>, Arc<AtomicUsize>);
    impl Drop for Echo {
        fn drop(&mut self) {
            self.1.fetch_add(usize::from(self.0.send(None).is_err()), SeqCst);
        }
    }
    let (sender, receiver) = unbounded();
    let refusals = Arc::new(AtomicUsize::new(0));
    (0..3).for_each(|_| sender.send(Some(Echo(sender.clone(), refusals.clone()))).unwrap());
    drop((sender, receiver));
    assert_eq!((refusals.load(SeqCst), Arc::strong_count(&refusals)), (3, 1));
}

#[test]
fn a_thread_local_destructor_can_send_and_block() {
    struct Farewell(Sender<u8>, Receiver<u8>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.send(self.1.recv().unwrap() + 1).unwrap();
        }
    }
    thread_local!(static FAREWELL: RefCell<Option<Farewell>> = const { RefCell::new(None) });
    let ((ask, asked), (answer, answered)) = (unbounded(), unbounded());
    asleep(move || {
        FAREWELL.set(Some(Farewell(answer.clone(), asked)));
        answer.send(0).unwrap();
    });
    ask.send(1).unwrap();
    assert_eq!(answered.iter().collect::<Vec<_>>(), [0, 2]);
}

#[test]
fn jobs_that_come_one_by_one_reach_every_idle_worker() {
    const WORKERS: usize = 200;
    let ((jobs, waiting), (done, reports)) = (unbounded::<()>(), unbounded());
    thread::scope(|scope| {
        for (id, waiting) in vec![waiting; WORKERS].into_iter().enumerate() {
            let done = &done;
            scope.spawn(move || waiting.iter().for_each(|()| done.send(id).unwrap()));
        }
        let mut served = std::collections::BTreeSet::new();
        // A worker that has just finished may take the next job before it sleeps.
        for _ in 0..100 * WORKERS {
            thread::sleep(Duration::from_micros(200));
            jobs.send(()).unwrap();
            served.insert(reports.recv().unwrap());
            if served.len() == WORKERS {
                break;
            }
        }
        jobs.close();
        assert_eq!(served.len(), WORKERS);
    });
}

/// The hook puts itself off until the standard library has dropped the thread's handle.
#[test]
#[cfg(target_os = "linux")]
fn a_thread_can_wait_in_the_last_of_its_exit_hooks() {
    use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

    static KEY: AtomicU32 = AtomicU32::new(0);
    static TIMEOUTS: AtomicU32 = AtomicU32::new(0);
    extern "C" fn hook(rounds_left: *mut libc::c_void) {
        if rounds_left.addr() > 1 {
            // SAFETY: the key exists, and its value is never dereferenced.
            unsafe {
                libc::pthread_setspecific(KEY.load(SeqCst), rounds_left.wrapping_byte_sub(1))
            };
            return;
        }
        for (_sender, receiver) in [unbounded::<u8>(), wcq_unbounded::channel::bounded(0)] {
            let is_timeout =
                receiver.recv_timeout(Duration::from_millis(20)).is_err_and(|why| why.is_timeout());
            TIMEOUTS.fetch_add(is_timeout.into(), SeqCst);
        }
    }
    // SAFETY: as above.
    let arrange = || unsafe {
        assert_eq!(libc::pthread_key_create(KEY.as_ptr(), Some(hook)), 0);
        libc::pthread_setspecific(KEY.load(SeqCst), std::ptr::without_provenance(3));
    };
    thread::spawn(arrange).join().unwrap();
    assert_eq!(TIMEOUTS.load(SeqCst), 2);
}
