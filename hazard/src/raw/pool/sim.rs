//! What a scheduler needs of its pool.

use core::alloc::Layout;

use wcq_sync::raw::atomic::Ordering::SeqCst;
use wcq_sync::raw::deallocate;

use super::{Held, Pool, Record, RecordId, STATIC, Term, pool};

impl Pool {
    /// Takes the free records below this number, as the threads of other queues would. It leaves the spares.
    pub fn occupy(below: u32) {
        while Self::take(Term::Lasting).expect("there is memory").id().0 + 1 < below {}
    }

    /// Frees the records that were allocated, and the trash of those that are free.
    ///
    /// # Safety
    /// It is a simulation's last use of its pool, which the caller then drops.
    pub unsafe fn free_records() {
        let ids = || (0..STATIC as u32 + pool().dealt.load(SeqCst)).map(RecordId);
        ids().filter_map(|id| id.try_take(Term::OneCall)).for_each(Held::free_garbage);
        for record in ids().skip(STATIC).filter_map(RecordId::record) {
            // SAFETY: the caller's promise.
            unsafe { deallocate(core::ptr::NonNull::from(record).cast(), Layout::new::<Record>()) };
        }
    }
}
