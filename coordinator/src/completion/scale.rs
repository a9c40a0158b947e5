//! Whether to fit the values as they are, each column's in its own units, or their logarithms.
//!
//! Each choice is scored by the likelihood of the values, were they independent and normal in its
//! units. One that is not the plain one must narrow the typical value's range several times.

use cogent_common::{
    Result,
    completion::{Pass, Rescaling, Rows, Statistics},
    require,
    shards::{Request, Shards},
    well_formed,
};
use cogent_formats::model::LowRank;
use ndarray::Array1;

use super::checks::{Spread, Values, tally};

/// How many times narrower. Matrices of normal factors come to 1.9 at rank one, and less above.
const NARROWING: f64 = 2.5;
// These two values are judgements that no measurement on record supports.
/// A column with fewer entries does not show its deviation.
const TELLING: f64 = 5.0;
/// Even one column of a full table is lost if all the values vary this many times as much as its own.
const DWARFED: f64 = 100.0;

/// A way to rescale the values, and what the solver would see of them.
pub struct Scale {
    rescaling: Rescaling,
    pub statistics: Statistics,
    /// The logarithm of the factor by which it narrows the typical value's range.
    gain: f64,
}

/// The spread of each of the input's columns, which are the solver's rows if it is `transposed`.
pub fn spreads(shards: &mut dyn Shards, all: &Statistics, transposed: bool) -> Result<Vec<Spread>> {
    let reply = shards.run(&Request::Completion(Pass::Spread { of_rows: transposed }))?;
    if !transposed {
        let (sums, _) = reply.columns.of_all(all.cols, (3, 0))?;
        let spread = |sums: ndarray::ArrayView1<f64>| {
            let (count, mean) = (sums[0], sums[1] / sums[0]);
            Spread { count, mean, variance: sums[2] / count - mean * mean }
        };
        return Ok(sums.outer_iter().map(spread).collect());
    }
    let parts = reply.into_parts::<Rows>()?;
    let moments = Vec::from_iter(parts.iter().flat_map(|part| &part.factor).map(|&x| f64::from(x)));
    well_formed!(moments.len() == 3 * all.rows, "reply: it has other rows than the data");
    let spread = |&[count, mean, deviation]: &[f64; 3]| Spread {
        count,
        mean,
        variance: deviation * deviation,
    };
    Ok(moments.as_chunks().0.iter().map(spread).collect())
}

impl Scale {
    /// Each of the input's columns by its own mean and deviation.
    pub fn columns(
        shards: &mut dyn Shards,
        values: &Values,
        all: &Statistics,
        transposed: bool,
    ) -> Result<Self> {
        let spreads = spreads(shards, all, transposed)?;
        // Below this, what is left of a constant is rounding.
        let varies = |own: &&Spread| own.variance > 1e-13 * own.mean * own.mean;
        let telling = || spreads.iter().filter(varies).filter(|own| own.count >= TELLING);
        let count: f64 = telling().map(|own| own.count).sum();
        // A column pays for its mean and its deviation as the information criterion has it.
        let cost: f64 =
            telling().map(|own| 0.5 * own.count * own.variance.ln() + own.count.ln()).sum();
        let (overall, typical) = (0.5 * values.spread.variance.ln(), cost / count.max(1.0));
        let is_full = 3 * all.entries > (all.rows * all.cols) as u64;
        let is_dwarfed = |own: &Spread| DWARFED * DWARFED * own.variance < values.spread.variance;
        let gain = match is_full && telling().any(is_dwarfed) {
            _ if 2.0 * count < all.entries as f64 => 0.0,
            true => (overall - typical).max(NARROWING.ln()),
            false => overall - typical,
        };
        let deviation = |own| if varies(&own) { own.variance.sqrt() } else { typical.exp() };
        let rescaling = Rescaling::Standard {
            of_rows: transposed,
            centres: spreads.iter().map(|own| own.mean as f32).collect(),
            deviations: spreads.iter().map(|own| (deviation(own) as f32).max(1e-37)).collect(),
        };
        let statistics = Statistics { mean: 0.0, least: -4.0, most: 4.0, graded: false, ..*all };
        Ok(Self { rescaling, statistics, gain })
    }

    /// The logarithms, of each value plus one if some are zero.
    pub fn logarithm(shards: &mut dyn Shards, values: &Values, all: &Statistics) -> Result<Self> {
        require!(all.least >= 0.0, "--scale log needs values that are not negative");
        let (shift, count) = (f64::from(all.least == 0.0), values.spread.count);
        let [.., sum, squares] = tally(shards, all.mean, (all.least, all.most), Some(shift))?;
        let (mean, least, most) = (sum / count, (all.least + shift).ln(), (all.most + shift).ln());
        Ok(Self {
            rescaling: Rescaling::Logarithm { shift },
            statistics: Statistics { mean, least, most, graded: false, ..*all },
            gain: 0.5 * (values.spread.variance / (squares / count - mean * mean)).ln() - mean,
        })
    }

    /// The scale that the values call for, if any. A scale of ratings calls for none.
    pub fn choose(
        shards: &mut dyn Shards,
        values: &Values,
        all: &Statistics,
        transposed: bool,
    ) -> Result<Option<Self>> {
        if all.graded || all.least == all.most {
            return Ok(None);
        }
        let mut best = Self::columns(shards, values, all, transposed)?;
        let is_skewed = all.least >= 0.0 && all.mean * all.mean < values.spread.variance;
        if is_skewed && !values.has_placeholder {
            let logarithm = Self::logarithm(shards, values, all)?;
            best = if logarithm.gain > best.gain { logarithm } else { best };
        }
        Ok((best.gain >= NARROWING.ln()).then_some(best))
    }

    pub fn is_logarithm(&self) -> bool {
        matches!(self.rescaling, Rescaling::Logarithm { .. })
    }

    /// Has the shards replace their values.
    pub fn apply(&self, shards: &mut dyn Shards) -> Result<()> {
        shards.run(&Request::Completion(Pass::Rescale(self.rescaling.clone()))).map(drop)
    }

    /// Turns a model that was fitted in these units, with this held-out `error`, into one of data
    /// with this `mean`.
    pub fn undo(&self, model: &mut LowRank, mean: f64, error: Option<f64>) {
        let wide = |values: &[f32]| Array1::from_iter(values.iter().map(|&x| f64::from(x)));
        match &self.rescaling {
            Rescaling::Standard { centres, deviations, .. } => {
                model.unstandardise(wide(centres), wide(deviations), mean)
            }
            Rescaling::Confidence { .. } => {}
            Rescaling::Logarithm { shift } => {
                let noise = model.penalties.learned.as_ref().map(|learned| learned.noise);
                // Taken at its word, a wide error would put the level above the data's own mean.
                let most = 2.0 * ((mean + shift).ln() - model.mean).max(0.0);
                model.exponentiate(*shift, error.or(noise).unwrap_or(0.0).powi(2).min(most))
            }
        }
    }
}
