//! Scripted schedules around the change of form.

use std::cell::Cell;

use wcq_sync::raw::Outermost;
use wcq_tests::sim::{self, Choice, InOrder, Rng, Shared, Site, Threads, View};
use wcq_unbounded::{Queue, raw};

fn fill_and_drain(queue: &Queue<u64>, values: u64) {
    (0..values).for_each(|value| queue.push(value));
    assert!((0..values).all(|value| queue.pop() == Some(value)));
}

type Handler = fn(&Queue<u64>);

/// A pop has read the word of one engine. Its thread's handler then leases a record of the next.
#[test]
fn a_lease_that_a_handler_takes_does_not_let_a_pop_pass_the_small_form() {
    // How many values the handler finds, and what it does.
    let handlers: [(u64, Handler); 2] = [
        (11, |queue| queue.push(111)),
        (13, |queue| assert!(queue.try_reserve(usize::MAX).is_err())),
    ];
    let mut overtaken = 0;
    for (steps, (values, handler)) in
        (0..8).flat_map(|steps| handlers.map(|handler| (steps, handler)))
    {
        sim::simulate(|| {
            let (queue, popped) = (Shared::new(Queue::new()), Cell::new(None));
            let has_shrunk = Cell::new(false);
            fill_and_drain(&queue, 12);
            let mut threads = Threads::new();
            threads.on_interrupt(|_| handler(&queue));
            let consumer = threads.spawn(|| popped.set(queue.pop()));
            (0..steps).for_each(|_| threads.step(consumer));
            let producer = threads.spawn(|| {
                queue.shrink_to_fit();
                has_shrunk.set(!raw::is_large(&queue));
                (100..100 + values).for_each(|value| queue.push(value));
            });
            threads.run_until(producer, |_| false);
            overtaken += u32::from(steps >= 2 && has_shrunk.get());
            let mut signal = Some(Choice::Interrupt(consumer));
            threads.run(&mut |_: &View| signal.take().unwrap_or(Choice::Run(consumer)));
            assert!(matches!(popped.get(), None | Some(100)), "after {steps}: {popped:?}");
        });
    }
    assert!(overtaken > 0);
}

/// The consumer's lease is still on the first engine, whose ring it last saw empty.
#[test]
fn a_consumer_that_idles_through_changes_of_form_sees_the_next_engines_values() {
    for changes in 1..=3 {
        sim::simulate(|| {
            let (queue, is_idle) = (Shared::new(Queue::new()), Cell::new(false));
            let mut threads = Threads::new();
            let consumer = threads.spawn(|| {
                fill_and_drain(&queue, 40);
                assert!((0..3).all(|_| queue.pop().is_none()));
                is_idle.set(true);
                assert_eq!(queue.pop(), Some(11));
            });
            threads.run_until(consumer, |_| is_idle.get());
            let producer = threads.spawn(|| {
                for change in 1..=changes {
                    queue.shrink_to_fit();
                    assert!(!raw::is_large(&queue));
                    (0..12).for_each(|value| queue.push(value));
                    let pops = if change < changes { 12 } else { 11 };
                    assert!((0..pops).all(|value| queue.pop() == Some(value)));
                }
            });
            threads.run_until(producer, |_| false);
            threads.run_until(consumer, |_| false);
        });
    }
}

/// A second try at going back would clear the flag by which the push has warned the first.
#[test]
fn a_push_survives_a_shrink_on_each_side_of_it() {
    sim::simulate(|| {
        let queue = Shared::new(Queue::new());
        fill_and_drain(&queue, 40);
        let mut threads = Threads::new();
        let first = threads.spawn(|| queue.shrink_to_fit());
        assert!(threads.run_until(first, |thread| thread.is_at(Site::GoBack)));
        for later in [threads.spawn(|| queue.push(7)), threads.spawn(|| queue.shrink_to_fit())] {
            threads.run_until(later, |_| false);
        }
        threads.run_until(first, |_| false);
        assert_eq!(queue.pop(), Some(7));
    });
}

#[test]
fn threads_that_exit_together_leave_a_drained_queue_small() {
    sim::for_each_seed(2000, |rng: &mut Rng| {
        sim::simulate(|| {
            let (queue, drained) = (Shared::new(Queue::new()), Cell::new(0));
            let mut threads = Threads::new();
            for id in 0..rng.usize(2..=3) {
                threads.spawn(|| {
                    fill_and_drain(&queue, 40);
                    drained.update(|count| count + 1);
                    sim::step();
                });
                threads.run_until(id, |_| drained.get() > id);
            }
            threads.run(&mut sim::Bursts::new(rng.fork(), 10));
            assert!(!raw::is_large(&queue));
        });
    });
}

#[test]
fn a_push_that_outlasts_the_pop_of_its_value_takes_the_queue_back() {
    let mut outlasted = 0;
    for steps in 0..60 {
        sim::simulate(|| {
            let queue = Shared::new(Queue::new());
            let mut threads = Threads::new();
            threads.spawn(|| (0..12).for_each(|value| queue.push(value)));
            threads.run(&mut InOrder);
            let producer = threads.spawn(|| queue.push(12));
            (0..steps).for_each(|_| threads.step(producer));
            let consumer = threads.spawn(|| while queue.pop().is_some() {});
            threads.run_until(consumer, |_| false);
            let was_large = raw::is_large(&queue);
            threads.run(&mut InOrder);
            if let 0 = queue.len() {
                assert!(!raw::is_large(&queue), "after {steps}");
                outlasted += u32::from(was_large);
            }
        });
    }
    assert!(outlasted > 0);
}

#[test]
fn a_spill_that_gets_no_memory_leaves_the_queue_small() {
    sim::simulate(|| {
        let queue = Shared::new(Queue::new());
        (0..11).for_each(|value| queue.push(value));
        sim::with_allocations(0, || {
            assert_eq!((queue.try_push(11), queue.pop()), (Err(11), Some(0)));
            assert_eq!(queue.try_push(11), Ok(()));
        });
    });
}

/// Nested pushes ignore the word's heat while a guest may be making an engine.
#[test]
fn a_pop_that_nested_calls_outrun_stops_them() {
    sim::simulate(|| {
        let queue = Shared::new(Queue::new());
        (0..11).for_each(|value| queue.push(value));
        let mut threads = Threads::new();
        let spiller = threads.spawn(|| queue.push(11));
        // It stalls as soon as it is a guest.
        threads.run_to(spiller, Site::Admit);
        threads.step(spiller);
        let (victim, mut losses) = (threads.spawn(|| assert!(queue.pop().is_some())), 0);
        let _outer = Outermost::begin();
        while threads.run_until(victim, |thread| thread.is_at(Site::Remove)) {
            queue.push(0);
            queue.pop();
            threads.step(victim);
            losses += 1;
            assert!(losses < 100);
        }
        assert!(sim::times_reached("form: a starved pop spilled") > 0);
        threads.run(&mut InOrder);
    });
}
