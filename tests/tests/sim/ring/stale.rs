//! Helpers that stall while the request which they were serving ends, and its record makes another.

use std::cell::Cell;

use wcq_ring::raw::Tuning;
use wcq_tests::sim::{self, Access, InOrder, Mix, Rng, Site, ThreadState, Threads, one_of};

use crate::scripted;
use crate::subject::{Op, Subject};

const SLOW: [Op; 2] = [Op::PushSlow, Op::PopPublished];

fn swaps(thread: &ThreadState) -> bool {
    thread.pending.unwrap().access == Access::CompareExchange
}

/// The script leaves a counter claimed for a request that has ended, and whose record's next has
/// begun. It may first leave a helper about to bid for a ticket that another call then draws.
fn check_from_a_stalled_grant(rng: &mut Rng) {
    let tuning = Tuning { patience: 1, goodwill: None, ..Tuning::DEFAULT };
    let rings = [(); 2].map(|()| Subject::new(8, &tuning));
    let make = |ring: usize, op| rings[ring].make(op);
    let mix = Mix::new(rng, &[(Op::Push, 2), (Op::Pop, 2), (Op::Help, 1)], &SLOW);
    let [first, second] = [(); 2].map(|()| one_of(rng, SLOW));
    let (second_ring, has_moved_on) = (one_of(rng, [0, 0, 1]), Cell::new(false));
    let call = |_, rng: &mut Rng| rings[one_of(rng, [0, second_ring])].call(mix.draw(rng), rng);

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
    let before = rings[0].storage.clone();
    assert!(threads.run_until(owner, |_| rings[0].storage != before));
    let late_granter = threads.spawn(|| make(0, Op::Help));
    (0..rng.u32(4..20)).for_each(|_| threads.step(late_granter));
    let granter = threads.spawn(|| make(0, Op::Help));
    threads.run_until(granter, swaps);
    threads.step(granter);
    assert!(threads.run_until(owner, |_| has_moved_on.get()));
    (0..rng.u32(..70)).for_each(|_| threads.step(owner));
    if let Some(bidder) = bidder.filter(|_| rng.bool()) {
        threads.step(bidder);
    }
    sim::race_with(threads, rng, 2, 3, &call);
    rings.iter().for_each(Subject::finish);
}

#[test]
fn a_stalled_grant_does_no_harm_to_later_requests() {
    sim::for_each_seed(40_000, |rng| sim::simulate(|| check_from_a_stalled_grant(rng)));
    assert!(sim::times_reached("ring: a grant was stale") > 0, "a stale grant never ran");
}

/// One helper stalls on its way to a grant, and another makes it but does not lift the claim. The
/// record's next request then bids for a ticket, which a rival draws.
#[test]
fn a_claim_gives_no_ticket_to_a_later_bid() {
    let tuning = Tuning { patience: 1, goodwill: None, ..Tuning::DEFAULT };
    for (ops, steps) in (0..80).map(|case| ([SLOW[case % 2], SLOW[case / 2 % 2]], case / 4)) {
        scripted(8, tuning, |subject| {
            let mut threads = Threads::new();
            (0..3).for_each(|_| subject.make(Op::Push));
            let owner = threads.spawn(|| ops.into_iter().for_each(|op| subject.make(op)));
            threads.run_to(owner, Site::DrawForRequest);
            threads.step(owner);
            let [late, granter] = [(); 2].map(|()| threads.spawn(|| subject.make(Op::Help)));
            threads.run_until(late, |thread| thread.steps == steps as u64 || swaps(thread));
            assert!(threads.run_until(granter, swaps));
            threads.step(granter);
            threads.run_to(owner, Site::DrawForRequest);
            let same = if ops[1] == Op::PushSlow { Op::Push } else { Op::Pop };
            let rival = threads.spawn(move || subject.make(same));
            assert!(threads.run_until(rival, |thread| subject.is_written_by(thread)));
            threads.run_until(late, |_| false);
            threads.run(&mut InOrder);
        });
    }
    assert!(sim::times_reached("ring: a grant was stale") > 0, "a stale grant never ran");
}

/// The rings of two queues show equal tickets, and differ in what those find. A helper stalls on the
/// first, and wakes when the record's next request has come some way on the second.
fn check_from_a_request_that_moves(rng: &mut Rng) {
    let tuning = Tuning { patience: 0, ..Tuning::DEFAULT };
    let rings = [(); 2].map(|()| Subject::new(8, &tuning));
    let mix = Mix::new(rng, &[(Op::Push, 1), (Op::Pop, 1), (Op::Help, 1)], &[]);
    let call = |_, rng: &mut Rng| rings[rng.usize(..2)].call(mix.draw(rng), rng);
    let (op, has_moved_on) = (one_of(rng, SLOW), Cell::new(false));
    for ring in rings.iter().filter(|_| op == Op::PopPublished) {
        (0..rng.u32(..3)).for_each(|_| ring.make(Op::Push));
    }

    let mut threads = Threads::new();
    let owner = threads.spawn(|| {
        rings[0].make(op);
        has_moved_on.set(true);
        rings[1].make(op);
    });
    threads.run_to(owner, Site::Enlist);
    if rng.u32(..4) == 0 {
        rings[0].make(Op::Finalize);
    }
    let helper = threads.spawn(|| rings[0].make(Op::Help));
    (0..rng.u32(..70)).for_each(|_| threads.step(helper));
    if rng.bool() {
        threads.run_until(helper, swaps);
    }
    assert!(threads.run_until(owner, |_| has_moved_on.get()));
    (0..rng.u32(..90)).for_each(|_| threads.step(owner));
    (0..one_of(rng, [1, 1, 200])).for_each(|_| threads.step(helper));
    sim::race_with(threads, rng, 1, 2, &call);
    rings.iter().for_each(Subject::finish);
}

#[test]
fn a_stalled_helper_does_no_harm_to_a_request_with_the_same_ticket_on_another_queue() {
    sim::for_each_seed(20_000, |rng| sim::simulate(|| check_from_a_request_that_moves(rng)));
    let replaced = sim::times_reached("ring: a helper's request was replaced");
    assert!(replaced > 0, "a stale helper never ran");
}

/// A helper sees a record's request live on another ring, and then the name of its next, on this one.
/// Were the cursor moved there, a rival would take that request for ended, and cut in on its draw.
#[test]
fn the_line_does_not_come_to_a_request_before_it_is_published() {
    for (helper_steps, owner_steps) in (0..12).flat_map(|a| (0..16).map(move |b| (a, b))) {
        sim::simulate(|| {
            let here = Subject::new(4, &Tuning::DEFAULT);
            let there = Subject::new(4, &Tuning::DEFAULT).beside(&here);
            let (has_moved_on, mut threads) = (Cell::new(false), Threads::new());
            (0..3).for_each(|_| here.make(Op::Push));
            let owner = threads.spawn(|| {
                there.make(Op::PopPublished);
                has_moved_on.set(true);
                here.make(Op::PopPublished);
            });
            threads.run_to(owner, Site::Enlist);
            let helper = threads.spawn(|| here.make(Op::Help));
            (0..helper_steps).for_each(|_| threads.step(helper));
            assert!(threads.run_until(owner, |_| has_moved_on.get()));
            (0..owner_steps).for_each(|_| threads.step(owner));
            threads.run_until(helper, |thread| thread.is_at(Site::Choose));
            threads.step(helper);
            let rival = threads.spawn(|| here.make(Op::PopPublished));
            threads.run_to(rival, Site::Choose);
            threads.run_until(owner, |thread| thread.is_at(Site::DrawForRequest));
            threads.step(owner);
            threads.run_until(rival, |_| false);
            threads.run(&mut InOrder);
            [&here, &there].into_iter().for_each(Subject::finish);
        });
    }
}
