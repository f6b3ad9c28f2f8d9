//! Atomics facade and per-thread records for the wCQ queues.
