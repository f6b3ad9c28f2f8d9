//! Hazard pointers with wait-free protect and retire, for the wCQ queues.
