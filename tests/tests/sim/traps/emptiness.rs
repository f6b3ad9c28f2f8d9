//! `is_empty` at the end of a ring, where the values may lie in several places.

use wcq_hazard::raw::Outermost;
use wcq_tests::sim::{self, InOrder, Site, Threads};
use wcq_unbounded::Queue;
use wcq_unbounded::raw::Tuning;

use crate::{TINY, at_each_step, drain, push_all, queue, stall};

/// Leaves the ring at Head used up, and one value as its last entry.
fn use_up_a_ring(queue: &Queue<u32>) {
    push_all(queue, 0..3);
    assert_eq!([queue.pop(), queue.pop()], [Some(0), Some(1)]);
}

#[test]
fn is_empty_sees_a_last_entry_until_a_pop_has_it_and_what_is_pushed_after_that() {
    // With no patience for links, a thread's first push is the last entry of a ring that stays empty.
    for link in [0, 2] {
        sim::simulate(|| {
            let mut tuning = TINY;
            tuning.list.link = link;
            let (queue, mut threads) = (queue(tuning), Threads::new());
            let push = |value| {
                sim::respawn_thread();
                queue.push(value);
            };
            (0..3).for_each(push);
            assert_eq!([queue.pop(), queue.pop()], [Some(0), Some(1)]);
            let pop = threads.spawn(|| assert_eq!(queue.pop(), Some(2)));
            threads.run_to(pop, Site::Propose);
            assert!(!queue.is_empty());
            threads.step(pop);
            assert!(queue.is_empty(), "the pop has taken effect, though Head has not moved");
            push(3);
            assert!(!queue.is_empty());
            threads.run(&mut InOrder);
        });
    }
}

#[test]
fn is_empty_is_exact_at_each_step_of_the_replacement_of_a_ring() {
    at_each_step(|steps| {
        let queue = queue(Tuning { first_slots: 8, max_slots: 8, ..TINY });
        queue.push(0);
        // A nested pop leaves the large ring in place.
        assert_eq!(Outermost::begin().and_then(|_outer| queue.pop()), Some(0));
        let look = || {
            assert!(queue.is_empty());
            queue.push(1);
            assert!(!queue.is_empty());
        };
        let mut popped = Vec::new();
        let has_stalled = stall(steps, || popped.extend(queue.pop()), look);
        assert_eq!([popped, drain(&queue)].concat(), [1]);
        has_stalled
    });
    assert!(sim::times_reached("queue: looked past a ring that is used up") > 0, "it never ran");
}

#[test]
fn is_empty_sees_a_value_that_keeps_moving_to_later_segments() {
    for rounds in 1..4 {
        at_each_step(|steps| {
            sim::set_reuse(sim::Reuse::Never);
            let queue = queue(TINY);
            use_up_a_ring(&queue);
            let move_on = || {
                for _ in 0..rounds {
                    push_all(&queue, 0..3);
                    (0..3).for_each(|_| assert!(queue.pop().is_some()));
                }
            };
            stall(steps, || assert!(!queue.is_empty()), move_on)
        });
    }
}

/// A stalled pop has the last entry and keeps Head back. The next ring is emptied only after
/// `is_empty` has seen that it has no successor.
#[test]
fn is_empty_does_not_answer_by_a_ring_that_pops_have_come_to() {
    at_each_step(|steps| {
        let (queue, mut threads) = (queue(TINY), Threads::new());
        use_up_a_ring(&queue);
        queue.push(3);
        let pop = threads.spawn(|| assert_eq!(queue.pop(), Some(2)));
        threads.run_to(pop, Site::Propose);
        threads.step(pop);
        let observer = threads.spawn(|| assert!(!queue.is_empty()));
        let has_stalled = threads.run_until(observer, |thread| thread.steps == steps);
        push_all(&queue, 4..6);
        assert_eq!([queue.pop(), queue.pop()], [Some(3), Some(4)]);
        threads.run_until(observer, |_| false);
        threads.run(&mut InOrder);
        has_stalled
    });
}
