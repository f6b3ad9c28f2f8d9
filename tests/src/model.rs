//! Running a loom model.

/// Checks each schedule of `body` with at most so many preemptions. `LOOM_MAX_PREEMPTIONS`
/// overrides that number.
pub fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(Some(preemptions));
    builder.max_branches = 100_000;
    builder.check(body);
}
