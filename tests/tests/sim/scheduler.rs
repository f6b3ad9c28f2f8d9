//! The scheduler itself: it finds races, repeats itself, and reports what it promises to.

#![cfg(wcq_sim)]

use std::alloc::Layout;
use std::cell::RefCell;
use std::collections::BTreeSet;

use wcq_sync::raw::atomic::Ordering::{self, Release, SeqCst};
use wcq_sync::raw::atomic::{AtomicU64, fence};
use wcq_sync::raw::{allocate, deallocate};
use wcq_tests::sim::{self, Bursts, Choice, InOrder, Rng, Shared, Threads, View};
use wcq_unbounded::Queue;

const WORD: Layout = Layout::new::<u64>();

#[test]
fn a_lost_update_is_found() {
    let total = |seed| {
        sim::simulate(|| {
            let count = AtomicU64::new(0);
            let mut threads = Threads::new();
            for _ in 0..2 {
                threads.spawn(|| count.store(count.load(SeqCst) + 1, SeqCst));
            }
            assert!(threads.run(&mut Bursts::new(Rng::with_seed(seed), 1)));
            count.load(SeqCst)
        })
    };
    assert_eq!((0..50).map(total).collect::<BTreeSet<_>>(), [1, 2].into());
}

#[test]
fn a_seed_gives_the_same_run_each_time() {
    let run = |seed| {
        sim::simulate(|| {
            let (queue, popped) = (Shared::new(Queue::new()), RefCell::new(Vec::new()));
            let mut threads = Threads::new();
            for id in 0..100 {
                let (queue, popped) = (&queue, &popped);
                threads.spawn(move || {
                    queue.push(id);
                    let value = queue.pop();
                    popped.borrow_mut().push((value, sim::now()));
                });
            }
            threads.run(&mut Bursts::new(Rng::with_seed(seed), 5));
            popped.take()
        })
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn a_stopped_thread_can_go_on_or_stay_frozen() {
    for thaw in [false, true] {
        sim::simulate(|| {
            let count = AtomicU64::new(0);
            let mut threads = Threads::new();
            threads.spawn(|| (0..5).for_each(|_| _ = count.fetch_add(1, SeqCst)));
            let mut three_steps =
                |view: &View| if view.threads[0].steps < 3 { Choice::Run(0) } else { Choice::Stop };
            assert!(!threads.run(&mut three_steps));
            assert_eq!(count.load(SeqCst), 3);
            if thaw {
                assert!(threads.run(&mut InOrder));
                assert_eq!(count.load(SeqCst), 5);
            }
        });
    }
}

#[test]
fn an_interrupt_runs_between_two_accesses() {
    sim::simulate(|| {
        let word = AtomicU64::new(0);
        let mut threads = Threads::new();
        threads.on_interrupt(|_| word.store(word.load(SeqCst) * 10, SeqCst));
        threads.spawn(|| (0..2).for_each(|_| _ = word.fetch_add(1, SeqCst)));
        threads.run(&mut |view: &View| match (view.threads[0].steps, view.threads[0].depth) {
            (1, 0) => Choice::Interrupt(0),
            _ => Choice::Run(0),
        });
        assert_eq!(word.load(SeqCst), 11);
    });
}

#[test]
fn addresses_are_reused_and_allocations_fail_on_demand() {
    sim::simulate(|| {
        let first = allocate(WORD).unwrap();
        assert_eq!(sim::memory().live_bytes, 8);
        // SAFETY: just allocated.
        unsafe { deallocate(first, WORD) };
        let (second, third) = sim::with_allocations(1, || (allocate(WORD), allocate(WORD)));
        assert_eq!((second.ok(), third.ok()), (Some(first), None));
        // SAFETY: allocated again.
        unsafe { deallocate(first, WORD) };
    });
}

#[test]
#[should_panic = "leaked"]
fn a_leak_is_reported() {
    sim::simulate(|| allocate(WORD).unwrap());
}

#[test]
#[should_panic = "double free"]
fn a_double_free_is_reported() {
    sim::simulate(|| {
        let block = allocate(WORD).unwrap();
        // SAFETY: the simulated heap refuses the second free.
        (0..2).for_each(|_| unsafe { deallocate(block, WORD) });
    });
}

#[test]
#[should_panic = "use after free"]
fn a_use_after_free_is_reported() {
    sim::simulate(|| {
        let block = allocate(WORD).unwrap();
        let mut threads = Threads::new();
        // SAFETY: the block stays mapped, and the scheduler refuses the access.
        unsafe {
            threads.spawn(move || _ = block.cast::<AtomicU64>().as_ref().load(SeqCst));
            deallocate(block, WORD);
        }
        threads.run(&mut InOrder);
    });
}

#[test]
#[should_panic = "livelock"]
fn a_livelock_is_reported() {
    sim::simulate(|| {
        sim::set_step_cap(1000);
        let flag = AtomicU64::new(0);
        let mut threads = Threads::new();
        threads.spawn(|| while flag.load(SeqCst) == 0 {});
        threads.run(&mut InOrder);
    });
}

/// Each of two threads stores to its own word and then loads the other's.
fn loads_after_stores(order: Ordering, fenced: bool) -> BTreeSet<[u64; 2]> {
    let run = |seed| {
        sim::simulate(|| {
            sim::buffer_stores();
            let (words, seen) = ([0, 0].map(AtomicU64::new), RefCell::new([0; 2]));
            let mut threads = Threads::new();
            for id in 0..2 {
                let (words, seen) = (&words, &seen);
                threads.spawn(move || {
                    words[id].store(1, order);
                    assert_eq!(words[id].load(SeqCst), 1, "a thread sees its own store");
                    fenced.then(|| fence(SeqCst));
                    let other = words[1 - id].load(SeqCst);
                    seen.borrow_mut()[id] = other;
                    sim::step();
                });
            }
            assert!(threads.run(&mut sim::Schedule::new(Rng::with_seed(seed), 2, 0)));
            assert!(words.iter().all(|word| word.load(SeqCst) == 1));
            seen.take()
        })
    };
    (0..500).map(run).collect()
}

#[test]
fn only_a_weak_store_with_no_fence_is_passed_by_a_later_load() {
    let in_order = BTreeSet::from([[0, 1], [1, 0], [1, 1]]);
    assert_eq!(loads_after_stores(SeqCst, false), in_order);
    assert_eq!(loads_after_stores(Release, true), in_order);
    assert_eq!(loads_after_stores(Release, false), &in_order | &[[0, 0]].into());
}
