//! The line of requests: who is served, and who must wait for it.

use wcq_ring::raw::{Tuning, is_answered};
use wcq_tests::history::Event;
use wcq_tests::sim::{self, InOrder, Site, Threads};

use crate::scripted;
use crate::subject::{Op, Subject, Way};

#[test]
fn a_finished_request_lets_calls_back_on_the_fast_path() {
    scripted(4, Tuning::DEFAULT, |subject| {
        [Op::Push, Op::Push, Op::PopPublished].into_iter().for_each(|op| subject.make(op));
        subject.log.call(|| subject.try_pop().expect("the fast path is open again"));
    });
}

/// These help nobody, so they may not compete with a request for tickets.
#[test]
fn batches_and_fast_paths_draw_nothing_while_help_is_wanted() {
    scripted(4, Tuning::DEFAULT, |subject| {
        let mut threads = Threads::new();
        (0..2).for_each(|_| subject.make(Op::Push));
        let owner = threads.spawn(|| subject.make(Op::PopPublished));
        threads.run_to(owner, Site::Enlist);
        assert_eq!([subject.push_batch(), subject.pop_batch()], [[Event::Nothing]; 2]);
        assert_eq!(subject.try_pop(), None);
        assert!(subject.ring.pop_or_give_up().is_none());
        assert!(subject.ring.draw_for_put(true).is_none());
        assert!(subject.ring.draw_for_pop(true).is_none());
        let push = threads.spawn(|| subject.make(Op::Push));
        threads.run_to(push, Site::Draw);
        assert!(subject.has_an_answer(), "a push drew before it helped");
        threads.run(&mut InOrder);
    });
}

#[test]
fn a_call_draws_once_at_most_while_a_request_waits() {
    for goodwill in [Some(0), Tuning::DEFAULT.goodwill] {
        scripted(8, Tuning { goodwill, ..Tuning::DEFAULT }, |subject| {
            let mut threads = Threads::new();
            for _ in 0..4 {
                let push = threads.spawn(|| subject.make(Op::Push));
                threads.run_to(push, Site::Fill);
            }
            let pop = threads.spawn(|| subject.make(Op::Pop));
            threads.run_to(pop, Site::Draw);
            let owner = threads.spawn(|| subject.make(Op::PopPublished));
            threads.run_to(owner, Site::Choose);
            threads.step(pop);
            // The pop misses. It draws again, or ends, only once the request has been answered.
            threads.run_until(pop, |thread| thread.is_at(Site::Draw));
            assert!(subject.has_an_answer());
            threads.run(&mut InOrder);
        });
    }
}

#[test]
fn a_push_with_no_goodwill_left_draws_nothing_and_spends_the_ring() {
    scripted(4, Tuning { goodwill: Some(0), ..Tuning::DEFAULT }, |subject| {
        let mut threads = Threads::new();
        let owner = threads.spawn(|| subject.make(Op::PopPublished));
        threads.run_to(owner, Site::Enlist);
        assert_eq!(subject.push(Way::Fast), Event::Nothing);
        threads.run(&mut InOrder);
        assert_eq!(subject.push(Way::Fast), Event::Nothing);
    });
}

#[test]
fn requests_are_served_in_turn() {
    scripted(32, Tuning::DEFAULT, |subject| {
        let mut threads = Threads::new();
        let eager =
            [(); 2].map(|()| threads.spawn(|| (0..9).for_each(|_| subject.make(Op::PushSlow))));
        let last = threads.spawn(|| subject.make(Op::PopPublished));
        // Whenever one of the first two is served, it asks again before the cursor moves.
        for thread in [last].into_iter().chain(eager.repeat(3)) {
            threads.run_to(thread, Site::Enlist);
            threads.step(thread);
        }
        assert!(is_answered(subject.records().last().unwrap().1));
        threads.run(&mut InOrder);
    });
}

#[test]
fn a_request_on_another_ring_holds_up_no_call() {
    sim::simulate(|| {
        let tuning = Tuning { patience: 0, ..Tuning::DEFAULT };
        let busy = Subject::new(4, &tuning);
        let other = Subject::new(4, &tuning).beside(&busy);
        let mut threads = Threads::new();
        let owner = threads.spawn(|| busy.make(Op::PopPublished));
        threads.run_to(owner, Site::Enlist);
        assert_eq!(other.push(Way::Fast), Event::Pushed(0));
        assert!(!busy.has_an_answer());
        threads.run(&mut InOrder);
        [&busy, &other].into_iter().for_each(Subject::finish);
    });
}

#[test]
fn a_request_on_a_used_up_ring_is_answered_now_or_never() {
    let mut answers = 0;
    for steps in 0..60 {
        scripted(4, Tuning { goodwill: None, ..Tuning::DEFAULT }, |subject| {
            let mut threads = Threads::new();
            [Op::Push, Op::Finalize].into_iter().for_each(|op| subject.make(op));
            let owner = threads.spawn(|| subject.make(Op::PopPublished));
            threads.run_until(owner, |thread| thread.steps == steps);
            subject.make(Op::Pop);
            let was_undecided = !subject.has_an_answer();
            for (id, record) in subject.records() {
                subject.ring.decide_request(id, record);
            }
            let was_answered = subject.has_an_answer();
            answers += u32::from(was_undecided && was_answered);
            threads.run_until(owner, |_| {
                assert!(was_answered || !subject.has_an_answer(), "answered after step {steps}");
                false
            });
        });
    }
    assert!(answers > 0, "deciding never ran");
}
