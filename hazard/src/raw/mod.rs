//! Internal: plumbing between the wCQ crates, which may change in any release.
//!
//! Every queue in the process relies on these records, so misuse here is unsound even in safe code.

mod block;
mod hazard;
mod hold;
mod members;
mod pool;
mod record;
mod tally;
mod thread;

pub use self::block::{Block, Header};
pub use self::hazard::{Hazard, retire, withdraw};
pub use self::hold::Hold;
pub use self::members::Members;
#[cfg(wcq_sim)]
pub use self::pool::Pool;
pub use self::pool::{MAX_RECORDS, RecordId};
pub use self::record::{Freeing, Held, ListWords, Local, Record, RequestWords, Share};
pub use self::tally::{Calls, Tally};
pub use self::thread::Outermost;
#[cfg(wcq_sim)]
pub use self::thread::ThreadSlot;
#[cfg(feature = "std")]
pub use self::thread::exit_thread;
