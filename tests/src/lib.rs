//! The scheduler, the history checker and the cross-crate tests.
