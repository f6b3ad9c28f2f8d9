//! Running a loom model.

/// Checks each schedule of `body` with at most so many preemptions. `LOOM_MAX_PREEMPTIONS`
/// overrides that number.
pub fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(Some(preemptions));
    builder.max_branches = 100_000;
    builder.check(body);
}

/// As [`model`], and then again with each `SeqCst` access only as strong as `AcqRel`. The real
/// accesses lie between the two, and only the second run shows a missing `Release`.
pub fn model_both_ways(preemptions: usize, body: impl Fn() + Copy + Send + Sync + 'static) {
    model(preemptions, body);
    wcq_sync::raw::LOOM_FENCES.set(false);
    model(preemptions, body);
    wcq_sync::raw::LOOM_FENCES.set(true);
}
