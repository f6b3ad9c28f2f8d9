//! The one word that orders a small queue's values, and says which form the queue is in.

use wcq_sync::raw::atomic::{AtomicU64, Ordering::SeqCst};
use wcq_sync::raw::{Site, about_to};

/// How many slots a small queue has.
pub const SLOTS: u8 = 14;

/// One of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(u8);

impl Slot {
    pub const FIRST: Self = Self(0);

    #[inline(always)]
    pub fn index(self) -> usize {
        // SAFETY: every slot is made by this file, from a number below `SLOTS`.
        unsafe { core::hint::assert_unchecked(self.0 < SLOTS) };
        self.0.into()
    }

    /// The slot with this index, if there is one.
    #[inline(always)]
    pub fn numbered(index: u8) -> Option<Self> {
        (index < SLOTS).then_some(Self(index))
    }

    /// The first `count` slots, or all. The first few share the word's cache line.
    #[inline(always)]
    pub fn first(count: u8) -> impl Iterator<Item = Self> {
        (0..count.min(SLOTS)).map(Self)
    }
}

/// One reading of the word.
///
/// ```text
/// | order: 14 slot numbers of 4 bits | heat: 4 | closing: 1 | spilled: 1 | touched: 1 | side: 1 |
/// ```
///
/// The order counts slots from one, with the oldest value highest and zeros below the newest. It is
/// the small queue's whole state, so it does not matter whether the word has changed and changed back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Word(u64);

const SIDE: u64 = 1;
const TOUCHED: u64 = 1 << 1;
const SPILLED: u64 = 1 << 2;
const CLOSING: u64 = 1 << 3;
const DEGREE: u64 = 1 << 4;
const HEAT: u64 = 15 * DEGREE;
const ORDER_SHIFT: u32 = 8;
const ORDER: u64 = u64::MAX << ORDER_SHIFT;
const OLDEST_SHIFT: u32 = u64::BITS - 4;

/// What a collision adds to the heat. A call with none takes one degree off.
const COLLISION: u64 = 5 * DEGREE;

impl Word {
    /// How many values the small queue holds.
    #[inline(always)]
    pub fn len(self) -> u8 {
        ((u64::BITS - self.newest_shift()) / 4) as u8
    }

    /// Whether that is under `most`, in fewer instructions.
    #[inline(always)]
    pub fn has_under(self, most: u8) -> bool {
        self.newest_shift() + 4 * u32::from(most) > u64::BITS
    }

    /// Where the newest value's number lies, or the word's width if there is none.
    #[inline(always)]
    fn newest_shift(self) -> u32 {
        // Counting leading zeros is several times slower on some x86-64 processors.
        (self.0 & ORDER).trailing_zeros() & !3
    }

    #[inline(always)]
    pub fn has_values(self) -> bool {
        self.0 & ORDER != 0
    }

    /// Whether pushes go to the large form. The order then only shrinks.
    #[inline(always)]
    pub fn is_spilled(self) -> bool {
        self.0 & SPILLED != 0
    }

    /// Whether it is spilled and has no values, so that pops go to the large form too.
    #[inline(always)]
    pub fn is_large(self) -> bool {
        self.is_spilled() && !self.has_values()
    }

    /// Whether a close has begun. In a word that is not spilled, it is complete.
    #[inline(always)]
    pub fn is_closing(self) -> bool {
        self.0 & CLOSING != 0
    }

    /// Whether no call has collided lately.
    #[inline(always)]
    pub fn is_cold(self) -> bool {
        self.0 & HEAT == 0
    }

    /// Whether so many calls have collided that the next push should spill. This lasts until it has.
    pub fn is_hot(self) -> bool {
        self.0 & HEAT == HEAT
    }

    /// Whether it is calm and has no values.
    #[inline(always)]
    pub fn is_idle(self) -> bool {
        self.0 <= SIDE | TOUCHED
    }

    /// Whether it is cold, open and not spilled.
    #[inline(always)]
    pub fn is_calm(self) -> bool {
        self.0 & (HEAT | CLOSING | SPILLED) == 0
    }

    /// Which of the queue's two pointers is that of its large form.
    pub fn side(self) -> usize {
        (self.0 & SIDE) as usize
    }

    /// With a value in `slot` as the newest. The order must not be full.
    #[inline(always)]
    pub fn with_newest(self, slot: Slot) -> Self {
        Self(self.0 | u64::from(slot.0 + 1) << (self.newest_shift() - 4))
    }

    /// The oldest value's slot and the word without it, if there is a value.
    #[inline(always)]
    pub fn without_oldest(self) -> Option<(Slot, Self)> {
        let oldest = ((self.0 >> OLDEST_SHIFT) as u8).checked_sub(1)?;
        Some((Slot(oldest), Self((self.0 & ORDER) << 4 | self.0 & !ORDER)))
    }

    /// With the heat that one more call leaves.
    pub fn after_call(self, has_collided: bool) -> Self {
        let heat = match self.0 & HEAT {
            heat if has_collided || heat == HEAT => (heat + COLLISION).min(HEAT),
            heat => heat.saturating_sub(DEGREE),
        };
        Self(self.0 & !HEAT | heat)
    }
}

/// The word itself.
pub struct AtomicWord(AtomicU64);

impl AtomicWord {
    /// The word of a new queue, with no value or with one in the first slot.
    #[inline(always)]
    pub fn new(has_first: bool) -> Self {
        Self(AtomicU64::new(if has_first { Word(0).with_newest(Slot::FIRST).0 } else { 0 }))
    }

    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn load(&self) -> Word {
        Word(self.0.load(SeqCst))
    }

    /// On failure, returns what the word is.
    #[inline(always)]
    #[cfg_attr(wcq_sim, track_caller)]
    pub fn replace(&self, old: Word, new: Word) -> Result<(), Word> {
        self.0.compare_exchange(old.0, new.0, SeqCst, SeqCst).map(drop).map_err(Word)
    }

    /// Reads the word, and stops any going back that has not seen the caller.
    ///
    /// The caller must be a guest or visiting. Until it leaves, the side stays as it is read here,
    /// and a spilled word stays spilled.
    #[inline]
    pub fn touch(&self) -> Word {
        let word = self.load();
        if word.0 & (SPILLED | TOUCHED) == SPILLED { self.set(TOUCHED) } else { word }
    }

    /// Sends pushes to the large form, and does what [`Self::touch`] does.
    pub fn spill(&self) -> Word {
        let word = self.load();
        if !word.0 & (SPILLED | TOUCHED) == 0 { word } else { self.set(SPILLED | TOUCHED) }
    }

    pub fn make_hot(&self) -> Word {
        self.set(HEAT)
    }

    pub fn begin_closing(&self) -> Word {
        self.set(CLOSING)
    }

    /// Begins to go back to the small form.
    pub fn doubt(&self) {
        // The result is unused, which makes this one instruction on x86-64.
        self.0.fetch_and(!TOUCHED, SeqCst);
    }

    /// Goes back from `word` to the small form, unless a call has touched it since the doubt.
    pub fn unspill(&self, word: Word) -> bool {
        about_to(Site::GoBack);
        self.replace(Word(word.0 & !TOUCHED), Word((word.0 ^ SIDE) & (SIDE | CLOSING))).is_ok()
    }

    #[inline]
    fn set(&self, bits: u64) -> Word {
        // The result is unused, which makes this one instruction on x86-64.
        self.0.fetch_or(bits, SeqCst);
        self.load()
    }
}
