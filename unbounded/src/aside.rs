//! Keeping a small value in registers on a fast path whose rare branches take it by pointer.
//!
//! A local whose address reaches any function that is not inlined lives in memory throughout. So a
//! rare branch works on a copy, and its closure is a `move` one. A large value lives in memory anyway,
//! and is not copied.

use core::mem::MaybeUninit;

const fn is_small<T>() -> bool {
    size_of::<T>() <= 2 * size_of::<usize>()
}

/// Gives `read` the value at `value`, or a copy of it.
///
/// # Safety
/// `value` is valid.
#[inline(always)]
pub unsafe fn lend_aside<T, R>(value: *const T, read: impl FnOnce(*const T) -> R) -> R {
    if const { is_small::<T>() } {
        // SAFETY: the caller's promise.
        let copy = unsafe { value.cast::<MaybeUninit<T>>().read() };
        read(copy.as_ptr())
    } else {
        read(value)
    }
}

/// Gives `write` a place whose content ends up at `to`.
///
/// # Safety
/// `to` is valid for a write.
#[inline(always)]
pub unsafe fn fetch_aside<T, R>(to: *mut T, write: impl FnOnce(*mut T) -> R) -> R {
    if const { is_small::<T>() } {
        let mut place = MaybeUninit::<T>::uninit();
        let outcome = write(place.as_mut_ptr());
        // SAFETY: the caller's promise.
        unsafe { to.cast::<MaybeUninit<T>>().write(place) };
        outcome
    } else {
        write(to)
    }
}

/// The bytes of a value, or of room for one.
#[inline(always)]
pub fn bytes_of<T>(value: *const T) -> *const [u8] {
    core::ptr::slice_from_raw_parts(value.cast(), size_of::<T>())
}
