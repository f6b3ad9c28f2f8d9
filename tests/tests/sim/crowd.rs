//! The model of cache coherence, and what the queue does on its simulated cores.

#![cfg(wcq_sim)]

use std::cell::Cell;
use std::time::Duration;

use wcq_ring::raw as ring;
use wcq_sync::raw::atomic::{AtomicU64, Ordering::SeqCst};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Choice, Cores, Log, Machine, Rng, Shared, Site, Threads, View};
use wcq_unbounded::Queue;
use wcq_unbounded::raw::{self, Tuning};

const MACHINE: Machine = Machine {
    sockets: 1,
    near: Duration::from_nanos(30),
    far: Duration::from_nanos(90),
    migrates: true,
};

/// Runs `body` on each of so many cores. Returns the nanoseconds that the slowest took.
fn on_cores(machine: Machine, cores: usize, body: impl Fn(usize)) -> u128 {
    let (end, body, mut threads) = (&Cell::new(0), &body, Threads::new());
    for core in 0..cores {
        threads.spawn(move || {
            sim::step();
            body(core);
            end.set(end.get().max(sim::time().unwrap().as_nanos()));
        });
    }
    threads.run(&mut Cores::new(machine, cores, Rng::with_seed(0)));
    end.get()
}

/// How often each of these branches runs in `body`.
fn counts<const N: usize>(marks: [&str; N], body: impl FnOnce()) -> [u64; N] {
    let mut before = marks.map(sim::times_reached).into_iter();
    body();
    marks.map(|mark| sim::times_reached(mark) - before.next().unwrap())
}

#[test]
fn a_line_passes_between_writers_one_transfer_at_a_time() {
    #[derive(Default)]
    #[repr(align(64))]
    struct Line(AtomicU64);

    let nanos_a_draw = |sockets, lines: usize| {
        let all = Vec::from_iter((0..lines).map(|_| Line::default()));
        let draw = |core: usize| {
            for _ in 0..1000 {
                all[core % lines].0.fetch_add(1, SeqCst);
                sim::work(Duration::from_nanos(10));
            }
        };
        sim::simulate(|| on_cores(Machine { sockets, ..MACHINE }, 8, draw)) as f64 / 8000.0
    };
    let figures =
        [(1, 1), (1, 2), (1, 8), (8, 1)].map(|(sockets, lines)| nanos_a_draw(sockets, lines));
    for (figure, expected) in figures.into_iter().zip([30.0, 15.0, 1.45, 90.0]) {
        assert!((figure / expected - 1.0).abs() < 0.1, "{figures:?}");
    }
}

#[test]
fn a_look_before_a_draw_costs_a_transfer_unless_lines_migrate() {
    let transfers = [true, false].map(|migrates| {
        let (counter, before) = (AtomicU64::new(0), sim::transfers());
        let call = |core: u64| {
            sim::work(Duration::from_nanos(1000 + core));
            counter.load(SeqCst);
            counter.fetch_add(1, SeqCst);
        };
        let take_turns = |core| {
            sim::work(Duration::from_nanos(500 * core as u64));
            (0..100).for_each(|_| call(core as u64));
        };
        sim::simulate(|| on_cores(Machine { migrates, ..MACHINE }, 2, take_turns));
        (sim::transfers() - before + 50) / 200
    });
    assert_eq!(transfers, [1, 2]);
}

fn pairs(queue: &Queue<u64>, log: &Log, rounds: u32, between: Duration) {
    for _ in 0..rounds {
        let value = log.fresh();
        log.call(|| {
            queue.push(value);
            Event::Pushed(value)
        });
        sim::work(between);
        log.call(|| queue.pop().map_or(Event::Empty, Event::Popped));
    }
}

/// The bytes of a first segment, one of 64 slots, and the counts that contention has spread.
const AT_REST: usize = 1312 + 2 * 576;

const BLIND: [&str; 2] = ["ring: a blind push", "ring: a blind pop"];

#[test]
fn two_threads_pause_in_turn_and_make_no_crowd() {
    sim::simulate(|| {
        let (queue, log) = (Shared::new(Queue::new()), Log::default());
        let work = |_| pairs(&queue, &log, 30_000, Duration::ZERO);
        let [paused, blind] = counts(["pace: paused", BLIND[0]], || _ = on_cores(MACHINE, 2, work));
        assert!(paused > 0 && blind == 0, "{paused} pauses, {blind} blind pushes");
        log.check();
    });
}

#[test]
fn a_crowd_draws_blindly_and_changes_segments_without_turns() {
    sim::simulate(|| {
        let tuning = Tuning {
            ring: ring::Tuning { ticket_limit: 4096, ..ring::Tuning::DEFAULT },
            ..Tuning::DEFAULT
        };
        let (queue, log) = (Shared::new(raw::with_tuning(tuning)), Log::default());
        let marks =
            [BLIND[1], "list: a pop went on to the next ring", "list: a pop asked for a turn"];
        let work = |_| pairs(&queue, &log, 1000, Duration::ZERO);
        // While the census makes up its mind, rings can end in quick succession, and that takes turns.
        on_cores(MACHINE, 64, work);
        let [blind, went_on, turns] = counts(marks, || _ = on_cores(MACHINE, 64, work));
        assert!(
            blind > 48_000 && went_on > 100 && turns < went_on / 10,
            "{blind}, {went_on}, {turns}"
        );
        log.check();
    });
}

#[test]
fn threads_that_meet_leave_a_first_ring_that_is_remapped() {
    sim::simulate(|| {
        let queue = Shared::new(wcq_unbounded::Builder::new().cache_remap(true).build().unwrap());
        let log = Log::default();
        let work = |_| pairs(&queue, &log, 200, Duration::ZERO);
        let [left] = counts(["list: a pop took a last entry without a turn"], || {
            on_cores(MACHINE, 2, work);
        });
        assert_eq!(left, 1);
        log.check();
    });
}

#[test]
fn threads_that_come_to_a_busy_queue_do_not_go_on_borrowing() {
    let loans_for_a_thread = |threads| {
        sim::simulate(|| {
            let (queue, log) = (Shared::new(Queue::new()), Log::default());
            let work = |_| pairs(&queue, &log, 40, Duration::ZERO);
            counts(["records: borrowed"], || _ = on_cores(MACHINE, threads, work))[0]
                / threads as u64
        })
    };
    assert!(loans_for_a_thread(4) >= 63);
    assert!(loans_for_a_thread(64) < 4);
}

#[test]
fn two_threads_that_a_crowd_leaves_get_their_fast_paths_and_pauses_back() {
    sim::simulate(|| {
        let (queue, log) = (Shared::new(Queue::new()), Log::default());
        let work = |_| pairs(&queue, &log, 5000, Duration::from_nanos(100));
        let [blind, _] = counts(BLIND, || _ = on_cores(MACHINE, 6, work));
        assert!(blind > 15_000, "{blind}");
        sim::assert_marks_reached(&["unbounded/src/engine/crowd.rs"], &[]);
        let two = || _ = on_cores(MACHINE, 2, |_| pairs(&queue, &log, 5000, Duration::ZERO));
        two();
        let [pushes, pops, paused] = counts([BLIND[0], BLIND[1], "pace: paused"], two);
        assert!(pushes + pops == 0 && paused > 0, "{pushes}, {pops}, {paused}");
        log.check();
    });
}

#[test]
fn a_thread_that_only_polls_gives_back_the_ring_of_a_crowd_that_has_gone() {
    sim::simulate(|| {
        let (queue, log) = (Shared::new(Queue::new()), Log::default());
        on_cores(MACHINE, 32, |_| pairs(&queue, &log, 500, Duration::ZERO));
        assert!(sim::memory().live_bytes > 12 << 10);
        (0..2000).for_each(|_| assert_eq!(queue.pop(), None));
        assert!(sim::memory().live_bytes <= AT_REST, "{:?}", sim::memory());
    });
}

#[test]
fn a_thread_that_uses_two_queues_in_turn_finds_that_their_crowds_have_gone() {
    sim::simulate(|| {
        let queues = [(); 2].map(|()| (Shared::new(Queue::new()), Log::default()));
        let round = || queues.iter().for_each(|(queue, log)| pairs(queue, log, 1, Duration::ZERO));
        // Two threads spread the counts, and this one then takes a cell of each before the crowd can.
        Queue::<u64>::new().prepare_thread();
        for (queue, log) in &queues {
            on_cores(MACHINE, 2, |_| pairs(queue, log, 10_000, Duration::ZERO));
        }
        round();
        for (queue, log) in &queues {
            on_cores(MACHINE, 32, |_| pairs(queue, log, 500, Duration::ZERO));
        }
        let is_remapped = |(queue, log): &(Shared<_>, _)| {
            counts([BLIND[0]], || pairs(queue, log, 4, Duration::ZERO))[0] > 0
        };
        assert!(queues.iter().all(is_remapped));
        (0..2000).for_each(|_| round());
        assert!(!queues.iter().any(is_remapped));
    });
}

#[test]
fn a_thread_that_polls_several_queues_in_turn_gives_back_their_rings() {
    sim::simulate(|| {
        sim::set_step_cap(100_000_000);
        // With so many, it has turned to another before it comes back to any.
        let queues = [(); 70].map(|()| Shared::new(Queue::new()));
        for queue in &queues {
            let (log, before) = (Log::default(), sim::memory().live_bytes);
            on_cores(MACHINE, 16, |_| pairs(queue, &log, 300, Duration::from_nanos(200)));
            let kept = sim::memory().live_bytes - before;
            assert!(kept > 6 << 10, "the crowd left only {kept} bytes");
        }
        for _ in 0..2000 {
            queues.iter().for_each(|queue| assert_eq!(queue.pop(), None));
        }
        assert!(sim::memory().live_bytes <= queues.len() * AT_REST, "{:?}", sim::memory());
    });
}

#[test]
fn a_crowd_that_drains_an_outgrown_reserve_frees_nothing_afterwards() {
    sim::simulate(|| {
        sim::set_step_cap(u64::MAX);
        let reserved = Shared::new(Queue::new());
        reserved.reserve(64);
        let pairs = || {
            for value in 0..2000 {
                reserved.push(value);
                sim::work(Duration::from_nanos(100));
                reserved.pop();
            }
        };
        let overrun = |_| {
            pairs();
            (0..2500).for_each(|value| reserved.push(value));
            (0..2500).for_each(|_| _ = reserved.pop());
            pairs();
        };
        let marks = counts(["reserve: outgrown", BLIND[1]], || _ = on_cores(MACHINE, 8, overrun));
        assert!(!marks.contains(&0) && reserved.pop().is_none());
        // This thread's hazards become the last to hold a segment of another queue.
        let other = Shared::new(Queue::new());
        (0..20).for_each(|value| other.push(value));
        on_cores(MACHINE, 1, |_| {
            (0..200).for_each(|value| other.push(value));
            while other.pop().is_some() {}
        });
        let before = sim::memory().frees;
        reserved.push(0);
        assert_eq!((reserved.pop(), sim::memory().frees), (Some(0), before));
    });
}

/// With some of these counts, the crowd is noticed only on its last ring, which is not remapped.
#[test]
fn polls_give_back_the_ring_of_producers_that_have_gone() {
    for values in (6..120).step_by(3) {
        sim::simulate(|| {
            let queue = Shared::new(Queue::new());
            on_cores(MACHINE, 32, |_| (0..values).for_each(|value| queue.push(value)));
            while queue.pop().is_some() {}
            (0..2000).for_each(|_| assert_eq!(queue.pop(), None));
            assert!(sim::memory().live_bytes <= AT_REST, "{values}: {:?}", sim::memory());
        });
    }
}

#[test]
fn blind_calls_that_fail_do_not_run_the_counters_on() {
    for is_closed in [false, true] {
        sim::simulate(|| {
            let mut tuning = Tuning { borrowed_calls: 0, ..Tuning::DEFAULT };
            tuning.ring.cache_remap = true;
            let (queue, has_begun) = (Shared::new(raw::with_tuning(tuning)), Cell::new(false));
            let (mut threads, mut draws) = (Threads::new(), 0);
            threads.spawn(|| {
                (0..10).for_each(|value| queue.push(value));
                (0..10).for_each(|value| assert_eq!(queue.pop(), Some(value)));
                is_closed.then(|| raw::close(&queue));
                has_begun.set(true);
                (0..100).for_each(|_| assert_eq!(queue.pop(), None));
                (0..100 * u8::from(is_closed)).for_each(|_| assert!(raw::push(&queue, 0).is_err()));
            });
            threads.run(&mut |view: &View| {
                draws += u8::from(has_begun.get() && view.threads[0].is_at(Site::Draw));
                Choice::Run(0)
            });
            assert_eq!(draws, 1 + u8::from(is_closed));
        });
    }
}

#[test]
fn a_ring_that_a_crowd_left_behind_a_backlog_is_replaced_once_it_has_pops() {
    sim::simulate(|| {
        let queue = Shared::new(Queue::new());
        on_cores(MACHINE, 16, |_| (0..2000).for_each(|value| queue.push(value)));
        (0..5000).for_each(|value| queue.push(value));
        while queue.pop().is_some() {}
        let log = Log::default();
        let steps_a_pair =
            || sim::measure(|| pairs(&queue, &log, 1000, Duration::ZERO)).1.steps / 1000;
        steps_a_pair();
        let fresh = Shared::new(raw::with_tuning(Tuning { first_slots: 64, ..Tuning::DEFAULT }));
        pairs(&fresh, &log, 2000, Duration::ZERO);
        assert!(
            steps_a_pair()
                <= sim::measure(|| pairs(&fresh, &log, 1000, Duration::ZERO)).1.steps / 1000 + 1
        );
    });
}

#[test]
fn a_stream_of_batches_needs_few_draws() {
    const BATCHES: u64 = 300;
    sim::simulate(|| {
        let queue = Shared::new(Queue::new());
        let work = |core| {
            let mut values = Vec::with_capacity(64 * BATCHES as usize);
            match core {
                0 => (0..BATCHES).for_each(|_| queue.push_batch(0..64_u64)),
                _ => {
                    while values.len() < 64 * BATCHES as usize {
                        queue.pop_batch(&mut values, 64);
                    }
                }
            }
        };
        let [draws] = counts(["ring: a batch drew its tickets"], || _ = on_cores(MACHINE, 2, work));
        assert!((2 * BATCHES..3 * BATCHES).contains(&draws), "{draws}");
    });
}
