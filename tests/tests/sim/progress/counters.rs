//! Pops alone cannot run a ring's counters on without end.

use wcq_tests::sim::{Site, Step};

use super::bounds::{Helping, Kind, play_on};
use super::stage::{Op, Stage};

const POLLERS: usize = 8;
const ROUNDS: usize = 500;

fn draws(step: Step) -> bool {
    step.site == Some(Site::Draw)
}

/// How many tickets the pollers of an empty queue draw, when each reads Head just before another
/// draws. If that moved Tail up, the first would take the ring for not empty.
fn tickets_drawn_by_pollers(stage: &mut Stage) -> usize {
    stage.call(0, Op::Push);
    for poller in 0..POLLERS {
        stage.begin(poller, Op::Pop);
        stage.run_until(poller, draws);
    }
    let head = stage.next(0).expect("a pop draws").address;
    let mut drawn = 0;
    for round in 0..ROUNDS {
        let mut pollers = (0..POLLERS).map(|offset| (round + offset) % POLLERS);
        if let Some(poller) = pollers.find(|poller| stage.next(*poller).is_some_and(draws)) {
            stage.finish(poller);
            drawn += 1;
        }
        for poller in 0..POLLERS {
            if stage.next(poller).is_none() {
                stage.begin(poller, Op::Pop);
            }
            stage.run_until(poller, |step| step.address == head);
            if stage.next(poller).is_some_and(|step| !draws(step)) {
                stage.step(poller);
            }
        }
    }
    drawn
}

#[test]
fn the_pollers_of_an_empty_queue_soon_stop_drawing() {
    let drawn = play_on(Kind::Unbounded(4), Helping::On, POLLERS, tickets_drawn_by_pollers);
    assert!((POLLERS..=POLLERS * POLLERS).contains(&drawn), "{drawn} tickets");
}
