//! An unbounded, wait-free, linearizable MPMC queue, with an injector, a channel and a log sink.
