//! Programs that are compiled twice: against this channel, and against crossbeam-channel.

#![cfg(not(any(wcq_loom, wcq_sim)))]
#![allow(clippy::duplicate_mod, reason = "that is how they are compiled twice")]

mod sequences;
#[cfg(target_os = "linux")]
mod stack;

#[path = "both"]
mod ours {
    use wcq_unbounded::channel;

    const KEEPS_BOUNDED_MESSAGES: bool = false;

    #[cfg(target_os = "linux")]
    pub mod deep;
    mod forms;
    pub mod player;
    #[cfg(target_os = "linux")]
    mod waking;
}

#[path = "both"]
mod peer {
    use crossbeam_channel as channel;

    /// Whether a bounded channel's messages outlive its last receiver, until the last sender goes.
    const KEEPS_BOUNDED_MESSAGES: bool = true;

    #[cfg(target_os = "linux")]
    pub mod deep;
    mod forms;
    pub mod player;
    #[cfg(target_os = "linux")]
    mod waking;
}
