//! Without `std`, the records that a prepared queue sets aside go back to the pool.

#![cfg(not(any(feature = "std", wcq_loom, wcq_sim)))]

use wcq_hazard::raw::Members;
use wcq_unbounded::Queue;

/// The records that eight overlapping calls would get now.
fn free_records() -> [u32; 8] {
    let members = Members::new();
    let holds = [(); 8].map(|()| members.enter(None, 0));
    let mut records = holds.each_ref().map(|hold| hold.held().id().0);
    records.sort_unstable();
    records
}

/// It is alone in its process, since it looks at the whole pool.
#[test]
fn shrinking_or_dropping_a_prepared_queue_frees_its_four_records() {
    let (at_first, queue) = (free_records(), Queue::<u8>::new());
    let set_aside = || {
        let free = free_records();
        at_first.iter().filter(|record| !free.contains(record)).count()
    };
    for _ in 0..2 {
        queue.prepare_thread();
        assert_eq!(set_aside(), 4);
        queue.shrink_to_fit();
        assert_eq!(set_aside(), 0);
    }
    queue.prepare_thread();
    drop(queue);
    assert_eq!(set_aside(), 0);
}
