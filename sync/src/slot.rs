//! Room for one value of any type, whose use the model checkers can see.

use core::ptr::NonNull;

/// What lies before the value's bytes.
#[cfg(wcq_loom)]
type Watch = loom::cell::UnsafeCell<()>;
#[cfg(not(wcq_loom))]
type Watch = ();

/// The address of a slot. Values are only copied in and out, so it need not be aligned for them.
#[derive(Clone, Copy)]
pub struct Slot(pub NonNull<u8>);

impl Slot {
    /// How many more bytes than its value a slot takes. It is zero but under loom.
    pub const OVERHEAD: usize = size_of::<Watch>();

    /// Readies new memory for use as a slot.
    ///
    /// # Safety
    /// The memory is the caller's, and is aligned as an atomic is.
    #[inline(always)]
    pub unsafe fn prepare(self) {
        #[cfg(wcq_loom)]
        // SAFETY: the caller's promise.
        unsafe {
            self.0.cast().write(Watch::new(()))
        }
    }

    /// Copies `value` in.
    ///
    /// # Safety
    /// The caller has the sole use of the slot, which is for a value of this size. `value` is valid.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub unsafe fn write(self, value: *const [u8]) {
        #[cfg(wcq_sim)]
        self.step(crate::sim::Access::Write(value.len()));
        // SAFETY: the caller's promise.
        unsafe { self.bytes().copy_from_nonoverlapping(value.cast(), value.len()) }
    }

    /// Copies the value out.
    ///
    /// # Safety
    /// As for [`Self::write`], with `to` valid for a write.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub unsafe fn read(self, to: *mut [u8]) {
        #[cfg(wcq_sim)]
        self.step(crate::sim::Access::Read(to.len()));
        // SAFETY: the caller's promise.
        unsafe { self.bytes().copy_to_nonoverlapping(to.cast(), to.len()) }
    }

    /// # Safety
    /// The slot has been prepared.
    #[inline(always)]
    unsafe fn bytes(self) -> *mut u8 {
        #[cfg(wcq_loom)]
        // SAFETY: the caller's promise.
        unsafe { self.0.cast::<Watch>().as_ref() }.with_mut(|_| ());
        self.0.as_ptr().wrapping_add(Self::OVERHEAD)
    }

    #[cfg(wcq_sim)]
    #[track_caller]
    fn step(self, access: crate::sim::Access) {
        if !matches!(access, crate::sim::Access::Read(0) | crate::sim::Access::Write(0)) {
            crate::sim::step(self.0.addr().get(), access, crate::raw::atomic::Ordering::Relaxed);
        }
    }
}

/// The bytes of a value, or of room for one.
#[inline(always)]
pub fn bytes_of<T>(value: *const T) -> *mut [u8] {
    core::ptr::slice_from_raw_parts_mut(value.cast_mut().cast(), size_of::<T>())
}
