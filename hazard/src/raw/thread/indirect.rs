//! What stands for `direct.rs` on every other platform: each look-up is a call.

pub(super) use super::look_up;
