//! The list alone, over rings whose every call is one step.

#![cfg(wcq_sim)]

mod mock;
mod run;

use std::cell::Cell;

use wcq_tests::history::Event;
use wcq_tests::sim::{self, InOrder, Mix, Rng, Site, ThreadState, Threads, one_of};
use wcq_turnlist::raw::Patience;

use self::run::{Op, Run};

const BY_TURNS: Patience = Patience { link: 0, turn: 0 };

fn check(rng: &mut Rng, lists: usize, threads: usize, calls: u32) {
    sim::simulate(|| {
        let patience = Patience { link: one_of(rng, [0, 1, 2]), turn: one_of(rng, [0, 0, 1, 2]) };
        let mut runs = vec![Run::new(patience, one_of(rng, [0, 1, 1, 2, 3]))];
        (1..lists).for_each(|_| runs.push(runs[0].sibling()));
        let (pushes, pops) = one_of(rng, [(6, 6), (9, 3), (3, 9)]);
        let replaces = one_of(rng, [0, 0, pops / 3, pops]);
        let usual = [(Op::Push, pushes), (Op::Pop, pops - replaces), (Op::Replace, replaces)];
        let mix = Mix::new(rng, &usual, &[Op::PushWithNoMemory, Op::Close]);
        for run in &runs {
            (0..one_of(rng, [0, 0, 2, 5, 9])).for_each(|_| run.make(Op::Push));
        }
        sim::race(rng, threads, calls, |_, rng| runs[rng.usize(..lists)].make(mix.draw(rng)));
        runs.into_iter().for_each(Run::finish);
    });
}

#[test]
fn the_list_is_linearizable_and_every_rare_branch_runs() {
    sim::for_each_seed(90_000, |rng| {
        let threads = rng.usize(2..=4);
        check(rng, 1, threads, 4);
    });
    sim::assert_marks_reached(&["turnlist/src"], &[]);
}

#[test]
fn lists_that_share_records_are_each_linearizable() {
    sim::for_each_seed(20_000, |rng| {
        let threads = rng.usize(2..=4);
        check(rng, 2, threads, 10);
    });
}

#[test]
fn long_runs_keep_to_the_round_bounds() {
    sim::for_each_seed(12_000, |rng| {
        let threads = rng.usize(2..=4);
        check(rng, 1, threads, 50);
    });
}

#[test]
fn the_list_serves_up_to_64_threads() {
    sim::for_each_seed(300, |rng| {
        let threads = one_of(rng, [6, 8, 16, 64]);
        check(rng, 1, threads, 4);
    });
}

/// Runs a script on a list, and checks the history.
fn scripted(patience: Patience, capacity: usize, script: impl FnOnce(&Run)) {
    sim::simulate(|| {
        let run = Run::new(patience, capacity);
        script(&run);
        run.finish();
    });
}

#[test]
fn producers_that_fail_together_still_fill_their_rings() {
    const THREADS: usize = 8;
    const VALUES: usize = 100;
    sim::for_each_seed(50, |rng| {
        scripted(Patience::DEFAULT, mock::MOST, |run| {
            let mut threads = Threads::new();
            for _ in 0..THREADS {
                threads.spawn(|| (0..VALUES).for_each(|_| run.make(Op::Push)));
            }
            threads.run(&mut sim::Bursts::new(rng.fork(), 1));
            let (nodes, full) = (sim::memory().live_blocks, THREADS * VALUES / (mock::MOST + 1));
            assert!(nodes <= 2 * full + 2 * THREADS + 3, "{nodes} nodes");
        });
    });
}

#[test]
fn a_push_makes_two_tries_at_most_on_rings_that_have_had_pops() {
    const ASKED: &str = "list: a push asked for a turn";
    scripted(Patience::DEFAULT, 0, |run| {
        let (mut threads, mut tries) = (Threads::new(), 0);
        run.make(Op::Pop);
        let push = threads.spawn(|| run.make(Op::Push));
        // Each time that the push is about to link its node, another is linked and Head moves to it.
        let links = |thread: &ThreadState| thread.is_at(Site::Link);
        while threads.run_until(push, links) && sim::times_reached(ASKED) == 0 {
            [Op::Push, Op::Pop, Op::Pop].into_iter().for_each(|op| run.make(op));
            tries += 1;
            threads.step(push);
        }
        assert_eq!(tries, 2);
        threads.run(&mut InOrder);
    });
}

/// While the push stalls, its ring gets a successor, which is freed. The push's node may then get
/// that successor's address.
#[test]
fn a_push_that_stalls_while_nodes_come_and_go_is_not_lost() {
    use Op::{Pop, Push, Replace};
    let others: [&[Op]; 3] = [&[Push, Push, Pop, Pop], &[Push, Push, Push, Pop, Pop], &[Replace]];
    for (others, steps) in others.into_iter().flat_map(|ops| (0..40).map(move |at| (ops, at))) {
        scripted(Patience::DEFAULT, 0, |run| {
            let mut threads = Threads::new();
            run.make(Op::Pop);
            let push = threads.spawn(|| run.make(Op::Push));
            threads.run_until(push, |thread| thread.steps == steps);
            others.iter().for_each(|op| run.make(*op));
            threads.run(&mut InOrder);
        });
    }
}

/// A member of two lists goes from a turn on one to a turn on the other, while a call scans the
/// members of one of them. Each stalls twice.
#[test]
fn a_list_serves_no_request_that_a_member_makes_on_another() {
    sim::for_each_seed(20_000, |rng| {
        sim::simulate(|| {
            let here = Run::new(BY_TURNS, 0);
            let there = here.sibling();
            let (op, route) = (one_of(rng, [Op::Push, Op::Pop]), [&here, &there]);
            let (first, calls_made) = (rng.usize(..2), Cell::new(0));
            (0..4).for_each(|_| route.iter().for_each(|run| run.make(Op::Push)));
            let mut threads = Threads::new();
            let mover = threads.spawn(|| {
                for run in route.iter().cycle().skip(first).take(4) {
                    run.make(op);
                    calls_made.update(|calls| calls + 1);
                }
            });
            assert!(threads.run_until(mover, |_| calls_made.get() == 2));
            // The scan then comes to the mover first.
            here.make(op);
            (0..rng.u32(..8)).for_each(|_| threads.step(mover));
            let scanner = threads.spawn(|| here.make(op));
            (0..rng.u32(..40)).for_each(|_| threads.step(scanner));
            if rng.u32(..4) > 0 {
                threads.run_until(mover, |_| calls_made.get() == 3);
            }
            (0..rng.u32(..8)).for_each(|_| threads.step(mover));
            threads.run_until(scanner, |_| false);
            threads.run(&mut InOrder);
            drop(threads);
            [here, there].into_iter().for_each(Run::finish);
        });
    });
}

/// Fails unless a pop ends, though these calls are made before each of its steps.
fn assert_a_pop_outlasts(attack: &[Op]) {
    for turn in [0, 2] {
        scripted(Patience { link: 2, turn }, 0, |run| {
            let mut threads = Threads::new();
            let pop = threads.spawn(|| run.make(Op::Pop));
            for _ in 0..100 {
                attack.iter().for_each(|op| run.make(*op));
                threads.step(pop);
            }
            assert!(!threads.view(|view| view.is_runnable(pop)), "the pop is still running");
        });
    }
}

#[test]
fn a_turn_outlasts_pops_that_keep_taking_last_entries() {
    assert_a_pop_outlasts(&[Op::Push, Op::Pop]);
    assert!(sim::times_reached("list: a pop was served a last entry") > 0, "serving never ran");
}

#[test]
fn a_turn_outlasts_pops_that_keep_replacing_the_ring() {
    assert_a_pop_outlasts(&[Op::Replace]);
    assert!(sim::times_reached("list: replaced an empty ring") > 0, "replacing never ran");
}

#[test]
fn turns_go_on_in_order_across_a_node_with_no_last_entry() {
    scripted(BY_TURNS, 0, |run| {
        let has_popped = Cell::new(false);
        let mut threads = Threads::new();
        run.make(Op::Push);
        let earlier = threads.spawn(|| {
            assert_eq!(run.outcome(Op::Pop), Event::Popped(0));
            has_popped.set(true);
            assert_eq!(run.outcome(Op::Pop), Event::Empty, "it was served twice in a row");
        });
        assert!(threads.run_until(earlier, |_| has_popped.get()));
        [Op::Replace, Op::Push].into_iter().for_each(|op| run.make(op));
        let later = threads.spawn(|| assert!(matches!(run.outcome(Op::Pop), Event::Popped(_))));
        for thread in [earlier, later] {
            threads.run_to(thread, Site::OpenTurn);
            threads.step(thread);
        }
        threads.run(&mut InOrder);
    });
    assert_eq!(sim::times_reached("list: replaced an empty ring"), 1);
}

/// A replacement stalls. Values are pushed to either side of the new node, and pops open turns.
#[test]
fn a_node_with_no_last_entry_changes_no_values_place() {
    sim::for_each_seed(15_000, |rng| {
        let patience = Patience { link: one_of(rng, [0, 2, 2]), turn: one_of(rng, [0, 0, 1]) };
        scripted(patience, rng.usize(..3), |run| {
            let mix = Mix::new(rng, &[(Op::Push, 2), (Op::Pop, 3)], &[Op::Replace, Op::Close]);
            let call = |_, rng: &mut Rng| run.make(mix.draw(rng));
            let mut threads = Threads::new();
            let replacer = threads.spawn(|| run.make(Op::Replace));
            threads.run_to(replacer, Site::Link);
            for _ in 0..2 {
                (0..rng.u32(..3)).for_each(|_| run.make(Op::Push));
                (0..rng.u32(..5)).for_each(|_| threads.step(replacer));
                let pop = threads.spawn(|| run.make(Op::Pop));
                (0..rng.u32(..16)).for_each(|_| threads.step(pop));
            }
            sim::race_with(threads, rng, 1, 3, &call);
        });
    });
}
