//! Finds the thread's slot with no call, in an executable on x86-64 Linux.
//!
//! The ABI puts an executable's thread-locals just below the thread pointer, at the same distance
//! on every thread. A shared library's can be anywhere, so there each look-up is a call.

use core::arch::asm;
use core::ffi::c_ulong;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use super::ThreadSlot;

/// The slot's address less the thread pointer, which is negative, or one of the two values below.
///
/// Ordering: it pairs with nothing. Every thread works out the same value, and it guards no data.
static OFFSET: AtomicIsize = AtomicIsize::new(UNKNOWN);
const UNKNOWN: isize = 0;
const VARIES: isize = 1;

/// The same as [`super::look_up`], but a thread with no slot gets one that is always in a call.
#[inline(always)]
pub fn look_up() -> Option<&'static ThreadSlot> {
    let offset = OFFSET.load(Relaxed);
    if offset >= 0 {
        return Some(look_up_by_a_call(offset));
    }
    let slot = ptr::with_exposed_provenance_mut(thread_pointer().wrapping_add_signed(offset));
    // SAFETY: it is the slot's address.
    Some(unsafe { NonNull::new_unchecked(slot).as_ref() })
}

#[cold]
#[inline(never)]
fn look_up_by_a_call(offset: isize) -> &'static ThreadSlot {
    static BUSY: ThreadSlot = ThreadSlot::new(true);
    if offset == UNKNOWN {
        learn_offset();
    }
    super::look_up().unwrap_or(&BUSY)
}

#[inline(always)]
fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the ABI keeps the thread pointer at `fs:0`. The block is not `pure`, so the compiler
    // neither merges two reads nor moves one across a switch of stacks.
    unsafe {
        asm!("mov {}, qword ptr fs:[0]", out(reg) pointer, options(nostack, preserves_flags))
    };
    pointer
}

#[cold]
#[inline(never)]
fn learn_offset() {
    let Some(slot) = super::look_up() else { return };
    let depth = thread_pointer().wrapping_sub(ptr::from_ref(slot).expose_provenance());
    let in_executable = (1..=executable_bytes()).contains(&depth);
    OFFSET.store(if in_executable { -(depth as isize) } else { VARIES }, Relaxed);
}

/// The size of the executable's thread-locals. It neither locks nor allocates.
fn executable_bytes() -> usize {
    const AT_PHDR: c_ulong = 3;
    const AT_PHNUM: c_ulong = 5;
    const PT_TLS: u32 = 7;

    /// `Elf64_Phdr`.
    #[repr(C)]
    struct ProgramHeader {
        kind: u32,
        _flags: u32,
        _offset_addresses_and_file_bytes: [u64; 4],
        memory_bytes: usize,
        alignment: usize,
    }

    // SAFETY: this is its signature, and it accepts any key.
    unsafe extern "C" {
        safe fn getauxval(key: c_ulong) -> c_ulong;
    }

    let first = ptr::with_exposed_provenance::<ProgramHeader>(getauxval(AT_PHDR) as usize);
    if first.is_null() {
        return 0;
    }
    // SAFETY: the executable's program headers stay mapped, and nothing writes them.
    let headers = unsafe { core::slice::from_raw_parts(first, getauxval(AT_PHNUM) as usize) };
    // Bound: the number of headers.
    let locals = headers.iter().find(|header| header.kind == PT_TLS);
    locals.map_or(0, |locals| locals.memory_bytes.next_multiple_of(locals.alignment.max(1)))
}

#[test]
fn an_executable_finds_each_threads_slot_by_the_offset() {
    let check = || {
        assert!(ptr::eq(look_up().unwrap(), super::look_up().unwrap()));
        assert!(OFFSET.load(Relaxed) < 0);
    };
    check();
    std::thread::spawn(check).join().unwrap();
}
