//! The bounded queue under random schedules and settings, with its counters next to the wrap.

#![cfg(wcq_sim)]

mod idioms;
mod line;
mod progress;

use wcq_ring::raw::bounded_with_tuning;
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Log, Mix, Rng, Shared, one_of};

#[derive(Clone, Copy)]
enum Op {
    Push,
    Pop,
    ForcePush,
    Len,
    IsEmpty,
    IsFull,
    Prepare,
    Respawn,
}

/// Checks what can be checked of a history without a search, and returns it.
fn run(rng: &mut Rng, threads: usize, calls: u32) -> Log {
    sim::simulate(|| {
        let capacity = one_of(rng, [1, 1, 1, 2, 2, 3, 4, 5, 7]);
        let lap = rng.u64(..5).wrapping_neg();
        let queue = Shared::new(bounded_with_tuning(capacity, lap, &sim::ring_tuning(rng)));
        let log = Log::bounded(capacity);
        let pop = || queue.pop().map_or(Event::Empty, Event::Popped);
        let call = |op| {
            let value = log.fresh();
            match op {
                Op::Push => drop(log.call(|| match queue.push(value) {
                    Ok(()) => Event::Pushed(value),
                    Err(returned) => {
                        assert_eq!(returned, value);
                        Event::Full
                    }
                })),
                Op::Pop => drop(log.call(pop)),
                Op::ForcePush => log.batch(|| match queue.force_push(value) {
                    None => vec![Event::Pushed(value)],
                    Some(oldest) => vec![Event::Full, Event::Popped(oldest), Event::Pushed(value)],
                }),
                Op::Len => log.len(|| queue.len()),
                Op::IsEmpty => drop(log.call(|| Event::IsEmpty(queue.is_empty()))),
                Op::IsFull => {
                    log.call(|| if queue.is_full() { Event::Full } else { Event::NotFull });
                }
                Op::Prepare => queue.prepare_thread(),
                Op::Respawn => sim::respawn_thread(),
            }
        };
        let extras = [Op::ForcePush, Op::Len, Op::IsEmpty, Op::IsFull, Op::Prepare, Op::Respawn];
        let mix = Mix::new(rng, &[(Op::Push, 5), (Op::Pop, 4)], &extras);
        (0..one_of(rng, [0, 1, capacity])).for_each(|_| call(Op::Push));
        sim::race(rng, threads, calls, |thread, rng| match mix.draw(rng) {
            Op::Respawn if thread.is_none() => {}
            op => call(op),
        });
        [Op::Len, Op::IsEmpty, Op::IsFull].into_iter().for_each(call);
        log.drain(pop);
        // No slot has been lost or doubled.
        (0..=capacity).for_each(|_| call(Op::Push));
        log.drain(pop);
        log.check();
        log
    })
}

#[test]
fn every_call_on_cells_takes_effect_at_one_instant_and_every_rare_branch_runs() {
    sim::for_each_seed(150_000, |rng| {
        let threads = rng.usize(2..=4);
        run(rng, threads, 7).check_exactly();
    });
    let cells = |file| format!("ring/src/bounded/cells/{file}.rs");
    sim::assert_marks_reached(&[&cells("board"), &cells("hands"), &cells("help")], &[]);
}

#[test]
fn a_bounded_queue_serves_up_to_64_threads() {
    sim::for_each_seed(1500, |rng| {
        let threads = one_of(rng, [6, 8, 16, 32, 64]);
        run(rng, threads, 4);
    });
}
