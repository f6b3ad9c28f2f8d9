//! What the fast paths touch. They could all fall back on the general path and still be right.

use std::collections::BTreeSet;

use wcq_tests::sim::{self, Access, Choice, Shared, Step, Threads, View};
use wcq_unbounded::Queue;
use wcq_unbounded::raw;

use super::bounds::sized;

/// The steps of `call`, on a queue past its first segment, whose thread has run `prepare`.
fn steps(remap: bool, prepare: fn(&Queue<u64>), call: fn(&Queue<u64>)) -> Vec<Step> {
    sim::simulate(|| {
        let mut tuning = sized(256);
        tuning.ring.cache_remap = remap;
        let (queue, is_watched) =
            (Shared::new(raw::with_tuning(tuning)), std::cell::Cell::new(false));
        let mut threads = Threads::new();
        threads.spawn(|| {
            (0..257).for_each(|value| queue.push(value));
            while queue.pop().is_some() {}
            (0..129).for_each(|value| _ = (queue.push(value), queue.pop()));
            prepare(&queue);
            is_watched.set(true);
            call(&queue);
            is_watched.set(false);
        });
        let mut steps = Vec::new();
        threads.run(&mut |view: &View| {
            steps.extend(view.threads[0].pending.filter(|_| is_watched.get()));
            Choice::Run(0)
        });
        steps
    })
}

/// The fetch-and-adds and the compare-and-swaps.
fn updates(steps: &[Step]) -> [usize; 2] {
    [Access::Update, Access::CompareExchange]
        .map(|access| steps.iter().filter(|step| step.access == access).count())
}

#[test]
fn a_push_draws_and_swaps_once_and_a_pop_only_draws() {
    let push = steps(false, |_| (), |queue| queue.push(0));
    let pop = steps(false, |queue| queue.push(0), |queue| assert!(queue.pop().is_some()));
    assert_eq!([updates(&push), updates(&pop)], [[1, 1], [1, 0]]);
    assert_eq!([push.len(), pop.len()], [12, 11]);
}

#[test]
fn an_empty_pop_writes_nothing() {
    let pop = |queue: &Queue<u64>| assert_eq!(queue.pop(), None);
    let (first, later) = (steps(false, |_| (), pop), steps(false, pop, pop));
    assert!(first.iter().chain(&later).all(|step| step.access == Access::Load));
    assert!(later.len() <= 9, "{later:#?}");
}

#[test]
fn a_batch_updates_its_counter_once() {
    let push = |queue: &Queue<u64>| queue.push_batch(0..8);
    let pop = |queue: &Queue<u64>| assert_eq!(queue.pop_batch(&mut Vec::with_capacity(8), 8), 8);
    assert_eq!(
        updates(&steps(false, |_| (), push)),
        [2, 1 + 8],
        "two updates count the batch in and out"
    );
    assert_eq!(updates(&steps(false, push, pop)), [0, 1]);
}

#[test]
fn remapping_puts_consecutive_entries_on_different_lines() {
    let lines = |remap| {
        let pushes = steps(remap, |_| (), |queue| (0..8).for_each(|value| queue.push(value)));
        let fills = pushes.iter().filter(|step| step.access == Access::CompareExchange);
        fills.map(|step| step.address / 128).collect::<BTreeSet<_>>().len()
    };
    assert!(lines(false) <= 2);
    assert_eq!(lines(true), 8);
}
