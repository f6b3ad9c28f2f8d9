//! Atomics that tell a model checker about each access before they make it.

#![allow(missing_docs, reason = "these mirror `core::sync::atomic`")]

#[cfg(wcq_sim)]
use core::sync::atomic as inner;
use core::sync::atomic::Ordering;
#[cfg(wcq_loom)]
use loom::sync::atomic as inner;

#[cfg(wcq_loom)]
std::thread_local! {
    /// Whether this real thread's models fence before each `SeqCst` access. Those fences order the
    /// weaker accesses too, so a model of one of those turns them off.
    pub static LOOM_FENCES: core::cell::Cell<bool> = const { core::cell::Cell::new(true) };
}

/// Loom takes `SeqCst` accesses for `AcqRel` ones, and only its fences restore the total order.
#[cfg(wcq_loom)]
macro_rules! before {
    ($atomic:expr, $access:ident, $order:expr) => {
        if $order == Ordering::SeqCst && LOOM_FENCES.get() {
            inner::fence(Ordering::SeqCst);
        }
    };
}

#[cfg(wcq_sim)]
macro_rules! before {
    ($atomic:expr, $access:ident, $order:expr) => {
        crate::sim::step(core::ptr::from_ref($atomic).addr(), crate::sim::Access::$access, $order)
    };
}

/// A fence, which is a step of its own.
#[cfg(wcq_sim)]
#[track_caller]
pub fn fence(order: Ordering) {
    static NOWHERE: u8 = 0;
    before!(&NOWHERE, Fence, order);
    inner::fence(order);
}

macro_rules! updates {
    ($value:ty: $($method:ident)*) => {$(
        #[track_caller]
        pub fn $method(&self, value: $value, order: Ordering) -> $value {
            before!(self, Update, order);
            self.0.$method(value, order)
        }
    )*};
}

macro_rules! atomic {
    ($name:ident $(<$param:ident>)?, $value:ty $(: $($method:ident)*)?) => {
        #[derive(Debug)]
        #[repr(transparent)]
        pub struct $name$(<$param>)?(inner::$name$(<$param>)?);

        impl$(<$param>)? Default for $name$(<$param>)? {
            fn default() -> Self {
                Self(Default::default())
            }
        }

        impl$(<$param>)? $name$(<$param>)? {
            crate::const_unless_loom! {
                pub fn new(value: $value) -> Self {
                    Self(inner::$name::new(value))
                }
            }

            #[track_caller]
            pub fn load(&self, order: Ordering) -> $value {
                before!(self, Load, order);
                #[cfg(wcq_sim)]
                if let Some(value) = crate::sim::forwarded(self.0.as_ptr()) {
                    return value;
                }
                self.0.load(order)
            }

            #[track_caller]
            pub fn store(&self, value: $value, order: Ordering) {
                before!(self, Store, order);
                #[cfg(wcq_sim)]
                if order != Ordering::SeqCst && crate::sim::buffered(self.0.as_ptr(), value) {
                    return;
                }
                self.0.store(value, order);
            }

            #[track_caller]
            pub fn compare_exchange(
                &self,
                old: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                before!(self, CompareExchange, success);
                self.0.compare_exchange(old, new, success, failure)
            }

            updates!($value: swap $($($method)*)?);
        }
    };
}

atomic!(AtomicPtr<T>, *mut T);
atomic!(AtomicBool, bool: fetch_or fetch_and);
atomic!(AtomicU8, u8:);
atomic!(AtomicU32, u32: fetch_add fetch_sub fetch_or fetch_and);
atomic!(AtomicU64, u64: fetch_add fetch_sub fetch_or fetch_and);
atomic!(AtomicUsize, usize: fetch_add fetch_sub fetch_or fetch_and fetch_max);
