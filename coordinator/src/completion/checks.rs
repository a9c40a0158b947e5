//! What is looked at before the solve: placeholders, heavy tails, and pairs that leak.

use cogent_common::{
    Result,
    completion::{Pass, Statistics},
    shards::{Request, Shards},
};

/// Values this many deviations from the mean are a heavy tail. Products of normal numbers, which
/// simulated factors give, seldom reach it.
const FAR: f64 = 10.0;

/// The count, the mean and the variance of some values.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    pub count: f64,
    pub mean: f64,
    pub variance: f64,
}

impl Spread {
    /// Whether the least or the greatest `value`, which occurs so many `times`, looks like a mark
    /// for "not observed": it is a customary one, and lies apart from the others or outnumbers them.
    pub fn has_placeholder(&self, value: f64, times: f64) -> bool {
        let digits = (value.abs() as f32).to_string().replace('.', "");
        let is_customary = value == 0.0 || value == -1.0 || digits.bytes().all(|x| x == b'9');
        let (others, offset) = (self.count - times, value - self.mean);
        let distance = offset * self.count / others;
        let variance = (self.count * self.variance - times * offset * distance) / others;
        let deviations = distance.abs() / variance.sqrt();
        // A normal law has a tenth of this share past three deviations, and nothing past six.
        let is_apart = deviations > 6.0 || deviations > 3.0 && times > 0.0135 * self.count;
        is_customary
            && times.min(others) >= 3.0
            && variance > 1e-9 * self.variance
            && (is_apart || value == 0.0 && times > others)
    }
}

/// The sums of [`Pass::Tally`].
pub(super) fn tally(
    shards: &mut dyn Shards,
    mean: f64,
    ends: (f64, f64),
    shift: Option<f64>,
) -> Result<[f64; 5]> {
    let reply = shards.run(&Request::Completion(Pass::Tally { mean, ends, shift }))?;
    Ok(reply.split([1; 5])?.map(|sums| sums[0]))
}

/// What the values look like.
pub struct Values {
    pub(super) spread: Spread,
    pub(super) has_placeholder: bool,
}

impl Values {
    /// Measures them, and warns of placeholders.
    pub fn check(shards: &mut dyn Shards, statistics: &Statistics) -> Result<Self> {
        let Statistics { rows, entries, mean, least, most, .. } = *statistics;
        let [squares, lowest, highest, ..] = tally(shards, mean, (least, most), None)?;
        let count = entries as f64;
        let (spread, mut has_placeholder) =
            (Spread { count, mean, variance: squares / count }, false);
        for (value, times) in [(least, lowest), (most, highest)] {
            if spread.has_placeholder(value, times) {
                let (value, share) = (value as f32, 100.0 * times / count);
                tracing::warn!(
                    "{times} of the {entries} values ({share:.0}%) are {value}: if that means \
                     \"not observed\", give --missing {value}"
                );
                has_placeholder = true;
            }
        }
        if entries == rows as u64 && statistics.cols < rows && entries >= 20 {
            tracing::warn!(
                "each of {rows} ids has one entry, so none can be learned: if they only number the \
                 lines, name the right fields with --columns"
            );
        }
        Ok(Self { spread, has_placeholder })
    }

    /// Warns if a few values would decide the fit.
    pub fn check_tails(&self, shards: &mut dyn Shards, statistics: &Statistics) -> Result<()> {
        let Statistics { mean, least, most, .. } = *statistics;
        let reach = FAR * self.spread.variance.sqrt();
        if reach > 0.0 && !self.has_placeholder && (most - mean).max(mean - least) > reach {
            let [_, low, high, ..] = tally(shards, mean, (mean - reach, mean + reach), None)?;
            let remedy = if least >= 0.0 { ", or fit logarithms with --scale log" } else { "" };
            tracing::warn!(
                "heavy tails: {} value(s) lie over {FAR} deviations from the mean, as far as {}, \
                 and will sway the fit: correct them, mark them with --missing{remedy}",
                low + high,
                if most - mean > mean - least { most } else { least } as f32
            );
        }
        Ok(())
    }
}

/// The validation entries that the shards have now.
pub struct Validation {
    pub entries: u64,
    /// The RMSE of predicting the training mean for them.
    pub baseline: Option<f64>,
    /// The validation entries that were left out, and the test entries that were not, though the
    /// training data has their pairs.
    shared: [f64; 2],
}

impl Validation {
    pub fn of(shards: &mut dyn Shards, mean: f64) -> Result<Self> {
        let reply = shards.run(&Request::Completion(Pass::Baseline { mean }))?;
        let [squares, count, left_out, tested] = reply.split([1; 4])?.map(|sums| sums[0]);
        let baseline = (count > 0.0).then(|| (squares / count).sqrt());
        Ok(Self { entries: count as u64, baseline, shared: [left_out, tested] })
    }

    pub fn warn_of_shared_pairs(&self) {
        let [left_out, tested] = self.shared;
        if left_out > 0.0 {
            tracing::warn!(
                "{left_out} pair(s) of --validation are in the training data too, and are left out \
                 of validation; {} remain",
                self.entries
            );
        }
        if tested > 0.0 {
            tracing::warn!(
                "{tested} pair(s) of --test are in the training data too, which flatters the test \
                 error: take them out of one of the two"
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_placeholder_is_customary_and_apart() {
        let ratings = [1.0, 2.0, 3.0, 3.0, 3.0, 4.0, 4.0, 4.0, 5.0, 5.0].repeat(100);
        for (value, times, is_one) in [
            (0.0, 2000, true),
            (99.0, 5, true),
            (-999.9, 5, true),
            (-1.0, 50, true),
            (0.0, 10, false),
            (98.0, 50, false),
            (99.0, 1, false),
        ] {
            let all = ndarray::Array1::from([ratings.clone(), vec![value; times]].concat());
            let (mean, variance) = (all.mean().unwrap(), all.var(0.0));
            let spread = Spread { count: all.len() as f64, mean, variance };
            assert_eq!(spread.has_placeholder(value, times as f64), is_one, "{value} {times}");
        }
    }
}
