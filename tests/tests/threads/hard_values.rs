//! Values that have broken other queues: empty, over-aligned, huge, and panicking.

#![cfg(not(any(wcq_loom, wcq_sim)))]

use std::cell::Cell;
use std::hint::black_box;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use crossbeam_queue::SegQueue;
use wcq_ring::BoundedQueue;
use wcq_tests::meter::{Meter, Metered};
use wcq_tests::values::{Census, Token};
use wcq_unbounded::Queue;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

fn bounded<T>(capacity: usize, values: impl Iterator<Item = T>) -> BoundedQueue<T> {
    let queue = BoundedQueue::new(capacity);
    values.for_each(|value| assert!(queue.push(value).is_ok()));
    queue
}

#[test]
fn zero_sized_values_are_dropped_once_each() {
    thread_local!(static DROPS: Cell<usize> = const { Cell::new(0) });
    struct Empty;

    impl Drop for Empty {
        fn drop(&mut self) {
            DROPS.set(DROPS.get() + 1);
        }
    }

    let values = || (0..50_000).map(|_| Empty);
    let (queue, bounded) = (Queue::from_iter(values()), bounded(50_000, values()));
    values().for_each(|value| queue.push(value));
    assert_eq!((DROPS.get(), queue.len()), (0, 100_000));
    assert_eq!(queue.pop_batch(&mut Vec::new(), 30_000), 30_000);
    assert!(queue.pop().is_some() && bounded.pop().is_some());
    assert_eq!(DROPS.get(), 30_002);
    drop((queue, bounded));
    assert_eq!(DROPS.get(), 150_000);
}

/// Their slots are not aligned: values are only copied in and out.
#[test]
fn values_aligned_to_4096_come_back_whole() {
    #[repr(align(4096))]
    struct Page([u8; 4096]);

    let pages = || (0..200).map(|number| Page([number; 4096]));
    let (queue, bounded) = (Queue::from_iter(pages()), bounded(pages().len(), pages()));
    for number in 0..150 {
        assert!([queue.pop(), bounded.pop()].iter().flatten().map(|p| p.0).eq([[number; 4096]; 2]));
    }
}

#[test]
fn values_of_32_kib_work_on_a_512_kib_stack() {
    type Huge = Option<([u8; 32 << 10], Box<u8>)>;
    fn huge(number: u8) -> Huge {
        Some(([number; 32 << 10], Box::new(number)))
    }
    fn check(number: u8, popped: &Option<Huge>) {
        let Some(Some((bytes, boxed))) = popped else { panic!("no value") };
        assert!(bytes.iter().all(|byte| *byte == number) && **boxed == number);
    }
    fn unbounded() {
        let (meter, queue) = (Meter::start(), Queue::new());
        queue.push(huge(0));
        assert!(meter.bytes() < 2 << 20);
        queue.push_batch((1..40).map(huge));
        (0..20).for_each(|number| check(number, &queue.pop()));
        assert_eq!(queue.pop_batch(&mut Vec::new(), 10), 10);
    }
    fn capped() {
        for queue in [3, 1025].map(BoundedQueue::new) {
            (0..3).for_each(|number| assert!(queue.push(huge(number)).is_ok()));
            check(0, &queue.pop());
        }
    }

    for body in [unbounded, capped] {
        thread::Builder::new().stack_size(512 << 10).spawn(body).unwrap().join().unwrap();
    }
}

#[test]
fn a_short_queue_of_large_values_takes_one_spare_slot_for_one_thread() {
    const BYTES: usize = 4096;
    for capacity in [1, 2] {
        let (meter, queue) = (Meter::start(), BoundedQueue::new(capacity));
        for number in 0..100_u8 {
            let oldest = queue.force_push([number; BYTES]);
            assert_eq!(oldest, number.checked_sub(capacity as u8).map(|old| [old; BYTES]));
        }
        assert!((meter.bytes() as usize) < (capacity + 2) * BYTES, "{}", meter.bytes());
    }
}

#[test]
fn threads_pass_large_values_whole_through_a_short_queue() {
    let queue = BoundedQueue::new(1);
    let sum_of = |value: Option<[u64; 64]>| {
        value.inspect(|value| assert_eq!(*value, [value[0]; 64])).map_or(0, |value| value[0])
    };
    let work = || (1..=2000).map(|n| sum_of(queue.force_push([n; 64])) + sum_of(queue.pop())).sum();
    let sums: [u64; 6] =
        thread::scope(|scope| [(); 6].map(|()| scope.spawn(work)).map(|t| t.join().unwrap()));
    assert_eq!(sums.iter().sum::<u64>(), 6 * (1..=2000).sum::<u64>());
}

#[test]
fn a_destructor_that_panics_during_drop_costs_no_other_value() {
    struct Bomb<'a>(Token<'a>, usize);

    impl Drop for Bomb<'_> {
        fn drop(&mut self) {
            assert_ne!(self.0.number, self.1, "the destructor fails");
        }
    }

    let capacities = [None, Some(1000), Some(2000)];
    for (armed, capacity) in
        [0, 31, 32, 33, 999].into_iter().flat_map(|n| capacities.map(|c| (n, c)))
    {
        let census = Census::new(1000);
        let bombs = (0..1000).map(|number| Bomb(census.token(number), armed));
        let fill_and_drop = || match capacity {
            Some(capacity) => drop(bounded(capacity, bombs)),
            None => drop(Queue::from_iter(bombs)),
        };
        assert!(catch_unwind(AssertUnwindSafe(fill_and_drop)).is_err());
        census.assert_each_dropped_once();
    }
}

#[test]
fn a_destructor_can_use_another_queue_while_its_own_is_dropped() {
    struct Forward<'a>(&'a Queue<u32>, u32);

    impl Drop for Forward<'_> {
        fn drop(&mut self) {
            self.0.push(self.1);
        }
    }

    let dropped = Queue::new();
    drop(Queue::from_iter((0..1000).map(|number| Forward(&dropped, number))));
    assert!(dropped.into_iter().eq(0..1000));
}

/// The bytes of stack that each link takes while a chain of queues is dropped.
macro_rules! stack_for_a_link {
    ($queue:ident) => {{
        struct Link<'a>($queue<Box<Self>>, &'a Cell<usize>);

        impl Drop for Link<'_> {
            fn drop(&mut self) {
                self.1.set(stack_pointer());
            }
        }

        let bottom = |links| {
            let last = Cell::new(0);
            let link = || Box::new(Link($queue::new(), &last));
            drop((0..links).fold(link(), |rest, _| {
                let first = link();
                first.0.push(rest);
                first
            }));
            last.get()
        };
        bottom(100).abs_diff(bottom(200)) / 100
    }};
}

#[inline(never)]
fn stack_pointer() -> usize {
    let local = 0_u8;
    std::ptr::from_ref(black_box(&local)).addr()
}

#[test]
fn dropping_a_chain_of_queues_takes_at_most_twice_the_stack_of_segqueues() {
    let (ours, theirs) = (stack_for_a_link!(Queue), stack_for_a_link!(SegQueue));
    println!("a link takes {ours} bytes of stack, and with SegQueue {theirs}");
    assert!((1..=2 * theirs).contains(&ours), "{ours} bytes a link, and with SegQueue {theirs}");
}
