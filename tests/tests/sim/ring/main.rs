//! The ring alone: one or two rings of indices that share their records.

#![cfg(wcq_sim)]

mod subject;

use std::cell::Cell;

use wcq_ring::raw::{Endless, Index, Mortal, Popped, Role, Span, Tag, Try, Tuning};
use wcq_sync::raw::{Peers, RecordId};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, Access, Callers, Mix, Rng, Shared, Site, ThreadState, Threads, one_of};

use self::subject::{EXTRAS, Me, Op, Record, Subject};

/// Enough calls for each thread to go round a small ring on its own.
const LONG: u32 = 30;

fn check<S: Span>(rng: &mut Rng, rings: usize, threads: usize, calls: u32) {
    sim::simulate(|| {
        let mut tuning = sim::ring_tuning(rng);
        if S::ENDS && rng.u32(..8) == 0 {
            tuning.ticket_limit = rng.u32(1..12);
        }
        let capacity =
            if calls < LONG { one_of(rng, [1, 1, 2, 2, 3, 4]) } else { one_of(rng, [2, 2, 4]) };
        let start = if S::ENDS { 0 } else { (1 << one_of(rng, [48, 49])) - rng.u64(1..20) };
        let ring = |role| Subject::<S>::new(capacity, start, Tag::new(0, role), &tuning);
        let rings: Vec<_> = [Role::Queued, Role::Free].into_iter().take(rings).map(ring).collect();
        let records = Shared::new(Callers::<Record>::new());
        let extras = if calls < LONG || rng.u32(..4) == 0 { &EXTRAS[..] } else { &[] };
        let helps = one_of(rng, [0, 2, 8]);
        let mix = Mix::new(rng, &[(Op::Push, 5), (Op::Pop, 4), (Op::Help, helps)], extras);
        let enter = || records.enter();
        sim::race(rng, threads, calls, |_, rng| {
            rings[rng.usize(..rings.len())].call(mix.draw(rng), enter().caller(), rng);
        });
        rings.iter().for_each(|subject| subject.finish(enter().caller()));
    });
}

#[test]
fn a_ring_that_ends_is_linearizable() {
    sim::for_each_seed(300_000, |rng| {
        let threads = rng.usize(2..=5);
        check::<Mortal>(rng, 1, threads, 6);
    });
}

#[test]
fn long_runs_that_lap_stalled_calls_are_linearizable() {
    sim::for_each_seed(30_000, |rng| {
        let threads = rng.usize(3..=5);
        check::<Mortal>(rng, 1, threads, LONG);
    });
}

/// Chance seldom gets a pop lapped, and hardly ever a helper's insertion outdated. So each run
/// starts with a script that goes part of the way or all of it, and is random from there.
fn check_from_a_lapped_pop<S: Span>(rng: &mut Rng, start: u64) {
    let (stages, capacity) = (rng.u32(..8), one_of(rng, [2, 2, 3, 4]));
    let tuning = sim::ring_tuning(rng);
    let subject = Subject::<S>::new(capacity, start, Tag::new(0, Role::Queued), &tuning);
    let records = Shared::new(Callers::<Record>::new());
    let enter = || records.enter();
    let make = |op| subject.call(op, enter().caller(), &mut Rng::with_seed(start));
    let helps = one_of(rng, [0, 2]);
    let mix = Mix::new(rng, &[(Op::Push, 6), (Op::Pop, 4), (Op::Help, helps)], &EXTRAS);
    let call = |_, rng: &mut Rng| subject.call(mix.draw(rng), enter().caller(), rng);
    let writes_entry = |thread: &ThreadState| subject.is_written_by(thread);

    let mut threads = Threads::new();
    make(Op::Push);
    let lapped = threads.spawn(|| make(Op::Pop));
    assert!(threads.run_until(lapped, writes_entry));
    for _ in 1..subject.lap() {
        make(Op::Push);
        make(Op::Pop);
    }
    if stages >= 3 {
        // One thread finds the entry occupied, and a helper then finds it vacant.
        let owner = threads.spawn(|| make(Op::PushSlow));
        let gives_up = Some("ring: a slow push needs another ticket");
        assert!(threads.run_until(owner, |thread| thread.mark == gives_up));
        threads.run_until(lapped, |_| false);
        let helper = threads.spawn(|| make(Op::Help));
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
    subject.finish(enter().caller());
}

#[test]
fn a_lapped_pop_and_a_late_helper_do_no_harm_and_every_rare_branch_runs() {
    sim::for_each_seed(150_000, |rng| {
        sim::simulate(|| match rng.u64(..40) {
            before_wrap @ ..20 => {
                check_from_a_lapped_pop::<Endless>(rng, (1 << 49) - 1 - before_wrap)
            }
            _ => check_from_a_lapped_pop::<Mortal>(rng, 0),
        });
    });
    sim::assert_marks_reached(&["ring/src/ring"], &[]);
}

/// A pop's emptying of its entry waits in its store buffer, and its thread goes on to help a push on
/// that entry, which another pop is lapping. Each run follows that for some stages.
fn check_from_a_buffered_take<S: Span>(rng: &mut Rng, start: u64) {
    let tuning = Tuning { goodwill: None, ..Tuning::DEFAULT };
    let subject = Subject::<S>::new(4, start, Tag::new(0, Role::Queued), &tuning);
    let records = Shared::new(Callers::<Record>::new());
    let enter = || records.enter();
    let make = |op| subject.call(op, enter().caller(), &mut Rng::with_seed(start));
    let mix = Mix::new(rng, &[(Op::Push, 1), (Op::Pop, 1), (Op::Help, 1)], &[]);
    let call = |_, rng: &mut Rng| subject.call(mix.draw(rng), enter().caller(), rng);

    sim::buffer_stores();
    let mut threads = Threads::new();
    make(Op::Push);
    let taker = threads.spawn(|| [Op::Pop, Op::Help].into_iter().for_each(make));
    threads.run_to(taker, Site::Take);
    (1..subject.lap()).for_each(|_| [Op::Push, Op::Pop].into_iter().for_each(make));
    let owner = threads.spawn(|| make(Op::PushSlow));
    threads.run_to(owner, Site::DrawForRequest);
    let reads_entry = |thread: &ThreadState| subject.is_entry(thread.pending.unwrap());
    assert!(threads.run_until(owner, reads_entry));
    make(Op::Push);
    let lapper = threads.spawn(|| make(Op::Pop));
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
        threads.run_until(lapper, |_| false);
    }
    sim::race_with(threads, rng, 1, 2, &call);
    subject.finish(enter().caller());
}

#[test]
fn a_helper_does_not_act_on_a_store_that_only_it_can_see() {
    sim::for_each_seed(5000, |rng| {
        sim::simulate(|| check_from_a_buffered_take::<Mortal>(rng, 0));
        sim::simulate(|| check_from_a_buffered_take::<Endless>(rng, 1 << 48));
    });
}

/// The script leaves a counter naming a claimant whose request has ended, and whose next has begun.
/// It may first leave a helper about to bid for a ticket that another call then draws.
fn check_from_a_stalled_grant(rng: &mut Rng) {
    let tuning = Tuning { patience: 1, goodwill: None, ..Tuning::DEFAULT };
    let rings = [Role::Queued, Role::Free]
        .map(|role| Subject::<Mortal>::new(8, 0, Tag::new(0, role), &tuning));
    let records = Shared::new(Callers::<Record>::new());
    let enter = || records.enter();
    let make = |ring: usize, op| rings[ring].call(op, enter().caller(), &mut Rng::with_seed(0));
    let slow = [Op::PushSlow, Op::PopPublished];
    let mix = Mix::new(rng, &[(Op::Push, 2), (Op::Pop, 2), (Op::Help, 1)], &slow);
    let [first, second] = [(); 2].map(|()| one_of(rng, slow));
    let (second_ring, has_moved_on) = (rng.usize(..2), Cell::new(false));
    let call = |_, rng: &mut Rng| {
        rings[one_of(rng, [0, second_ring])].call(mix.draw(rng), enter().caller(), rng);
    };
    let swaps = |thread: &ThreadState| thread.pending.unwrap().access == Access::CompareExchange;
    let traffic = || rings[0].ring.traffic();

    let mut threads = Threads::new();
    (0..3).for_each(|_| (0..=second_ring).for_each(|ring| make(ring, Op::Push)));
    let owner = threads.spawn(|| {
        make(0, first);
        has_moved_on.set(true);
        make(second_ring, second);
    });
    threads.run_to(owner, Site::Choose);
    threads.step(owner);
    assert!(threads.run_until(owner, swaps));
    let bidder = rng.bool().then(|| {
        let bidder = threads.spawn(|| make(0, Op::Help));
        assert!(threads.run_until(bidder, swaps));
        let rival =
            threads.spawn(|| make(0, if first == Op::PushSlow { Op::Push } else { Op::Pop }));
        assert!(threads.run_until(rival, |thread| rings[0].is_written_by(thread)));
        bidder
    });
    let before = traffic();
    assert!(threads.run_until(owner, |_| traffic() != before));
    let late_granter = threads.spawn(|| make(0, Op::Help));
    (0..rng.u32(4..14)).for_each(|_| threads.step(late_granter));
    let granter = threads.spawn(|| make(0, Op::Help));
    threads.run_until(granter, swaps);
    threads.step(granter);
    assert!(threads.run_until(owner, |_| has_moved_on.get()));
    (0..rng.u32(..50)).for_each(|_| threads.step(owner));
    bidder.filter(|_| rng.bool()).into_iter().for_each(|bidder| threads.step(bidder));
    sim::race_with(threads, rng, 2, 3, &call);
    rings.iter().for_each(|subject| subject.finish(enter().caller()));
}

#[test]
fn a_stalled_grant_does_no_harm_to_later_requests() {
    sim::for_each_seed(60_000, |rng| sim::simulate(|| check_from_a_stalled_grant(rng)));
}

#[test]
fn rings_that_share_records_are_linearizable() {
    sim::for_each_seed(100_000, |rng| {
        let threads = rng.usize(2..=4);
        check::<Mortal>(rng, 2, threads, 6);
    });
}

#[test]
fn an_endless_ring_is_linearizable_across_the_wrap() {
    sim::for_each_seed(50_000, |rng| {
        let threads = rng.usize(2..=4);
        check::<Endless>(rng, 1, threads, 8);
    });
}

#[test]
fn a_ring_serves_far_more_threads_than_it_has_entries() {
    sim::for_each_seed(2000, |rng| {
        let threads = one_of(rng, [8, 16, 64]);
        check::<Mortal>(rng, 1, threads, 4);
    });
}

/// Runs `test` alone on a ring for four indices.
fn alone(tuning: Tuning, test: impl FnOnce(&Subject<Mortal>, Me<'_>)) {
    sim::simulate(|| {
        let records = Shared::new(Callers::<Record>::new());
        let subject = Subject::new(4, 0, Tag::new(0, Role::Queued), &tuning);
        test(&subject, records.enter().caller());
    });
}

#[test]
fn refused_pushes_and_empty_pops_leave_the_counters_alone() {
    for (patience, finalize) in [(0, false), (0, true), (2, false), (2, true)] {
        alone(Tuning { patience, ticket_limit: 3, ..Tuning::DEFAULT }, |subject, me| {
            // A request that draws the very last ticket is refused.
            let accepted = if finalize || patience == 0 { 2 } else { 3 };
            for value in 0..accepted {
                assert_eq!(subject.push(0, me, true), Event::Pushed(value));
                assert_eq!(subject.pop(me, true), Event::Popped(value));
            }
            if finalize {
                subject.ring.finalize();
            }
            assert_eq!(subject.push(0, me, true), subject.refusal());
            let before = subject.ring.traffic();
            for fast in [false, true] {
                assert_eq!(subject.push(0, me, fast), subject.refusal());
                assert_eq!(subject.push_batch(0), [Event::Nothing]);
                assert_eq!(
                    subject.pop(me, fast),
                    if finalize { Event::Drained } else { Event::Empty }
                );
            }
            assert_eq!(subject.ring.traffic(), before);
            assert_eq!(subject.ring.tickets_drawn(), if finalize { 2 } else { 3 });
        });
    }
}

#[test]
fn a_finished_request_lets_calls_back_on_the_fast_path() {
    alone(Tuning::DEFAULT, |subject, me| {
        assert_eq!(subject.push(0, me, false), Event::Pushed(0));
        assert_eq!(subject.ring.pop_published(me), Popped::Value(Index(0)));
        me.record().0.clear();
        assert!(matches!(subject.ring.try_push(Index(0)), Try::Done(())));
    });
}

#[test]
fn a_push_that_leaves_a_hole_spends_its_ring() {
    alone(Tuning::DEFAULT, |subject, me| {
        let mut threads = Threads::new();
        assert_eq!(subject.push(0, me, true), Event::Pushed(0));
        let stalled = threads.spawn(|| assert_eq!(subject.pop(me, true), Event::Popped(0)));
        threads.run_to(stalled, Site::Take);
        let last = subject.lap() - 1;
        for value in 1..=last {
            assert_eq!(subject.push(1, me, true), Event::Pushed(value));
            assert!(value == last || subject.pop(me, true) == Event::Popped(value));
        }
        assert_eq!(subject.push(2, me, true), Event::Nothing);
        threads.run(&mut sim::InOrder);
        assert_eq!(subject.push(2, me, true), Event::Nothing);
        assert_eq!([(); 2].map(|()| subject.pop(me, true)), [Event::Popped(last), Event::Empty]);
    });
}

#[test]
fn a_pop_that_stalls_before_it_voids_does_not_spend_the_ring() {
    alone(Tuning::DEFAULT, |subject, me| {
        let mut threads = Threads::new();
        let ticket = subject.ring.draw_pop_blindly().unwrap();
        let stalled =
            threads.spawn(|| assert_eq!(subject.ring.resume_pop(ticket, || me.peers()), None));
        threads.run_to(stalled, Site::Void);
        // The first push passes the stalled pop's ticket. The backlog keeps later ones ahead of Head.
        let skipped = subject.ring.draw_push_blindly().unwrap();
        assert_eq!(subject.push(0, me, true), Event::Pushed(0));
        for value in 1..2 * subject.lap() {
            assert_eq!(subject.push(value as usize % 2, me, true), Event::Pushed(value));
            assert_eq!(subject.pop(me, true), Event::Popped(value - 1));
        }
        assert!(!subject.ring.resume_push(skipped, Index(2)));
        threads.run(&mut sim::InOrder);
    });
}

/// A batch helps nobody, so it must not compete with a request for tickets.
#[test]
fn batches_draw_nothing_while_help_is_wanted() {
    alone(Tuning { patience: 0, ..Tuning::DEFAULT }, |subject, me| {
        assert_eq!(subject.ring.try_push_batch(Index(0), 1), 0);
        assert_eq!(subject.push(0, me, false), Event::Pushed(0));
        assert_eq!(subject.ring.try_pop_batch(&mut [Index(0)]), []);
    });
}

/// Runs `test` on a ring for 64 indices, with a way to make one call on the running thread.
fn scripted(tuning: Tuning, test: impl FnOnce(&Subject<Mortal>, &dyn Fn(Op), &Peers<Record>)) {
    sim::simulate(|| {
        let records = Shared::new(Callers::<Record>::new());
        let subject = Subject::new(64, 0, Tag::new(0, Role::Queued), &tuning);
        let enter = || records.enter();
        let make = |op| subject.call(op, enter().caller(), &mut Rng::with_seed(0));
        test(&subject, &make, records.peers());
        subject.finish(enter().caller());
    });
}

#[test]
fn a_call_draws_once_at_most_while_a_request_waits() {
    for goodwill in [Some(0), Tuning::DEFAULT.goodwill] {
        scripted(Tuning { goodwill, ..Tuning::DEFAULT }, |_, make, peers| {
            let mut threads = Threads::new();
            for _ in 0..4 {
                let push = threads.spawn(|| make(Op::Push));
                threads.run_to(push, Site::Fill);
            }
            let pop = threads.spawn(|| make(Op::Pop));
            threads.run_to(pop, Site::Draw);
            let owner = threads.spawn(|| make(Op::PopPublished));
            threads.run_to(owner, Site::Choose);
            threads.step(pop);
            // The pop misses. It draws again, or ends, only once the request has been answered.
            threads.run_until(pop, |thread| thread.is_at(Site::Draw));
            assert!(peers.iter().any(Record::is_answered));
            threads.run(&mut sim::InOrder);
        });
    }
}

#[test]
fn requests_are_served_in_turn() {
    scripted(Tuning::DEFAULT, |_, make, peers| {
        let mut threads = Threads::new();
        let eager = [(); 2].map(|()| threads.spawn(|| (0..9).for_each(|_| make(Op::PushSlow))));
        let last = threads.spawn(|| make(Op::PopPublished));
        for thread in [last, eager[0], eager[1]] {
            threads.run_to(thread, Site::Enlist);
            threads.step(thread);
        }
        // Whenever one of the first two is served, it asks again before the cursor moves.
        for thread in eager.repeat(2) {
            threads.run_to(thread, Site::Enlist);
            threads.step(thread);
        }
        assert!(peers.iter().last().is_some_and(Record::is_answered));
        threads.run(&mut sim::InOrder);
    });
}

#[test]
fn a_request_on_a_used_up_ring_is_answered_now_or_never() {
    for steps in 0..40 {
        scripted(Tuning { goodwill: None, ..Tuning::DEFAULT }, |subject, make, peers| {
            let (ring, mut threads) = (&subject.ring, Threads::new());
            make(Op::Push);
            subject.log.call(|| {
                ring.finalize();
                Event::Close
            });
            let owner = threads.spawn(|| make(Op::PopPublished));
            threads.run_until(owner, |thread| thread.steps == steps);
            make(Op::Pop);
            (0..peers.count()).for_each(|id| ring.decide_request(RecordId(id), peers));
            let is_answered = || peers.iter().any(Record::is_answered);
            let was_answered = is_answered();
            threads.run_until(owner, |_| {
                assert!(was_answered || !is_answered(), "answered after step {steps}");
                false
            });
        });
    }
}

#[test]
fn is_empty_sees_a_value_that_keeps_moving_ahead_of_its_search() {
    for steps in 0..12 {
        scripted(Tuning::DEFAULT, |_, make, _| {
            let mut threads = Threads::new();
            let hole = threads.spawn(|| make(Op::Push));
            threads.run_to(hole, Site::Fill);
            make(Op::Push);
            let searcher = threads.spawn(|| make(Op::IsEmpty));
            threads.run_until(searcher, |thread| thread.steps == steps);
            [Op::Push, Op::Pop].into_iter().for_each(make);
            threads.run_until(searcher, |_| false);
            threads.run(&mut sim::InOrder);
        });
    }
}
