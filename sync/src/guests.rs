//! The count of calls that are using a queue's shared parts with no lease to keep those alive.

use core::mem::ManuallyDrop;

use crate::facade::atomic::Ordering::{Release, SeqCst};
use crate::facade::atomic::{AtomicBool, AtomicU32};
use crate::facade::{Site, about_to};

const ENDED: u32 = 1 << 31;

/// The count, and one place for a reader that spares it a read-modify-write.
#[derive(Debug, Default)]
pub struct Guests {
    /// ```text
    /// | the queue has been dropped: 1 | guests: 31 |
    /// ```
    count: AtomicU32,
    has_reader: AtomicBool,
}

impl Guests {
    /// Counts the caller until the result is dropped.
    #[inline]
    pub fn admit(&self) -> Guest<'_> {
        about_to(Site::Admit);
        Guest { guests: self, is_late: self.count.fetch_add(1, SeqCst) & ENDED != 0 }
    }

    /// Whether any call is counted just now.
    pub fn has_any(&self) -> bool {
        self.count.load(SeqCst) != 0
    }

    /// Runs `read` as a guest that has no duty when it leaves. The queue must outlive the call.
    #[inline(always)]
    pub fn read<R>(&self, read: impl FnOnce(&Guest<'_>) -> R) -> R {
        let is_counted = self.has_reader.swap(true, SeqCst);
        if is_counted {
            self.count.fetch_add(1, SeqCst);
        }
        let outcome = read(&ManuallyDrop::new(Guest { guests: self, is_late: false }));
        if is_counted {
            self.count.fetch_sub(1, SeqCst);
        } else {
            // Ordering: pairs with the load in `is_alone`, after which what was read may be freed.
            // There is no other handshake: whoever sees the reader too long only gives up.
            self.has_reader.store(false, Release);
        }
        outcome
    }
}

/// One counted call.
pub struct Guest<'a> {
    guests: &'a Guests,
    is_late: bool,
}

/// Who remained when a guest left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remaining {
    /// Another guest.
    Others,
    /// Nobody.
    Nobody,
    /// Nobody, and all who come from now on are late.
    NobodyEver,
}

impl Guest<'_> {
    /// Whether there is no other guest just now.
    pub fn is_alone(&self) -> bool {
        self.guests.count.load(SeqCst) & !ENDED == 1 && !self.guests.has_reader.load(SeqCst)
    }

    /// Whether it came after [`Self::end`].
    pub fn is_late(&self) -> bool {
        self.is_late
    }

    /// Marks the queue as dropped. Only one guest ever does.
    pub fn end(&self) {
        self.guests.count.fetch_add(ENDED, SeqCst);
    }

    /// Stops being counted.
    #[inline]
    pub fn leave(self) -> Remaining {
        match ManuallyDrop::new(self).guests.count.fetch_sub(1, SeqCst) - 1 {
            0 => Remaining::Nobody,
            ENDED => Remaining::NobodyEver,
            _ => Remaining::Others,
        }
    }
}

impl Drop for Guest<'_> {
    #[inline]
    fn drop(&mut self) {
        self.guests.count.fetch_sub(1, SeqCst);
    }
}
