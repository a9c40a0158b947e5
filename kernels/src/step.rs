//! The step that a sweep takes on one row, or on one column: along its gradient, scaled by an
//! estimate of the Hessian's diagonal, and as far as an exact line search says, times a relaxation.
//!
//! With [`Sampling`] the same step draws from the posterior, by Langevin's rule with the noise of two
//! sweeps averaged (Leimkuhler and Matthews, 2013). With D that diagonal and g the gradient:
//!
//! ```text
//! u ← u + h g / D + σ √(2h / D) (ξ_t + ξ_t+1) / 2
//! ```
//!
//! The shards step the rows and the coordinator steps the columns, both by [`Stepper`].

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use ndarray::{Array1, ArrayView1, Axis};
use serde::{Deserialize, Serialize};

use crate::{
    chain::Sampling,
    panel::{LINE, Line, lines, padded},
    random::{mix, normal, stream},
};

/// Sums stay in single precision for this many rows. This is a judgement, with no measurement on
/// record.
const ROWS_IN_SINGLE: usize = 64;
/// No ridge is larger, so that its products stay finite in single precision.
const LARGEST_RIDGE: f64 = 1e30;
/// A draw's h is the exact step, but at most this, and rises by only this share of the difference
/// in a sweep. A step that followed each gradient would bias the samples.
const PACE: (f32, f32) = (1.5, 0.1);

/// For each component, the ridge on a row with n entries: `constant + per_entry·n + weighted·n^α`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Ridge {
    pub constant: Array1<f64>,
    pub per_entry: Array1<f64>,
    pub weighted: Array1<f64>,
}

impl Ridge {
    /// The ridge of a weighted nuclear norm.
    pub fn weighted(weighted: Array1<f64>) -> Self {
        let none = Array1::zeros(weighted.len());
        Self { constant: none.clone(), per_entry: none, weighted }
    }

    pub fn terms(&self) -> [&Array1<f64>; 3] {
        [&self.constant, &self.per_entry, &self.weighted]
    }

    /// The ridge on each component of a row with `count` entries, where α is `weighting`.
    pub fn at(&self, count: usize, weighting: f64) -> Array1<f64> {
        let weight = (count.max(1) as f64).powf(weighting);
        &self.constant + &self.per_entry * count as f64 + &self.weighted * weight
    }

    /// The same change to each term.
    pub fn map(&self, change: impl Fn(&Array1<f64>) -> Array1<f64>) -> Self {
        let [constant, per_entry, weighted] = self.terms().map(change);
        Self { constant, per_entry, weighted }
    }

    /// The ridge of these components.
    pub fn select(&self, components: &[usize]) -> Self {
        self.map(|term| term.select(Axis(0), components))
    }

    /// For each component, `Σ ridge · u²` over rows with these moments.
    pub fn penalties(&self, moments: &Moments) -> Array1<f64> {
        &self.constant * &moments.squares
            + &self.per_entry * &moments.energies
            + &self.weighted * &moments.norms
    }
}

/// How one side steps.
#[derive(Debug, Clone)]
pub struct Step {
    /// `None` holds the factor still.
    pub ridge: Option<Ridge>,
    /// For each component, the mean square of the other side's factor over the entries.
    pub energy: Array1<f64>,
    /// κ. `None` holds the biases still.
    pub bias_penalty: Option<f64>,
    /// The multiple of the exact step that is taken, in (0, 2).
    pub relaxation: f64,
    /// For implicit feedback: the curvature that the unobserved entries give each component.
    pub unobserved: Option<Array1<f64>>,
    pub sampling: Option<Sampling>,
}

impl Step {
    pub fn new(
        ridge: Option<Ridge>,
        energy: Array1<f64>,
        bias_penalty: Option<f64>,
        relaxation: f64,
    ) -> Self {
        Self { ridge, energy, bias_penalty, relaxation, unobserved: None, sampling: None }
    }
}

/// Sums over one side's rows after their steps. D is the estimate of a row's diagonal, which is
/// also the noise's variance over the row's own.
#[derive(Debug, Clone, Default)]
pub struct Moments {
    /// By how much the steps lowered the objective.
    pub decrease: f64,
    /// `Σ b²`.
    pub bias_squares: f64,
    /// `Σ n / (n + κ)`.
    pub bias_freedom: f64,
    /// `Σ u²`, for each component.
    pub squares: Array1<f64>,
    /// `Σ n u²`.
    pub energies: Array1<f64>,
    /// `Σ n^α u²`.
    pub norms: Array1<f64>,
    /// `Σ n / D`.
    pub variances: Array1<f64>,
}

impl Moments {
    /// The number of sums at this rank.
    pub fn count(rank: usize) -> usize {
        3 + 4 * rank
    }

    /// Reads what [`Stepper::finish`] gave, or a sum of several such.
    pub fn from_sums(sums: &[f64]) -> Self {
        let rank = (sums.len() - 3) / 4;
        let [squares, energies, norms, variances] =
            [0, 1, 2, 3].map(|at| ArrayView1::from(&sums[3 + at * rank..][..rank]).to_owned());
        let (decrease, bias_squares, bias_freedom) = (sums[0], sums[1], sums[2]);
        Self { decrease, bias_squares, bias_freedom, squares, energies, norms, variances }
    }
}

/// A row's number of entries n, and its weight `n^α`.
pub type Size = (f32, f32);

/// What is known of a direction before the entries have been asked.
#[derive(Debug, Clone, Copy, Default)]
pub struct Heading {
    /// The bias's part of the direction.
    pub bias: f32,
    /// The objective's slope along it, downward.
    pub descent: f32,
    /// The penalties' part of the curvature along it.
    pub curvature: f32,
}

/// Steps rows one after another, and adds up their [`Moments`].
pub struct Stepper<'a> {
    step: &'a Step,
    /// For each line of components: the ridge's three terms, the energy, and the unobserved curvature.
    terms: Vec<[Line; 5]>,
    /// For each line of components, the sums of the latest `pending` rows.
    recent: Vec<[Line; 4]>,
    pending: usize,
    sums: Vec<f64>,
}

impl<'a> Stepper<'a> {
    pub fn new(step: &'a Step) -> Self {
        let rank = step.energy.len();
        let single = |term: &Array1<f64>| padded(&term.mapv(|x| x.min(LARGEST_RIDGE) as f32));
        let [a, b, c] = match &step.ridge {
            Some(ridge) => ridge.terms().map(single),
            None => [(); 3].map(|()| lines(rank)),
        };
        let energy = single(&step.energy);
        let unobserved = step.unobserved.as_ref().map_or(lines(rank), single);
        let mut terms: Vec<_> =
            (0..a.len()).map(|at| [a[at], b[at], c[at], energy[at], unobserved[at]]).collect();
        // The padding needs a diagonal too, or its sums would overflow.
        (rank..terms.len() * LINE).for_each(|k| terms[k / LINE][0].0[k % LINE] = 1.0);
        let recent = vec![Zeroable::zeroed(); terms.len()];
        Self { step, terms, recent, pending: 0, sums: vec![0.0; Moments::count(rank)] }
    }

    /// Turns `gradient`, which is `Σ r v` over the row's entries, into the direction of the step
    /// from its `factor` and `bias`. `residual` is `Σ r`.
    #[inline(always)]
    pub fn direct(
        &mut self,
        (count, weight): Size,
        (factor, bias): (&[Line], f32),
        (gradient, residual): (&mut [Line], f32),
    ) -> Heading {
        let mut heading = Heading::default();
        if self.step.ridge.is_some() {
            let (mut descents, mut curvatures) = ([0.0; LINE], [0.0; LINE]);
            let lines =
                gradient.iter_mut().zip(factor).zip(self.terms.iter().zip(&mut self.recent));
            for ((gradient, &u), (&[constant, per_entry, weighted, energy, unobserved], recent)) in
                lines
            {
                let (mut direction, mut variances) = (*gradient, recent[3]);
                for k in 0..LINE {
                    let ridge = constant.0[k] + count * per_entry.0[k] + weight * weighted.0[k];
                    let inverse =
                        1.0 / (count * energy.0[k] + ridge + (unobserved.0[k] + f32::MIN_POSITIVE));
                    let slope = direction.0[k] - ridge * u.0[k];
                    direction.0[k] = slope * inverse;
                    descents[k] += slope * direction.0[k];
                    curvatures[k] += ridge * direction.0[k] * direction.0[k];
                    variances.0[k] += count * inverse;
                }
                (*gradient, recent[3]) = (direction, variances);
            }
            (heading.descent, heading.curvature) = (Line(descents).sum(), Line(curvatures).sum());
        } else {
            gradient.fill(Line::zeroed());
        }
        if let Some(penalty) = self.step.bias_penalty {
            let (penalty, slope) = (penalty as f32, residual - penalty as f32 * bias);
            let inverse = 1.0 / (count + penalty + f32::MIN_POSITIVE);
            heading.bias = slope * inverse;
            heading.descent += slope * heading.bias;
            heading.curvature += penalty * heading.bias * heading.bias;
            self.sums[2] += f64::from(count * inverse);
        }
        heading
    }

    /// The exact step along a heading, times the relaxation. `measured` is the loss's part of the
    /// curvature.
    #[inline(always)]
    pub fn length(&self, heading: Heading, measured: f32) -> f32 {
        let (curvature, relaxation) = (heading.curvature + measured, self.step.relaxation as f32);
        if curvature.is_normal() { relaxation * heading.descent / curvature } else { 0.0 }
    }

    /// Turns a `direction` and its heading into the whole move of a draw, which is then taken at
    /// length 1. `exact` is its [`Self::length`], `row` its number in the matrix, and `pace` its h.
    pub fn draw(
        &self,
        (row, (count, weight)): (usize, Size),
        (direction, heading): (&mut [Line], &mut Heading),
        exact: f32,
        pace: &mut f32,
    ) {
        let Some(Sampling { seed, sweep, noise, .. }) = self.step.sampling else { return };
        let wanted = if exact > 0.0 { exact.min(PACE.0) } else { 1.0 };
        *pace = if *pace > 0.0 { wanted.min(*pace + PACE.1 * (wanted - *pace)) } else { wanted };
        let mut generators = [sweep, sweep + 1].map(|sweep| stream(mix(seed, sweep), row as u64));
        let size = noise as f32 * (0.5 * *pace).sqrt();
        let mut kick = |diagonal: f32| {
            size * generators.each_mut().map(normal).iter().sum::<f64>() as f32 / diagonal.sqrt()
        };
        for k in 0..self.step.energy.len() {
            let [constant, per_entry, weighted, energy, _] =
                self.terms[k / LINE].each_ref().map(|term| term.0[k % LINE]);
            let along = &mut direction[k / LINE].0[k % LINE];
            *along =
                *pace * *along + kick(constant + count * (per_entry + energy) + weight * weighted);
        }
        if let Some(penalty) = self.step.bias_penalty {
            heading.bias = *pace * heading.bias + kick(count + penalty as f32);
        }
    }

    /// Goes this `length` along a direction.
    #[inline(always)]
    pub fn take(
        &mut self,
        (count, weight): Size,
        (factor, bias): (&mut [Line], &mut f32),
        (direction, heading): (&[Line], Heading),
        length: f32,
    ) {
        let relaxation = self.step.relaxation as f32;
        *bias += length * heading.bias;
        for ((factor, &direction), recent) in factor.iter_mut().zip(direction).zip(&mut self.recent)
        {
            let (mut u, [mut squares, mut energies, mut norms, _]) = (*factor, *recent);
            for k in 0..LINE {
                u.0[k] += length * direction.0[k];
                let square = u.0[k] * u.0[k];
                squares.0[k] += square;
                energies.0[k] += count * square;
                norms.0[k] += weight * square;
            }
            (*factor, recent[0], recent[1], recent[2]) = (u, squares, energies, norms);
        }
        self.sums[0] += f64::from(length * heading.descent * (1.0 - 0.5 * relaxation));
        self.sums[1] += f64::from(*bias) * f64::from(*bias);
        self.pending += 1;
        if self.pending == ROWS_IN_SINGLE {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let (rank, recent) =
            (self.step.energy.len(), cast_slice::<_, [[f32; LINE]; 4]>(&self.recent));
        for (moment, sums) in self.sums[3..].chunks_mut(rank.max(1)).enumerate() {
            for (sums, recent) in sums.chunks_mut(LINE).zip(recent) {
                sums.iter_mut().zip(recent[moment]).for_each(|(sum, x)| *sum += f64::from(x));
            }
        }
        cast_slice_mut::<_, f32>(&mut self.recent).fill(0.0);
        self.pending = 0;
    }

    /// The sums that [`Moments::from_sums`] reads.
    pub fn finish(mut self) -> Vec<f64> {
        self.flush();
        self.sums
    }
}
