use super::Event::*;
use super::Violation::*;
use super::{Event, History, Violation};

fn verdict(mut history: History, calls: &[(u64, u64, Event)]) -> Result<(), Violation> {
    calls.iter().for_each(|&(start, end, event)| history.record(start, end, [event]));
    history.check()
}

fn overlapping(calls: &[(u64, u64, Event)]) -> Result<(), Violation> {
    verdict(History::default(), calls)
}

fn in_turn(mut history: History, calls: &[&[Event]]) -> Result<(), Violation> {
    (0..).zip(calls).for_each(|(time, events)| history.record(2 * time, 2 * time, events.to_vec()));
    history.check()
}

fn sequence(history: History, events: &[Event]) -> Result<(), Violation> {
    in_turn(history, &events.chunks(1).collect::<Vec<_>>())
}

#[test]
fn each_sequential_fault_is_named() {
    let cases: [(&[Event], _); 14] = [
        (&[Pushed(1), Len(1), Close, Refused, Popped(1), IsEmpty(true), Drained], Ok(())),
        (&[Popped(1)], Err(Invented(1))),
        (&[Popped(1), Pushed(1)], Err(Invented(1))),
        (&[Pushed(1), Popped(1), Popped(1)], Err(Duplicated(1))),
        (&[Pushed(1)], Err(Lost(1))),
        (&[Pushed(1), Pushed(2), Popped(2), Popped(1)], Err(Reordered(1, 2))),
        (&[Pushed(1), Empty, Popped(1)], Err(FalseEmpty(1))),
        (&[Pushed(1), IsEmpty(true), Popped(1)], Err(FalseEmpty(1))),
        (&[Pushed(1), Close, Drained, Popped(1)], Err(FalseEmpty(2))),
        (&[Refused, Close], Err(ClosedEarly(0))),
        (&[Close, Empty], Err(OpenLate(1))),
        (&[Close, Pushed(1), Popped(1)], Err(OpenLate(1))),
        (&[IsEmpty(false)], Err(WrongSize(0))),
        (&[Pushed(1), Len(0), Popped(1)], Err(WrongSize(1))),
    ];
    for (events, expected) in cases {
        assert_eq!(sequence(History::default(), events), expected, "{events:?}");
    }
}

#[test]
fn an_empty_that_two_values_cover_between_them_is_rejected() {
    let history = |second_push_ends| {
        overlapping(&[
            (0, 1, Pushed(1)),
            (2, 9, Empty),
            (3, second_push_ends, Pushed(2)),
            (5, 6, Popped(1)),
            (10, 11, Popped(2)),
        ])
    };
    assert_eq!(history(4), Err(FalseEmpty(1)));
    assert_eq!(history(7), Ok(()));
}

#[test]
fn a_batch_keeps_its_order() {
    let (up, down) = ([Popped(1), Popped(2)], [Popped(2), Popped(1)]);
    assert_eq!(in_turn(History::default(), &[&[Pushed(1), Pushed(2)], &up]), Ok(()));
    assert_eq!(
        in_turn(History::default(), &[&[Pushed(1), Pushed(2)], &down]),
        Err(Reordered(1, 2))
    );
}

#[test]
fn len_may_read_low_beside_another_call_but_never_high() {
    let history = |len| overlapping(&[(0, 1, Pushed(1)), (2, 5, Popped(1)), (3, 4, Len(len))]);
    assert_eq!([0, 1, 2].map(history), [Ok(()), Ok(()), Err(WrongSize(2))]);
}

#[test]
fn full_needs_every_slot_queued_or_in_flight() {
    let full =
        |at| verdict(History::bounded(1), &[(0, 1, Pushed(1)), (2, 4, Popped(1)), (at, 6, Full)]);
    assert_eq!([3, 5].map(full), [Ok(()), Err(FalseFull(2))]);
    let two = [Pushed(1), Pushed(2), Popped(1), Popped(2)];
    assert_eq!(sequence(History::bounded(1), &two), Err(OverCapacity(2)));
    assert_eq!(sequence(History::bounded(1), &[Pushed(1), NotFull, Popped(1)]), Err(WrongSize(1)));
}

#[test]
fn the_search_allows_no_full_or_eviction_that_only_calls_in_flight_explain() {
    let is_exact = |calls: &[(u64, u64, &[Event])]| {
        let mut history = History::bounded(1);
        calls.iter().for_each(|&(start, end, events)| history.record(start, end, events.to_vec()));
        assert_eq!(history.check(), Ok(()));
        history.is_exact()
    };
    let beside_a_push = |first: Event, second: Event| {
        is_exact(&[
            (0, 9, &[Pushed(1)]),
            (1, 2, &[first]),
            (3, 4, &[second]),
            (10, 11, &[Popped(1)]),
        ])
    };
    assert_eq!([beside_a_push(Empty, Full), beside_a_push(Full, Empty)], [true, false]);
    let beside_an_eviction = |event: Event| {
        let eviction = [Full, Popped(1), Pushed(2)];
        is_exact(&[
            (0, 1, &[Pushed(1)]),
            (2, 9, &eviction),
            (3, 4, &[event]),
            (10, 11, &[Popped(2)]),
        ])
    };
    assert_eq!([Full, Empty, NotFull].map(beside_an_eviction), [true, false, false]);
}

#[test]
fn the_patterns_agree_with_a_search_over_all_orders() {
    let mut rng = fastrand::Rng::with_seed(0);
    let mut verdicts = [0; 2];
    for _ in 0..40_000 {
        let mut history = History::default();
        let mut record = |rng: &mut fastrand::Rng, from: u64, event| {
            let start = from + rng.u64(..12);
            history.record(start, start + rng.u64(..8), [event]);
        };
        for value in 0..rng.u64(1..=3) {
            record(&mut rng, 0, Pushed(value));
            record(&mut rng, 5, Popped(value));
        }
        for _ in 0..rng.u32(..=3) {
            let (from, event) =
                [(0, Empty), (5, Empty), (5, Close), (5, Close), (9, Refused), (9, Drained)]
                    [rng.usize(..6)];
            record(&mut rng, from, event);
        }
        let is_linearizable = history.is_exact();
        assert_eq!(history.check().is_ok(), is_linearizable, "{:?}\n{history}", history.check());
        verdicts[usize::from(is_linearizable)] += 1;
    }
    assert!(verdicts.iter().all(|count| *count > 10_000), "{verdicts:?}");
}
