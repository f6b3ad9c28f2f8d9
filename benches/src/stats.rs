//! Medians, spreads and percentiles.

/// The quartiles of some trials.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summary {
    /// The least.
    pub min: f64,
    /// The first quartile.
    pub low: f64,
    /// The median.
    pub median: f64,
    /// The third quartile.
    pub high: f64,
    /// The greatest.
    pub max: f64,
    /// How many trials there were.
    pub count: usize,
}

impl Summary {
    /// Summarizes at least one sample.
    pub fn of(samples: &[f64]) -> Self {
        let mut sorted = samples.to_vec();
        sorted.sort_by(f64::total_cmp);
        let [min, low, median, high, max] = [0.0, 0.25, 0.5, 0.75, 1.0].map(|share| {
            let place = share * (sorted.len() - 1) as f64;
            let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
            below + (above - below) * place.fract()
        });
        Self { min, low, median, high, max, count: sorted.len() }
    }

    /// Half the interquartile range, as a share of the median, if that means anything.
    pub fn spread(&self) -> Option<f64> {
        (self.count > 1 && self.median > 0.0).then(|| (self.high - self.low) / 2.0 / self.median)
    }
}

/// The geometric mean of at least one positive number.
pub fn geometric_mean(numbers: &[f64]) -> f64 {
    (numbers.iter().map(|number| number.ln()).sum::<f64>() / numbers.len() as f64).exp()
}

/// Times in nanoseconds, kept exactly, and cheap to add to.
pub struct Histogram {
    counts: Vec<u64>,
    beyond: Vec<u64>,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { counts: vec![0; 1 << 15], beyond: Vec::with_capacity(1 << 12) }
    }
}

impl Histogram {
    /// Adds one time.
    #[inline]
    pub fn record(&mut self, nanos: u64) {
        match self.counts.get_mut(nanos as usize) {
            Some(count) => *count += 1,
            None => self.beyond.push(nanos),
        }
    }

    /// The times of both.
    pub fn merge(mut self, other: Self) -> Self {
        self.counts.iter_mut().zip(other.counts).for_each(|(count, more)| *count += more);
        self.beyond.extend(other.beyond);
        self
    }

    /// The least time that `share` of all times do not exceed. There must be one.
    pub fn percentile(&mut self, share: f64) -> u64 {
        self.percentile_by(share, |_| 1)
    }

    /// The same, where each time counts for as long as it is.
    pub fn percentile_by_time(&mut self, share: f64) -> u64 {
        self.percentile_by(share, |nanos| nanos)
    }

    fn percentile_by(&mut self, share: f64, weight: fn(u64) -> u64) -> u64 {
        self.beyond.sort_unstable();
        let short = (0..).zip(&self.counts).map(|(nanos, count)| (nanos, count * weight(nanos)));
        let mut all = short.chain(self.beyond.iter().map(|nanos| (*nanos, weight(*nanos))));
        let total: u64 = all.clone().map(|(_, weight)| weight).sum();
        let mut left = ((share * total as f64).ceil() as u64).clamp(1, total);
        let found = all.find(|(_, weight)| {
            left = left.saturating_sub(*weight);
            left == 0
        });
        found.expect("there is a time").0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outlier_moves_neither_median_nor_spread() {
        let summary = Summary::of(&[11.0, 900.0, 8.0, 10.0, 9.0]);
        assert_eq!((summary.median, summary.spread(), summary.max), (10.0, Some(0.1), 900.0));
    }

    #[test]
    fn the_median_of_an_even_count_lies_between_the_middle_two() {
        assert_eq!(Summary::of(&[4.0, 1.0, 2.0, 3.0]).median, 2.5);
    }

    #[test]
    fn a_win_and_an_equal_loss_cancel_in_the_geometric_mean() {
        assert!((geometric_mean(&[4.0, 0.25, 8.0]) - 2.0).abs() < 1e-12);
    }

    #[test]
    fn percentiles_span_threads_and_very_long_times() {
        let (mut short, mut long) = (Histogram::default(), Histogram::default());
        (1..=998).for_each(|nanos| short.record(nanos));
        long.record(9_000_000);
        long.record(5_000_000);
        let mut all = short.merge(long);
        let found = [0.5, 0.99, 0.999, 1.0].map(|share| all.percentile(share));
        assert_eq!(found, [500, 990, 5_000_000, 9_000_000]);
        let by_time = [0.01, 0.3, 0.5].map(|share| all.percentile_by_time(share));
        assert_eq!(by_time, [538, 5_000_000, 9_000_000]);
    }
}
