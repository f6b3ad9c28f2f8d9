//! The record that a prepared thread sets aside for a call that interrupts its own.

use wcq_hazard::raw::{Members, Outermost};
use wcq_tests::sim::{self, Choice, Shared, Threads, View};

use crate::{enter, ids};

#[test]
fn a_nested_call_gets_a_standby_that_is_a_member_already() {
    sim::simulate(|| {
        let members = Members::new();
        let outer = enter(&members);
        outer.prepare().unwrap();
        members.sweep(|gone| panic!("{:?} is set aside", gone.id()));
        let before = ids(&members);
        let nested = enter(&members);
        assert!(nested.is_nested() && !nested.is_new && nested.held().id() != outer.held().id());
        assert_eq!(ids(&members), before);
        let deeper = enter(&members);
        assert!(deeper.is_new, "the standby is in use");
    });
}

#[test]
fn a_standby_serves_only_the_queues_that_it_was_set_aside_for() {
    sim::simulate(|| {
        let queues = [(); 3].map(|()| Members::new());
        queues[..2].iter().for_each(|members| enter(members).prepare().unwrap());
        let _outer = Outermost::begin();
        let [unprepared, first, second] = [2, 0, 1].map(|at| {
            let nested = enter(&queues[at]);
            assert!(queues[at].has(nested.held().id()));
            nested.held().id()
        });
        assert!(first == second && first != unprepared);
        assert_eq!(sim::times_reached("records: borrowed a standby"), 2);
    });
}

#[test]
fn a_threads_exit_frees_its_standby() {
    sim::simulate(|| {
        let members = Members::new();
        enter(&members).prepare().unwrap();
        sim::exit_thread();
        members.sweep(|_| ());
        assert_eq!(members.count(), 0);
    });
}

#[test]
fn a_handler_may_come_at_any_step_of_preparing_or_of_exiting() {
    for steps in 0..80 {
        sim::simulate(|| {
            let (members, mut threads) = (Shared::new(Members::new()), Threads::new());
            threads.on_interrupt(|_| {
                let hold = enter(&members);
                hold.prepare().unwrap();
                members.sweep(|gone| assert_ne!(gone.id(), hold.held().id()));
            });
            threads.spawn(|| enter(&members).prepare().unwrap());
            threads.run(&mut |view: &View| match (view.threads[0].steps, view.threads[0].depth) {
                (at, 0) if at == steps => Choice::Interrupt(0),
                _ => Choice::Run(0),
            });
            members.sweep(|_| ());
            assert_eq!(ids(&members), [], "a record is lost after a handler at step {steps}");
        });
    }
}
