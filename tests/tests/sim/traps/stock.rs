//! The blocks of a reserve, as they are lent, returned, added to and given up.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use wcq_hazard::raw::{Header, Outermost};
use wcq_tests::sim::{self, Access, InOrder, Mix, Reuse, Rng, ThreadState, Threads, one_of};
use wcq_unbounded::raw::Tuning;

use crate::{TINY, burst, drain, on_another_thread, push_all, queue};

const OUTGROWN: &str = "reserve: outgrown";

fn is_in_the_stock(thread: &ThreadState) -> bool {
    thread.pending.unwrap().location.file().ends_with("stock.rs")
}

#[derive(Clone, Copy)]
enum Op {
    Burst,
    Reserve,
    Prepare,
    Shrink,
}

/// Calls stall inside the stock, while others use it, end it and make it again.
fn check_from_stalls_in_the_stock(rng: &mut Rng) {
    sim::set_reuse(one_of(rng, [Reuse::Eager, Reuse::Never]));
    let (queue, popped) = (queue(TINY), Cell::new(0));
    let (pushed, mut threads) = (Cell::new(0), Threads::new());
    let make = |op| match op {
        Op::Burst => {
            push_all(&queue, 0..3);
            pushed.update(|sum| sum + 3);
            let sum: u32 = (0..3).filter_map(|_| queue.pop()).sum();
            popped.update(|popped| popped + sum);
        }
        Op::Reserve => queue.reserve(1),
        Op::Prepare => queue.prepare_thread(),
        Op::Shrink => queue.shrink_to_fit(),
    };
    let usual = [(Op::Burst, 4), (Op::Shrink, 2), (Op::Reserve, 1), (Op::Prepare, 1)];
    let mix = Mix::new(rng, &usual, &[]);
    make(one_of(rng, [Op::Reserve, Op::Reserve, Op::Prepare]));
    for stalled in 0..2 {
        let op = mix.draw(rng);
        threads.spawn(move || make(op));
        // A new member first adds its share.
        let is_lending = rng.bool();
        threads.run_until(stalled, |thread| {
            is_in_the_stock(thread) && (!is_lending || queue.len() >= 2)
        });
        (0..rng.u32(..12)).for_each(|_| threads.step(stalled));
        (0..rng.u32(..3)).for_each(|_| make(mix.draw(rng)));
    }
    threads.run(&mut sim::Schedule::new(rng.fork(), 2, 0));
    assert_eq!(popped.get() + drain(&queue).iter().sum::<u32>(), pushed.get());
}

#[test]
fn a_reserve_may_end_or_grow_at_any_step_of_its_use() {
    sim::for_each_seed(8000, |rng| sim::simulate(|| check_from_stalls_in_the_stock(rng)));
    sim::assert_marks_reached(&["unbounded/src/engine/stock.rs"], &[]);
}

#[test]
fn a_reserve_that_is_raised_lends_none_of_its_smaller_blocks() {
    sim::simulate(|| {
        let queue = queue(Tuning { max_slots: 64, ..TINY });
        queue.reserve(2);
        queue.reserve(512);
        let before = sim::memory();
        push_all(&queue, 0..4);
        // The first segment is small. The second takes a ring's worth with no call on the list.
        let lone_push = sim::measure(|| queue.push(4)).1.steps;
        assert_eq!(sim::measure(|| push_all(&queue, 5..60)).1.steps, 55 * lone_push);
        (0..10).for_each(|_| burst(&queue, 450));
        assert_eq!(sim::memory(), before);
    });
}

#[test]
fn a_reserve_lends_no_block_that_is_still_in_use() {
    sim::simulate(|| {
        let queue = queue(TINY);
        queue.reserve(4);
        push_all(&queue, 0..300);
        assert_eq!(drain(&queue), Vec::from_iter(0..300));
    });
    assert!(sim::times_reached(OUTGROWN) > 0, "outgrowing never ran");
}

/// Before a push takes any block, another thread goes through segments until it has that one.
#[test]
fn a_search_of_the_stock_outlasts_calls_that_take_each_block_before_it() {
    sim::simulate(|| {
        let (queue, mut threads, mut beaten) = (queue(TINY), Threads::new(), 0);
        queue.reserve(8);
        push_all(&queue, 0..2);
        let push = threads.spawn(|| queue.push(2));
        assert!(threads.run_until(push, |thread| thread.is_at(sim::Site::Protect)));
        let swaps = |thread: &ThreadState| {
            is_in_the_stock(thread) && thread.pending.unwrap().access == Access::CompareExchange
        };
        while threads.run_until(push, swaps) {
            assert_eq!(sim::times_reached(OUTGROWN), 0, "the search failed");
            let shelf = threads.view(|view| view.threads[push].pending.unwrap().address);
            // SAFETY: the push is about to swap this shelf, and no other real thread is running.
            let block = unsafe { *ptr::with_exposed_provenance::<*mut Header>(shelf) };
            let record = Outermost::begin().unwrap().kept().unwrap().record();
            let is_taken = || record.tail.names(NonNull::new(block).unwrap());
            for _ in (0..100).take_while(|_| block.is_aligned() && !is_taken()) {
                burst(&queue, 3);
                queue.push(0);
                assert_eq!(queue.pop(), Some(0));
            }
            beaten += u32::from(is_taken());
            threads.step(push);
        }
        threads.run(&mut InOrder);
        assert!(beaten >= 2, "the attack never ran");
        assert_eq!(sim::times_reached(OUTGROWN), 0);
    });
}

/// Each round leaves a segment of an overrun in the trash of a record that its call only borrowed.
#[test]
fn the_trash_of_a_borrowed_record_does_not_grow_with_each_overrun() {
    let as_a_handler = |call: &dyn Fn()| {
        on_another_thread(|| {
            let _interrupted = Outermost::begin();
            call();
        })
    };
    sim::simulate(|| {
        let reserved = queue(TINY);
        reserved.reserve(4);
        let blocks_after = |rounds| {
            for _ in 0..rounds {
                burst(&reserved, 300);
                push_all(&reserved, 0..4);
                as_a_handler(&|| assert_eq!(reserved.pop(), Some(0)));
                // This takes the thread's own hazards off the reserved queue.
                burst(&queue(TINY), 3);
                as_a_handler(&|| assert_eq!(drain(&reserved).len(), 3));
            }
            sim::memory().live_blocks
        };
        assert_eq!(blocks_after(10), blocks_after(30));
    });
}

#[test]
fn a_push_to_a_queue_that_once_had_a_reserve_does_not_empty_the_trash() {
    let [never, once] = [false, true].map(|had_a_reserve| {
        sim::simulate(|| {
            let (plain, reserved) = (queue(TINY), queue(TINY));
            if had_a_reserve {
                plain.reserve(4);
                plain.shrink_to_fit();
            }
            burst(&plain, 3);
            // Segments from before a reserve drain into the trash.
            push_all(&reserved, 0..3000);
            reserved.reserve(4);
            drain(&reserved);
            let frees_of_a_push = |value| {
                let before = sim::memory().frees;
                plain.push(value);
                sim::memory().frees - before
            };
            (0..4).map(frees_of_a_push).max()
        })
    });
    assert_eq!(once, never);
}
