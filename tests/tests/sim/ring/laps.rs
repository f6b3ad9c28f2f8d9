//! Calls that stall at an entry while others come round to it, or pass it by.

use wcq_ring::raw::Tuning;
use wcq_tests::history::Event;
use wcq_tests::sim::{self, InOrder, Mix, Rng, Site, ThreadState, Threads, one_of};

use crate::scripted;
use crate::subject::{EXTRAS, Op, Subject, Way};

/// Chance seldom gets a pop lapped, and hardly ever a helper's insertion outdated. So each run
/// starts with a script that goes part of the way or all of it, and is random from there.
fn check_from_a_lapped_pop(rng: &mut Rng) {
    let (stages, capacity) = (rng.u32(..8), one_of(rng, [2, 2, 3, 4]));
    let mut tuning = sim::ring_tuning(rng);
    // With none, every push keeps its slot, and the ring lasts one lap.
    tuning.patience = if stages >= 3 { 1 } else { tuning.patience.max(1) };
    let subject = Subject::new(capacity, &tuning);
    let helps = one_of(rng, [0, 2]);
    let mix = Mix::new(rng, &[(Op::Push, 6), (Op::Pop, 4), (Op::Help, helps)], &EXTRAS);
    let call = |_, rng: &mut Rng| subject.call(mix.draw(rng), rng);
    let writes_entry = |thread: &ThreadState| subject.is_written_by(thread);

    let mut threads = Threads::new();
    subject.make(Op::Push);
    let lapped = threads.spawn(|| subject.make(Op::Pop));
    assert!(threads.run_until(lapped, writes_entry));
    subject.pass(subject.ring.lap() - 1 - u32::from(stages >= 3));
    if stages >= 3 {
        // One thread finds the entry occupied, and a helper then finds it vacant.
        let owner = subject.spawn_slow_push(&mut threads);
        let gives_up = Some("ring: a slow push needs another ticket");
        assert!(threads.run_until(owner, |thread| thread.mark == gives_up));
        threads.run_until(lapped, |_| false);
        let helper = threads.spawn(|| subject.make(Op::Help));
        assert!(threads.run_until(helper, writes_entry));
        if stages >= 5 {
            threads.step(owner);
        }
        if stages >= 7 {
            threads.step(helper);
        }
    }
    let others = rng.usize(2..=3);
    sim::race_with(threads, rng, others, 8, &call);
    subject.finish();
}

#[test]
fn a_lapped_pop_and_a_late_helper_do_no_harm_and_every_rare_branch_runs() {
    sim::for_each_seed(100_000, |rng| sim::simulate(|| check_from_a_lapped_pop(rng)));
    sim::assert_marks_reached(&["ring/src/ring"], &[]);
}

/// A pop's emptying of its entry waits in its store buffer, and its thread goes on to help a push on
/// that entry, which another pop is lapping. Each run follows that for some stages.
fn check_from_a_buffered_take(rng: &mut Rng) {
    let tuning = Tuning { patience: 1, goodwill: None, ..Tuning::DEFAULT };
    let subject = Subject::new(4, &tuning);
    let mix = Mix::new(rng, &[(Op::Push, 1), (Op::Pop, 1), (Op::Help, 1)], &[]);
    let call = |_, rng: &mut Rng| subject.call(mix.draw(rng), rng);

    sim::buffer_stores();
    let mut threads = Threads::new();
    subject.make(Op::Push);
    let taker = threads.spawn(|| [Op::Pop, Op::Help].into_iter().for_each(|op| subject.make(op)));
    threads.run_to(taker, Site::Take);
    subject.pass(subject.ring.lap() - 2);
    let owner = subject.spawn_slow_push(&mut threads);
    threads.run_to(owner, Site::DrawForRequest);
    assert!(threads.run_until(owner, |thread| subject.is_entry(thread.pending.unwrap())));
    subject.make(Op::Push);
    let lapper = threads.spawn(|| subject.make(Op::Pop));
    assert!(threads.run_until(lapper, |thread| thread.mark == Some("ring: a pop lapped another")));
    let stages = rng.u32(..4);
    if stages >= 1 {
        threads.step(taker);
        assert_eq!(threads.view(|view| view.threads[taker].buffered), 1);
    }
    if stages >= 2 {
        threads.run_to(taker, Site::Fill);
    }
    if stages >= 3 {
        threads.run_until(lapper, |thread| thread.is_at(Site::Enlist));
    }
    sim::race_with(threads, rng, 1, 2, &call);
    subject.finish();
}

#[test]
fn a_helper_does_not_act_on_a_store_that_only_it_can_see() {
    sim::for_each_seed(10_000, |rng| sim::simulate(|| check_from_a_buffered_take(rng)));
}

/// A push, the pop of its ticket and the pop of the lap before each stall at their entry, and then
/// go on in any order.
fn check_from_three_calls_at_one_entry(rng: &mut Rng) {
    let subject = Subject::new(4, &Tuning::DEFAULT);
    let call = |_, rng: &mut Rng| subject.call(Op::Pop, rng);
    let mut threads = Threads::new();
    subject.make(Op::Push);
    let lapped = threads.spawn(|| subject.make(Op::Pop));
    threads.run_to(lapped, Site::Take);
    subject.pass(subject.ring.lap() - 1);
    for op in [Op::Push, Op::Pop] {
        let mut rng = rng.fork();
        let subject = &subject;
        let thread = threads.spawn(move || subject.call(op, &mut rng));
        threads.run_to(thread, Site::Draw);
        threads.step(thread);
        // A pop draws only if more than one ticket is out.
        (op == Op::Push).then(|| subject.make(Op::Push));
    }
    sim::race_with(threads, rng, 0, 1, &call);
    subject.finish();
}

#[test]
fn a_push_does_not_fill_an_entry_that_its_pop_has_lapped() {
    sim::for_each_seed(10_000, |rng| sim::simulate(|| check_from_three_calls_at_one_entry(rng)));
    assert!(sim::times_reached("ring: a pop lapped another") > 0);
}

#[test]
fn a_push_does_not_fill_an_entry_that_was_lapped_before_it_began() {
    for way in [Way::Fast, Way::Patient, Way::Blind] {
        scripted(2, Tuning::DEFAULT, |subject| {
            let mut threads = Threads::new();
            subject.make(Op::Push);
            let lapped = threads.spawn(|| subject.make(Op::Pop));
            threads.run_to(lapped, Site::Take);
            subject.pass(subject.ring.lap() - 1);
            subject.make(Op::PopBlind);
            threads.run(&mut InOrder);
            assert!(matches!(subject.push(way), Event::Pushed(_)));
        });
    }
    assert_eq!(sim::times_reached("ring: a pop lapped another"), 3);
}

#[test]
fn a_pop_does_not_void_an_entry_on_which_a_request_may_still_end() {
    scripted(4, Tuning { goodwill: None, ..Tuning::DEFAULT }, |subject| {
        let mut threads = Threads::new();
        let owner = threads.spawn(|| subject.make(Op::PushSlow));
        threads.run_to(owner, Site::Fill);
        threads.step(owner);
        subject.make(Op::Push);
        let pop = threads.spawn(|| subject.make(Op::Pop));
        // It first voids the ticket that the push drew for its slot.
        threads.run_to(pop, Site::Void);
        threads.step(pop);
        assert!(threads.run_until(pop, |thread| subject.is_written_by(thread)));
        threads.run_to(owner, Site::Fill);
        threads.run_until(pop, |_| false);
        threads.run(&mut InOrder);
    });
}

#[test]
fn a_request_that_leaves_a_hole_spends_its_ring() {
    let tuning = Tuning { patience: 1, goodwill: None, ..Tuning::DEFAULT };
    scripted(4, tuning, |subject| {
        let mut threads = Threads::new();
        subject.make(Op::Push);
        let stalled = threads.spawn(|| subject.make(Op::Pop));
        threads.run_to(stalled, Site::Take);
        subject.pass(subject.ring.lap() - 3);
        let owner = subject.spawn_slow_push(&mut threads);
        // This value keeps Head behind the request's ticket, whose entry the stalled pop still has.
        assert!(matches!(subject.push(Way::Fast), Event::Pushed(_)));
        threads.run_until(owner, |_| false);
        threads.run(&mut InOrder);
        assert_eq!(subject.push(Way::Fast), Event::Nothing);
    });
    assert_eq!(sim::times_reached("ring: spent by a hole"), 1);
}

#[test]
fn is_empty_sees_a_value_that_keeps_moving_ahead_of_its_search() {
    for steps in 0..12 {
        scripted(8, Tuning::DEFAULT, |subject| {
            let mut threads = Threads::new();
            let hole = threads.spawn(|| subject.make(Op::Push));
            threads.run_to(hole, Site::Fill);
            subject.make(Op::Push);
            let searcher = threads.spawn(|| subject.make(Op::IsEmpty));
            threads.run_until(searcher, |thread| thread.steps == steps);
            subject.pass(1);
            threads.run_until(searcher, |_| false);
            threads.run(&mut InOrder);
        });
    }
}
