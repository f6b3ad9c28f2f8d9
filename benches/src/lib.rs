//! Benchmarks, baselines and plots.
