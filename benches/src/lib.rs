//! The benchmark suite. `docs/performance.md` gives its method and results.
//!
//! A *trial* runs one [experiment](experiments) on one [contender](contenders), in a process of its
//! own. A [section](sections) interleaves trials and turns them into [tables](report).

pub mod contenders;
pub mod delivery;
pub mod experiments;
pub mod heap;
pub mod hop;
pub mod options;
pub mod report;
pub mod sections;
pub mod side;
pub mod stats;
pub mod team;
pub mod trial;
pub mod value;
pub mod workload;
