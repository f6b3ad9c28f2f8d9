//! The simulated allocator: one arena, with a shadow that knows which words are alive.

use std::alloc::{self, Layout};
use std::collections::BTreeMap;
use std::ops::Range;

use super::world::world;

/// Address space only: pages that no simulation reaches are never touched.
const ARENA: usize = 1 << 30;
const WORD: usize = 8;

/// What fresh and freed blocks are filled with, so that reading either gives nonsense.
const FRESH: u8 = 0xa5;
const FREED: u8 = 0xdd;

/// When a freed block's address is given out again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reuse {
    /// To the next request of its layout, which provokes ABA. This is the default.
    Eager,
    /// Never, so that every late access is seen.
    Never,
}

/// What the code under test has allocated in this simulation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Memory {
    /// Bytes not yet freed.
    pub live_bytes: usize,
    /// Blocks not yet freed.
    pub live_blocks: usize,
    /// The highest `live_bytes` so far.
    pub peak_bytes: usize,
    /// Successful allocations.
    pub allocations: u64,
    /// Frees.
    pub frees: u64,
}

/// This simulation's memory use. A [`Strategy`](super::Strategy) may ask too.
pub fn memory() -> Memory {
    world().heap.borrow().memory
}

/// Sets when addresses are reused, for the rest of this simulation.
pub fn set_reuse(reuse: Reuse) {
    world().heap.borrow_mut().reuse = reuse;
}

pub(super) struct Heap {
    base: *mut u8,
    /// Whether each word dealt so far may be accessed.
    alive: Vec<bool>,
    live: BTreeMap<usize, Layout>,
    freed: Vec<(usize, Layout)>,
    reuse: Reuse,
    memory: Memory,
}

impl Heap {
    const LAYOUT: Layout = Layout::new::<[u8; ARENA]>();

    pub fn new() -> Self {
        // SAFETY: the size is not zero.
        let base = unsafe { alloc::alloc(Self::LAYOUT) };
        assert!(!base.is_null(), "no address space for the simulated heap");
        let (alive, live, freed, memory) = Default::default();
        Self { base, alive, live, freed, reuse: Reuse::Eager, memory }
    }

    pub fn reset(&mut self) {
        self.alive.clear();
        self.live.clear();
        self.freed.clear();
        self.reuse = Reuse::Eager;
        self.memory = Memory::default();
    }

    pub fn allocate(&mut self, layout: Layout) -> *mut u8 {
        let address = match self.freed.iter().rposition(|(_, freed)| *freed == layout) {
            Some(at) => self.freed.remove(at).0,
            None => self.extend(layout),
        };
        self.live.insert(address, layout);
        self.fill(address, layout, FRESH);
        self.mark(address..address + layout.size(), true);
        self.memory.live_bytes += layout.size();
        self.memory.live_blocks += 1;
        self.memory.peak_bytes = self.memory.peak_bytes.max(self.memory.live_bytes);
        self.memory.allocations += 1;
        self.base.with_addr(address)
    }

    /// Deals new addresses, leaving a dead word after them to catch overruns.
    fn extend(&mut self, layout: Layout) -> usize {
        let address = (self.base.addr() + self.alive.len() * WORD).next_multiple_of(layout.align());
        let end = address - self.base.addr() + layout.size() + WORD;
        assert!(end <= ARENA, "the simulated heap is used up");
        self.alive.resize(end.div_ceil(WORD), false);
        address
    }

    pub fn deallocate(&mut self, address: usize, layout: Layout) -> Result<(), String> {
        match self.live.remove(&address) {
            None => return Err(format!("double free of {layout:?}")),
            Some(had) if had != layout => return Err(format!("{had:?} freed as {layout:?}")),
            Some(_) => {}
        }
        self.fill(address, layout, FREED);
        self.mark(address..address + layout.size(), false);
        if self.reuse == Reuse::Eager {
            self.freed.push((address, layout));
        }
        self.memory.live_bytes -= layout.size();
        self.memory.live_blocks -= 1;
        self.memory.frees += 1;
        Ok(())
    }

    fn fill(&mut self, address: usize, layout: Layout, byte: u8) {
        // SAFETY: the block lies in the arena, and is nobody's at this moment.
        unsafe { self.base.with_addr(address).write_bytes(byte, layout.size()) }
    }

    fn mark(&mut self, addresses: Range<usize>, alive: bool) {
        let (start, end) = (addresses.start - self.base.addr(), addresses.end - self.base.addr());
        self.alive[start / WORD..end.div_ceil(WORD)].fill(alive);
    }

    /// Whether `address` is in a block that was freed, or came out of one.
    #[inline]
    pub fn is_dead(&self, address: usize) -> bool {
        match self.alive.get(address.wrapping_sub(self.base.addr()) / WORD) {
            Some(alive) => !alive,
            None => address < 4096 || address.leading_zeros() == 0 && usize::BITS == 64,
        }
    }

    pub fn leaks(&self) -> Vec<Layout> {
        self.live.values().copied().collect()
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        // SAFETY: allocated in `new`.
        unsafe { alloc::dealloc(self.base, Self::LAYOUT) }
    }
}
