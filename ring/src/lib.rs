//! A bounded, wait-free MPMC queue: the wCQ ring.
