//! `select!`, `Select` and the timers.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::panic::catch_unwind;
use std::thread;
use std::time::{Duration, Instant};

use futures_lite::StreamExt;
use futures_lite::future::block_on;
use wcq_tests::watch::HANG;
use wcq_unbounded::channel::{
    self as ours, RecvError, Select, after, at, bounded, never, select, select_biased, tick,
    unbounded,
};

const BRIEF: Duration = Duration::from_millis(5);

/// Every form of arm, and what an arm's body may do.
macro_rules! program {
    ($module:ident) => {{
        use $module::{Receiver, Select, after, bounded, never, select, select_biased, unbounded};
        let mut log = Vec::new();
        let ((sender, mut receiver), (full, _kept)) = (unbounded::<String>(), bounded::<u8>(0));
        let absent: Option<&Receiver<u8>> = None;
        log.push(select! { default => "nothing to wait for".to_owned() });
        log.push(select! {
            recv(absent.unwrap_or(&never())) -> _ => unreachable!(),
            send(&full, unreachable!("the message was evaluated"),) -> _ => unreachable!(),
            recv(receiver,) -> message => { message.unwrap() }
            default() => "empty".to_owned(),
        });
        log.push(select! {
            default(BRIEF,) => { "late".to_owned() }
            recv(&&receiver) -> message => message.unwrap()
        });
        let owned = "sent".to_owned();
        select! { send(sender, owned) -> sent => { drop(sender); log.push(format!("{sent:?}")) } }
        loop {
            select_biased! {
                recv(receiver) -> message => match message {
                    Ok(message) => log.push(message),
                    Err(_) => receiver = never(),
                },
                recv(after(BRIEF)) -> _ => break,
            }
        }
        let ((closed, _), mut list) = (bounded::<u8>(1), Select::new());
        let indices = [list.recv(&receiver), list.send(&full), list.send(&closed)];
        log.push(format!("{list:?} {indices:?} {:?} {}", list.clone().try_ready(), list.ready()));
        let selected = list.select();
        log.push(format!("{selected:?} {}", selected.index()));
        log.push(format!("{:?}", selected.send(&closed, 1)));
        list.remove(2);
        let (none, late) =
            (list.try_select().unwrap_err(), list.select_timeout(BRIEF).unwrap_err());
        log.push(format!(
            "{none} {none:?} {late} {late:?} {:?} {:?}",
            list.try_ready(),
            list.ready_timeout(BRIEF)
        ));
        for timer in [
            never(),
            after(Duration::ZERO),
            after(Duration::MAX),
            $module::tick(Duration::from_secs(999)),
        ] {
            log.push(format!(
                "{:?}",
                (timer.len(), timer.is_empty(), timer.is_full(), timer.capacity())
            ));
            log.push(format!(
                "{:?}",
                [timer.try_recv().is_ok(), timer.recv_timeout(BRIEF).is_ok()]
            ));
        }
        log
    }};
}

#[test]
#[allow(
    unreachable_code,
    clippy::diverging_sub_expression,
    reason = "a message that must not be evaluated"
)]
fn a_selecting_program_sees_the_same() {
    assert_eq!(program!(ours), program!(crossbeam_channel));
}

#[test]
fn ready_arms_are_equally_likely_whatever_lies_between_them() {
    let ((first, _kept), (_open, idle), (second, _also_kept)) =
        (unbounded(), unbounded::<()>(), unbounded());
    let mut counts = [0; 2];
    for _ in 0..10_000 {
        select! {
            send(first, ()) -> _ => counts[0] += 1,
            send(second, ()) -> _ => counts[1] += 1,
            recv(idle) -> _ => unreachable!(),
            recv(idle) -> _ => unreachable!(),
        }
    }
    // That is twenty standard deviations.
    assert!(counts.iter().all(|count| (4000..6000).contains(count)), "{counts:?}");
    assert!(
        (0..100).all(
            |_| select_biased! { send(first, ()) -> _ => true, send(second, ()) -> _ => false }
        )
    );
}

#[test]
fn selecting_senders_and_receivers_pass_each_message_once() {
    for capacities in [[0, 0], [0, 1], [1, 1], [20, 2]] {
        let [(to_left, left), (to_right, right)] = capacities.map(bounded::<[u64; 9]>);
        let send = |n| {
            select! {
                send(to_left, [n; 9]) -> sent => sent.unwrap(),
                send(to_right, [n; 9]) -> sent => sent.unwrap(),
            }
        };
        let receive = |_| {
            select! {
                recv(left) -> message => message.unwrap()[8],
                recv(right) -> message => message.unwrap()[8],
            }
        };
        let total: u64 = thread::scope(|scope| {
            (0..3).for_each(|_| _ = scope.spawn(|| (1..=2000).for_each(send)));
            let sums = [(); 3].map(|()| scope.spawn(|| (0..2000).map(receive).sum::<u64>()));
            sums.map(|thread| thread.join().unwrap()).iter().sum()
        });
        assert_eq!(total, 3 * 1000 * 2001);
    }
}

#[test]
fn a_new_threads_first_selection_is_random_too() {
    let (sender, _receiver) = unbounded();
    let select = || select! { send(sender, ()) -> _ => true, send(sender, ()) -> _ => false };
    let firsts =
        (0..200).filter(|_| thread::scope(|scope| scope.spawn(select).join().unwrap())).count();
    assert!((20..180).contains(&firsts), "{firsts}");
}

#[test]
fn a_message_may_borrow_what_holds_the_ends() {
    struct Source(ours::Sender<u8>, ours::Receiver<u8>, u8);
    impl Source {
        fn next(&mut self) -> u8 {
            self.2 += 1;
            self.2
        }
    }
    let (sender, receiver) = bounded(1);
    let mut source = Source(sender, never(), 6);
    select! {
        send(source.0, source.next()) -> sent => sent.unwrap(),
        recv(source.1) -> _ => unreachable!(),
    }
    assert_eq!(receiver.try_recv(), Ok(7));
}

#[test]
fn a_selection_does_not_meet_itself() {
    let (sender, receiver) = bounded(0);
    let has_met = select! {
        send(sender, 1) -> _ => true,
        recv(receiver) -> _ => true,
        default(BRIEF) => false,
    };
    assert!(!has_met);
}

#[test]
fn ready_sees_a_waiting_thread_or_task_on_a_channel_of_zero_capacity() {
    for is_task in [false, true] {
        let (sender, receiver) = bounded(0);
        thread::scope(|scope| {
            scope.spawn(|| {
                thread::sleep(BRIEF);
                if is_task { block_on(sender.send_async(7)) } else { sender.send(7) }.unwrap();
            });
            let mut list = Select::new();
            let index = list.recv(&receiver);
            assert_eq!((list.ready(), receiver.try_recv()), (index, Ok(7)));
        });
    }
}

#[test]
fn a_send_whose_message_panics_gives_its_room_or_its_receiver_back() {
    for capacity in [0, 1] {
        let (sender, receiver) = bounded::<u8>(capacity);
        let receiving = thread::spawn(move || receiver.recv());
        let message = || -> u8 { panic!("no message") };
        assert!(catch_unwind(|| select! { send(sender, message()) -> _ => () }).is_err());
        sender.send(7).unwrap();
        assert_eq!(receiving.join().unwrap(), Ok(7));
    }
}

#[test]
fn misuse_panics() {
    let ((sender, receiver), (_open, other)) = (unbounded::<u8>(), unbounded::<String>());
    let selected = || {
        sender.send(1).unwrap();
        let mut list = Select::new();
        list.recv(&receiver);
        list.select()
    };
    assert!(catch_unwind(|| selected().recv(&other)).is_err());
    assert!(catch_unwind(|| selected().recv(&never::<String>())).is_err());
    assert!(catch_unwind(|| selected().send(&sender, 1)).is_err());
    assert!(catch_unwind(|| drop(selected())).is_err());
    assert!(catch_unwind(|| Select::new().ready()).is_err());
    assert!(catch_unwind(|| Select::new().remove(0)).is_err());
    assert_eq!(selected().recv(&receiver.clone()), Ok(1));
}

#[test]
fn a_timer_fires_once_for_all_its_clones_and_never_early() {
    let due = Instant::now() + BRIEF;
    let timer = at(due);
    let outcomes = thread::scope(|scope| {
        let wait =
            || timer.clone().recv_deadline(due + 10 * BRIEF).map(|at| (at, Instant::now() >= due));
        [(); 3].map(|()| scope.spawn(wait)).map(|thread| thread.join().unwrap())
    });
    assert!(outcomes.iter().flatten().eq([&(due, true)]));
}

#[test]
fn ticks_that_are_missed_do_not_pile_up() {
    let ticks = tick(BRIEF);
    thread::sleep(10 * BRIEF);
    let late = Instant::now();
    assert!(ticks.recv().unwrap() < late);
    assert!(ticks.recv().unwrap() >= late + BRIEF);
}

#[test]
fn a_selection_or_a_task_that_is_woken_late_does_not_delay_the_next_tick() {
    let (start, period) = (Instant::now(), Duration::from_micros(100));
    let ways: [fn(&ours::Receiver<Instant>) -> _; 2] = [
        |ticks| select! { recv(ticks) -> due => due, recv(never()) -> due => due },
        |ticks| block_on(ticks.recv_async()),
    ];
    for wait in ways {
        let is_made_up = |ticks| {
            let first = wait(&ticks).unwrap();
            first.elapsed() > period / 4 && wait(&ticks) == Ok(first + period)
        };
        while !is_made_up(tick(period)) {
            assert!(start.elapsed() < HANG, "the ticks drift");
        }
    }
}

#[test]
fn an_end_that_a_later_arm_drops_is_closed() {
    let (sender, receiver) = unbounded::<String>();
    let mut held = vec![receiver];
    let outcome = select! {
        recv(held[0]) -> message => message,
        default({ held = Vec::new(); HANG }) => unreachable!(),
    };
    assert_eq!((outcome, held.len()), (Err(RecvError), 0));
    assert!(sender.send(String::new()).is_err());
}

#[test]
fn a_selection_of_any_form_may_await_in_a_future_that_is_send() {
    let (sender, receiver) = bounded(1);
    let future = async move {
        let mut seen = Vec::new();
        for _ in 0..2 {
            select! {
                send(sender, 1) -> _ => seen.push(async { 0 }.await),
                recv(receiver) -> message => seen.push(async { message.unwrap() }.await),
                default(async { HANG }.await) => unreachable!(),
            }
        }
        seen
    };
    assert_eq!(thread::spawn(|| block_on(future)).join().unwrap(), [0, 1]);
}

#[test]
fn messages_of_any_size_and_alignment_pass_through_selections() {
    #[derive(Clone, Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned<T>(T);

    fn pass<T: Clone + std::fmt::Debug + PartialEq + Send + Sync>(message: T) {
        for capacity in [0, 1] {
            let (sender, receiver) = bounded(capacity);
            thread::scope(|scope| {
                scope.spawn(|| {
                    sender.send(message.clone()).unwrap();
                    select! { send(sender, message.clone()) -> sent => sent.unwrap() }
                    block_on(sender.send_async(message.clone())).unwrap();
                });
                assert_eq!(select! { recv(receiver) -> got => got }.unwrap(), message);
                assert_eq!(block_on(receiver.recv_async()).unwrap(), message);
                assert_eq!(receiver.recv().unwrap(), message);
            });
            drop(receiver);
            assert_eq!(sender.send(message.clone()).unwrap_err().0, message);
        }
    }
    pass(());
    pass(Aligned(()));
    pass(Aligned(String::from("aligned")));
    pass([1, 2, 3, 4].map(Box::new));
    pass([1, 2, 3, 4, 5].map(Box::new));
}

#[test]
fn tasks_can_wait_for_timers() {
    let start = Instant::now();
    let (far, near) = (after(Duration::from_secs(9999)), after(BRIEF));
    let first = block_on(futures_lite::future::or(far.recv_async(), near.recv_async()));
    assert!(first.unwrap() <= Instant::now() && start.elapsed() >= BRIEF);
    assert_eq!(block_on(tick(BRIEF).into_stream().take(3).count()), 3);
    let closer = far.clone();
    thread::spawn(move || closer.close());
    assert_eq!(block_on(far.recv_async()), Err(RecvError));
}

/// This is checked by compiling.
const _: () = {
    const fn shareable<T: Send + Sync + Unpin>() {}
    shareable::<Select<'_>>();
    shareable::<ours::SendFuture<'_, std::marker::PhantomPinned>>();
    static _IDLE: ours::Receiver<u8> = never();
};

#[test]
fn a_selected_send_holds_its_room_until_it_completes() {
    let (sender, receiver) = wcq_unbounded::channel::bounded(2);
    sender.send(0).unwrap();
    let mut selection = wcq_unbounded::channel::Select::new();
    selection.send(&sender);
    let selected = selection.select();
    assert!(sender.is_full() && sender.try_send(9).unwrap_err().is_full());
    selected.send(&sender, 1).unwrap();
    assert!(receiver.try_iter().eq(0..2));
}
