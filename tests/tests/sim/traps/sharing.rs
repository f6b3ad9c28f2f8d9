//! One record serves many queues, which come and go.

use std::cell::{Cell, RefCell};

use wcq_hazard::raw::{Freeing, Outermost};
use wcq_tests::sim::{self, Access, Choice, InOrder, Reuse, Shared, Site, Threads, View};
use wcq_unbounded::Queue;
use wcq_unbounded::raw::{self, Tuning};

use crate::{TINY, at_each_step, burst, drain, on_another_thread, push_all, queue, stall};

/// An empty queue that has left its first segment, which needs no hazard.
fn seasoned() -> Shared<Box<Queue<u32>>> {
    let queue = queue(TINY);
    burst(&queue, 3);
    queue
}

/// Leaves both hazards of the running thread on the queue's one segment.
fn stand_on(queue: &Queue<u32>) {
    push_all(queue, 0..2);
    assert_eq!(drain(queue), [0, 1]);
}

/// The thread's hazards named a dropped queue's segment, whose address a new queue then gets.
#[test]
fn a_hazard_left_on_a_dropped_queue_does_not_pass_for_one_on_the_next() {
    for is_push in [false, true] {
        at_each_step(|steps| {
            let (old, new) = (RefCell::new(Some(seasoned())), queue(TINY));
            let popped = RefCell::new(Vec::new());
            let mut threads = Threads::new();
            threads.spawn(|| {
                stand_on(old.borrow().as_ref().unwrap());
                sim::step();
                if is_push { new.push(9) } else { popped.borrow_mut().extend(new.pop()) }
            });
            assert!(threads.run_until(0, |_| old.try_borrow_mut().is_ok()));
            drop(old.take());
            burst(&new, 3);
            push_all(&new, 0..2);
            assert_eq!(new.pop(), Some(0));
            sim::set_reuse(Reuse::Never);
            let before = threads.view(|view| view.threads[0].steps);
            let has_stalled = threads.run_until(0, |thread| thread.steps == before + steps);
            push_all(&new, 2..9);
            let mut seen = drain(&new);
            threads.run(&mut InOrder);
            seen.extend(popped.take().into_iter().chain(drain(&new)));
            seen.sort_unstable();
            assert_eq!(seen, Vec::from_iter(1..9 + u32::from(is_push)));
            has_stalled
        });
    }
}

#[test]
fn a_thread_that_comes_from_another_queue_is_protected_on_the_fast_path() {
    for make in [seasoned, || queue(TINY)] {
        at_each_step(|steps| {
            sim::set_reuse(Reuse::Never);
            let (first, second) = (seasoned(), make());
            second.push(0);
            let visit = || {
                sim::unobserved(|| stand_on(&first));
                second.pop();
            };
            stall(steps, visit, || {
                push_all(&second, 1..9);
                assert!(drain(&second).ends_with(&[7, 8]));
            })
        });
    }
}

#[test]
fn a_pop_that_follows_a_push_to_another_queue_is_protected_by_the_pushs_hazard() {
    at_each_step(|steps| {
        sim::set_reuse(Reuse::Never);
        let (first, second) = (seasoned(), seasoned());
        let visit = || {
            sim::unobserved(|| (stand_on(&first), second.push(0)));
            second.pop();
        };
        stall(steps, visit, || {
            push_all(&second, 1..9);
            assert!(drain(&second).ends_with(&[7, 8]));
        })
    });
    sim::simulate(|| {
        let (first, second) = (seasoned(), seasoned());
        let is_done = Cell::new(false);
        let (mut threads, mut swaps) = (Threads::new(), 0);
        threads.spawn(|| {
            sim::unobserved(|| (stand_on(&first), second.push(0)));
            assert_eq!(second.pop(), Some(0));
            is_done.set(true);
        });
        threads.run(&mut |view: &View| {
            swaps += u8::from(!is_done.get() && view.threads[0].is_at(Site::Protect));
            Choice::Run(0)
        });
        assert_eq!(swaps, 0);
    });
}

#[test]
fn a_thread_that_goes_on_calling_lets_go_of_a_retired_segment() {
    sim::simulate(|| {
        let queue = seasoned();
        stand_on(&queue);
        let before = sim::memory().live_blocks;
        on_another_thread(|| burst(&queue, 3));
        assert_eq!(sim::memory().live_blocks, before + 1);
        stand_on(&queue);
        assert_eq!(sim::memory().live_blocks, before);
    });
}

#[test]
fn a_thread_brings_its_share_of_a_reserve_in_its_first_call_even_on_the_first_segment() {
    sim::simulate(|| {
        let (_other, reserved) = (seasoned(), queue(TINY));
        on_another_thread(|| {
            reserved.push(0);
            reserved.reserve(8);
            // Its record stays a member, as that of a thread which lives on.
            std::mem::forget(Outermost::begin());
        });
        assert_eq!(reserved.pop(), Some(0));
        let before = sim::memory().allocations;
        (0..4).for_each(|_| burst(&reserved, 8));
        assert_eq!(sim::memory().allocations, before);
    });
}

/// Leaves the running thread's hazards as all that keeps a segment of a queue that is gone.
fn pin_a_segment() {
    let other = seasoned();
    stand_on(&other);
    on_another_thread(move || burst(&other, 8));
}

#[test]
fn a_call_on_a_reserved_queue_leaves_another_queues_segment_to_a_later_call() {
    sim::simulate(|| {
        let (reserved, plain) = (queue(TINY), seasoned());
        reserved.reserve(8);
        plain.push(0);
        pin_a_segment();
        let before = sim::memory();
        burst(&reserved, 8);
        assert_eq!(sim::memory(), before);
        assert_eq!(sim::times_reached("records: put off a free"), 1);
        assert_eq!(plain.pop(), Some(0));
        assert_eq!(sim::memory().frees, before.frees + 1);
    });
}

#[test]
fn a_reserve_that_was_outgrown_frees_nothing_once_it_has_drained() {
    sim::simulate(|| {
        let reserved = queue(TINY);
        reserved.reserve(4);
        burst(&reserved, 300);
        pin_a_segment();
        let before = sim::memory();
        reserved.push(0);
        assert_eq!((reserved.pop(), sim::memory()), (Some(0), before));
    });
    assert!(sim::times_reached("reserve: outgrown") > 0, "outgrowing never ran");
}

#[test]
fn a_thread_that_prepares_within_the_backlog_frees_nothing_afterwards() {
    sim::simulate(|| {
        let reserved = queue(TINY);
        reserved.reserve(4);
        reserved.push(0);
        reserved.prepare_thread();
        pin_a_segment();
        let before = sim::memory();
        reserved.push(1);
        assert_eq!((reserved.pop(), sim::memory()), (Some(0), before));
    });
}

/// Each burst ends with a link, so the producer makes no call between outgrowing and the drain.
#[test]
fn overruns_of_a_prepared_queue_leave_no_growing_trash() {
    sim::simulate(|| {
        let prepared = queue(TINY);
        prepared.prepare_thread();
        let bytes_after = |bursts| {
            for _ in 0..bursts {
                push_all(&prepared, 0..3);
                on_another_thread(|| assert_eq!(drain(&prepared).len(), 3));
            }
            sim::memory().live_bytes
        };
        assert_eq!(bytes_after(10), bytes_after(100));
    });
    assert!(sim::times_reached("records: put off a free") >= 100);
}

#[test]
fn a_push_replaces_its_spare_though_a_pop_has_drained_the_queue() {
    at_each_step(|steps| {
        let prepared = queue(TINY);
        prepared.prepare_thread();
        push_all(&prepared, 0..2);
        let overruns = || sim::times_reached("reserve: outgrown");
        let before = (overruns(), sim::memory().allocations);
        let has_stalled = stall(steps, || prepared.push(2), || drop(drain(&prepared)));
        assert_eq!(overruns() > before.0, sim::memory().allocations > before.1);
        has_stalled
    });
}

#[test]
fn a_queues_owner_frees_the_trash_of_its_members() {
    type Owned = Shared<Box<Queue<u32>>>;
    let ends: [fn(Owned) -> Option<Owned>; 3] = [
        |queue| (queue.prepare_thread(), Some(queue)).1,
        |queue| (queue.shrink_to_fit(), Some(queue)).1,
        |_| None,
    ];
    for end in ends {
        sim::simulate(|| {
            let (reserved, mut kept) = (queue(TINY), None);
            reserved.reserve(4);
            pin_a_segment();
            stand_on(&reserved);
            on_another_thread(|| kept = end(reserved));
            let before = sim::memory().frees;
            Outermost::begin().unwrap().kept().unwrap().dispose(None, Freeing::Allowed);
            assert_eq!(sim::memory().frees, before, "the trash was still there");
        });
    }
    assert_eq!(sim::times_reached("records: put off a free"), 3);
}

#[test]
fn a_reserves_segment_goes_home_from_a_call_on_another_queue() {
    sim::simulate(|| {
        let (reserved, plain) = (queue(TINY), seasoned());
        reserved.reserve(4);
        stand_on(&plain);
        on_another_thread(|| burst(&reserved, 4));
        burst(&reserved, 4);
        let before = sim::memory();
        for _ in 0..100 {
            on_another_thread(|| burst(&reserved, 4));
            stand_on(&plain);
            burst(&reserved, 4);
        }
        assert_eq!(sim::memory(), before);
    });
}

#[test]
fn a_reserves_segment_that_outlives_its_queue_is_freed_by_whoever_pins_it() {
    sim::simulate(|| {
        let reserved = queue(TINY);
        reserved.reserve(4);
        stand_on(&reserved);
        on_another_thread(move || burst(&reserved, 4));
        assert_eq!(sim::memory().live_blocks, 1);
        sim::exit_thread();
        assert_eq!(sim::memory().live_blocks, 0);
    });
}

#[test]
fn a_queues_drop_frees_what_its_own_thread_still_pinned() {
    sim::simulate(|| {
        let queue = seasoned();
        stand_on(&queue);
        on_another_thread(|| burst(&queue, 8));
        drop(queue);
        assert_eq!(sim::memory().live_blocks, 0);
    });
}

#[test]
fn a_nested_call_on_a_prepared_thread_keeps_out_of_the_allocator() {
    sim::simulate(|| {
        let queue = queue(TINY);
        queue.reserve(8);
        let (before, _outer) = (sim::memory(), Outermost::begin());
        (0..20).for_each(|_| burst(&queue, 8));
        assert_eq!(sim::memory(), before);
        assert!(sim::times_reached("records: borrowed a standby") > 0, "it never ran");
    });
}

/// It may have come from the allocator, whose push would then need a segment.
#[test]
fn a_nested_pop_replaces_no_ring() {
    sim::simulate(|| {
        let queue = queue(Tuning { max_slots: 8, ..TINY });
        push_all(&queue, 0..12);
        let (before, outer) = (sim::memory().allocations, Outermost::begin());
        assert_eq!((drain(&queue).len(), sim::memory().allocations), (12, before));
        drop(outer);
        assert_eq!((queue.pop(), sim::memory().allocations), (None, before + 1));
    });
}

#[test]
fn members_that_have_exited_slow_a_queue_only_until_its_next_segment() {
    let steps_after = |visitors| {
        sim::simulate(|| {
            let (queue, mut threads) = (queue(TINY), Threads::new());
            burst(&queue, 8);
            for visitor in 0..visitors {
                threads.spawn(|| assert_eq!(queue.pop(), None));
                threads.run_to(visitor, Site::Protect);
            }
            threads.run(&mut InOrder);
            burst(&queue, 8);
            sim::measure(|| burst(&queue, 8)).1.steps
        })
    };
    assert_eq!(steps_after(50), steps_after(0));
}

#[test]
fn the_two_thousandth_thread_adds_one_small_block_to_a_queue() {
    let bytes_with = |below| {
        sim::simulate(|| {
            sim::occupy_records(below);
            drop(seasoned());
            let (before, queue) = (sim::memory().live_bytes, seasoned());
            stand_on(&queue);
            sim::memory().live_bytes - before
        })
    };
    let more = bytes_with(2000) - bytes_with(5);
    assert!((1..=24).contains(&more), "{more} more bytes");
}

/// A request's value lies in the slot of a ticket that the push drew earlier.
#[test]
fn a_drop_finds_the_values_that_helpers_put_in() {
    thread_local!(static DROPPED: RefCell<Vec<u32>> = RefCell::default());
    struct Noted(u32);

    impl Drop for Noted {
        fn drop(&mut self) {
            DROPPED.with_borrow_mut(|dropped| dropped.push(self.0));
        }
    }

    sim::simulate(|| {
        let mut tuning = Tuning { first_slots: 8, max_slots: 8, ..TINY };
        tuning.ring.patience = 0;
        let queue = raw::with_tuning(tuning);
        (0..9).for_each(|number| queue.push(Noted(number)));
    });
    assert_eq!(DROPPED.take(), Vec::from_iter(0..9));
}

#[test]
fn a_push_that_loses_the_race_for_the_first_segment_pushes_to_the_winners() {
    sim::simulate(|| {
        let (queue, mut threads) = (queue(TINY), Threads::new());
        threads.spawn(|| queue.push(1));
        threads.run_until(0, |thread| thread.pending.unwrap().access == Access::CompareExchange);
        queue.push(0);
        threads.run(&mut InOrder);
        assert_eq!((queue.len(), drain(&queue)), (2, vec![0, 1]));
    });
    assert_eq!(sim::times_reached("queue: lost the race for the first segment"), 1);
}
