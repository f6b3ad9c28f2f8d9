//! The hash table in which a thread finds its leases.
//!
//! Only its thread's outermost call changes it. A signal handler may read it at any point, so a
//! lease is written before its key, never moves, and a new table is complete before it is used.

use core::alloc::Layout;
use core::cell::Cell;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicPtr, AtomicUsize};

use super::leases::Terms;
use crate::memory::{OutOfMemory, allocate, deallocate};

/// What a thread's lease on a queue is filed under: an address that the lease keeps from reuse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(usize);

impl Key {
    /// A place that was never used, at which a search ends.
    pub(super) const NEVER: Self = Self(0);
    const REMOVED: Self = Self(1);

    /// The key of the queue that owns this allocation.
    #[inline(always)]
    pub fn of<T>(block: NonNull<T>) -> Self {
        Self(block.addr().get())
    }

    /// It takes two rounds. After one, the keys of queues that are evenly spaced in memory can bunch up.
    #[inline(always)]
    fn hash(self) -> usize {
        let round = |word: u64| {
            let product = word.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            product ^ product >> 32
        };
        round(round(self.0 as u64)) as usize
    }
}

#[derive(Clone, Copy)]
pub(super) struct Lease {
    pub record: NonNull<()>,
    pub terms: Option<&'static Terms>,
    /// The most bytes that it keeps alive while its queue is empty.
    pub weight: u32,
    /// Whether it has been slimmed since it was last weighed.
    pub is_slim: bool,
    /// The one shelf that it may be on.
    pub shelf: u8,
}

pub(super) struct Place {
    key: AtomicUsize,
    pub lease: Cell<Lease>,
}

impl Place {
    /// The key of the lease that is here, if one is.
    pub fn key(&self) -> Option<Key> {
        Some(self.raw_key()).filter(|key| ![Key::NEVER, Key::REMOVED].contains(key))
    }

    #[inline(always)]
    fn raw_key(&self) -> Key {
        // Ordering: pairs with stores of this same thread.
        Key(self.key.load(Relaxed))
    }
}

/// An allocation of places. The key of the first is the number of the others, less one.
#[derive(Clone, Copy)]
struct Places<'a>(&'a [Place]);

impl<'a> Places<'a> {
    /// # Safety
    /// `block` came from [`Self::allocate`], and is not freed during `'a`.
    #[inline(always)]
    unsafe fn at(block: NonNull<Place>) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            Self(
                NonNull::slice_from_raw_parts(block.add(1), block.as_ref().raw_key().0 + 1)
                    .as_ref(),
            )
        }
    }

    fn layout(len: usize) -> Layout {
        Layout::array::<Place>(len + 1).expect("each lease has a larger record")
    }

    fn allocate(len: usize) -> Result<NonNull<Place>, OutOfMemory> {
        let block = allocate(Self::layout(len))?.cast::<Place>();
        let lease =
            Lease { record: NonNull::dangling(), terms: None, weight: 0, is_slim: false, shelf: 0 };
        // Bound: the length.
        for index in 0..=len {
            let key = AtomicUsize::new(if index == 0 { len - 1 } else { Key::NEVER.0 });
            // SAFETY: within the new allocation.
            unsafe { block.add(index).write(Place { key, lease: Cell::new(lease) }) };
        }
        Ok(block)
    }

    /// The place with `key`, or else the one at which the search for it ends.
    #[inline(always)]
    fn search(self, key: Key) -> Result<&'a Place, &'a Place> {
        let mut index = key.hash();
        // Bound: the length, since at least half of the places have never been used.
        loop {
            // SAFETY: the length is a power of two.
            let place = unsafe { self.0.get_unchecked(index & (self.0.len() - 1)) };
            match place.raw_key() {
                found if found == key => return Ok(place),
                Key::NEVER => return Err(place),
                _ => index += 1,
            }
        }
    }

    fn insert(self, key: Key, lease: Lease) {
        let (Ok(place) | Err(place)) = self.search(key);
        place.lease.set(lease);
        place.key.store(key.0, SeqCst);
    }
}

/// Leases by key. It has no allocation while it is empty.
#[derive(Debug)]
pub(super) struct LeaseTable {
    block: AtomicPtr<Place>,
    len: Cell<usize>,
    /// How many places have ever had a lease.
    used: Cell<usize>,
}

impl LeaseTable {
    pub const fn new() -> Self {
        Self { block: AtomicPtr::new(ptr::null_mut()), len: Cell::new(0), used: Cell::new(0) }
    }

    pub fn len(&self) -> usize {
        self.len.get()
    }

    /// All places. They last until the next insertion or removal.
    pub fn places(&self) -> &[Place] {
        self.current().map_or(&[], |places| places.0)
    }

    #[inline(always)]
    fn current(&self) -> Option<Places<'_>> {
        // Ordering: pairs with stores of this same thread.
        // SAFETY: it is freed only after it has been replaced.
        NonNull::new(self.block.load(Relaxed)).map(|block| unsafe { Places::at(block) })
    }

    #[inline(always)]
    pub fn find(&self, key: Key) -> Option<&Place> {
        self.current()?.search(key).ok()
    }

    /// Adds a lease under a key that has none.
    pub fn insert(&self, key: Key, lease: Lease) -> Result<(), OutOfMemory> {
        if 2 * (self.used.get() + 1) > self.places().len() {
            let block = Places::allocate((4 * (self.len() + 1)).next_power_of_two())?;
            // SAFETY: just allocated.
            let new = unsafe { Places::at(block) };
            // Bound: the number of places.
            for place in self.places() {
                place.key().inspect(|key| new.insert(*key, place.lease.get()));
            }
            self.replace(block.as_ptr());
        }
        self.current().expect("there is room").insert(key, lease);
        self.len.set(self.len() + 1);
        self.used.set(self.used.get() + 1);
        Ok(())
    }

    pub fn remove(&self, key: Key) -> Option<Lease> {
        let place = self.find(key)?;
        place.key.store(Key::REMOVED.0, SeqCst);
        let lease = place.lease.get();
        self.len.set(self.len() - 1);
        if self.len() == 0 {
            self.replace(ptr::null_mut());
        }
        Some(lease)
    }

    fn replace(&self, block: *mut Place) {
        let len = self.places().len();
        self.used.set(self.len());
        if let Some(old) = NonNull::new(self.block.swap(block, SeqCst)) {
            // SAFETY: allocated with this layout. A handler that was reading it has returned.
            unsafe { deallocate(old.cast(), Places::layout(len)) };
        }
    }
}

#[test]
fn evenly_spaced_keys_do_not_bunch_up() {
    const PLACES: usize = 128;
    for spacing in (192..200_000).step_by(16) {
        let (mut is_used, mut steps) = ([false; PLACES], 0);
        for key in (0..PLACES / 2).map(|queue| Key(0x5000_0000 + queue * spacing)) {
            let from = key.hash() % PLACES;
            let passed = (from..).take_while(|index| is_used[index % PLACES]).count();
            is_used[(from + passed) % PLACES] = true;
            steps += passed;
        }
        assert!(steps <= 4 * PLACES, "{steps} further steps at a spacing of {spacing}");
    }
}
