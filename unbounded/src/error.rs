//! The queue's errors.

use core::fmt;

/// Why [`Queue::try_reserve`](crate::Queue::try_reserve) failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TryReserveError {
    /// The reserve could not fit in the address space.
    CapacityOverflow,
    /// The allocator refused.
    OutOfMemory,
}

impl fmt::Display for TryReserveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CapacityOverflow => "the reserve would not fit in the address space",
            Self::OutOfMemory => "there is not enough memory for the reserve",
        })
    }
}

impl core::error::Error for TryReserveError {}
