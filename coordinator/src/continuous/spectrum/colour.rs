//! The spectrum of the noise, where it is not flat.
//!
//! The tones that have been fitted are put back into the residual's periodogram, each into its nearest two cells.
//! That leaves neither their leakage nor a hole where noise was fitted, and medians ignore them.

use std::f64::consts::PI;

use cogent_continuous::{Atom, ForwardModel, Measure, Problem, kernels::dot, models::Periodogram};
use cogent_kernels::dense::solve_positive;
use ndarray::{Array1, Array2};

use crate::continuous::residual::median;

// These values are judgements, tried only on simulated white and autoregressive noise.
/// The fewest cells of a band, which one tone cannot fill, and the ratio of a band's ends.
const BAND: (usize, f64) = (5, 1.3);
/// The fall of χ² that colour must bring at all, and that each bend of the spectrum must.
const BEND: (f64, f64) = (8.0, 4.0);
const MAX_BENDS: usize = 8;
/// The inverse variance of the logarithm of a band that may set the least level. A few cells can be low
/// by chance, and every noise peak there would then pass for a tone.
const SURE: f64 = 6.0;
/// Half of the usual threshold: the rise of the bar for each unit of variance in the logarithm of the level.
const DOUBT: f64 = 7.0;
/// The cells beyond each end of the range that have a say.
const MARGIN: f64 = 32.0;

/// A term of the logarithm of the level, as a function of that of the frequency.
#[derive(Clone, Copy)]
enum Term {
    Level,
    Below(f64),
    Above(f64),
}

impl Term {
    fn at(self, x: f64) -> f64 {
        match self {
            Self::Level => 1.0,
            Self::Below(knot) => (knot - x).max(0.0),
            Self::Above(knot) => (x - knot).max(0.0),
        }
    }
}

/// The logarithms of a band's frequency and of its level, and the inverse variance of the latter.
type Band = [f64; 3];

/// A spectrum of straight pieces, on logarithmic axes.
pub(super) struct Colour {
    terms: Vec<(Term, f64)>,
    /// The residual's variance, and the least and the greatest level in the range.
    pub(super) variance: f64,
    pub(super) least: f64,
    pub(super) greatest: f64,
    bands: Vec<Band>,
    /// The range's period, if it has one.
    period: Option<f64>,
}

fn distance(frequency: f64, period: Option<f64>) -> f64 {
    period.map_or(frequency, |period| frequency - period * (frequency / period).round()).abs()
}

/// The coefficients of the terms that fit the bands best, and the χ² that is left.
fn fitted(bands: &[Band], terms: &[Term]) -> Option<(Array1<f64>, f64)> {
    let columns = Array2::from_shape_fn((terms.len(), bands.len()), |(term, band)| {
        terms[term].at(bands[band][0]) * bands[band][2].sqrt()
    });
    let target: Array1<f64> = bands.iter().map(|band| band[1] * band[2].sqrt()).collect();
    let gram = Array2::from_shape_fn((terms.len(), terms.len()), |(i, j)| {
        columns.row(i).dot(&columns.row(j)) * if i == j { 1.0 + 1e-9 } else { 1.0 }
    });
    let right: Array1<f64> = columns.rows().into_iter().map(|column| column.dot(&target)).collect();
    let found = solve_positive(gram.view(), right.view()).ok()?;
    let left = target.dot(&target) - found.dot(&right);
    Some((found, left))
}

/// Adds the best term for as long as that pays, or the next one makes up for it.
fn bends(bands: &[Band]) -> Vec<(Term, f64)> {
    // The first piece goes on to the slowest tone, so it must rest on more than one band.
    let knots = bands.iter().skip(2).flat_map(|band| [Term::Below(band[0]), Term::Above(band[0])]);
    let offered: Vec<Term> = knots.chain([Term::Level]).collect();
    let flat: f64 = bands.iter().map(|band| band[2] * band[1].powi(2)).sum();
    let (mut terms, mut best, mut least) = (Vec::new(), Vec::new(), flat - BEND.0);
    while terms.len() < (best.len() + 2).min(MAX_BENDS).min(bands.len()) {
        let with = |&term: &Term| Some((term, fitted(bands, &[&terms[..], &[term]].concat())?));
        let next = offered.iter().filter_map(with).min_by(|a, b| a.1.1.total_cmp(&b.1.1));
        let Some((term, (coefficients, left))) = next else { break };
        terms.push(term);
        if left + BEND.1 * (terms.len() as f64) < least {
            least = left + BEND.1 * terms.len() as f64;
            best = terms.iter().copied().zip(coefficients).collect();
        }
    }
    best
}

impl Colour {
    /// The colour of the noise around a measure, unless it passes for white. `window` is that of the
    /// periodogram, and tells how many cells count as one. The `restored` tones may be noise too.
    pub(super) fn of(
        model: &Periodogram,
        problem: Problem,
        (measure, restored): (&Measure, &[Atom]),
        window: &[f64],
    ) -> Option<Self> {
        let (axis, rows) = (model.axes()[0], model.frame().rows as f64);
        let mut residual = problem.residual(measure);
        let (energy, count) = (dot(&residual, &residual), residual.len() as f64);
        let used = (3 * measure.atoms.len() + measure.free.len()) as f64;
        let variance =
            Some(energy / (count - used).max(1.0)).filter(|_| energy > problem.rounding())?;
        let weights = problem.weights.unwrap_or_default();
        residual.iter_mut().zip(weights).for_each(|(left, weight)| *left *= weight.sqrt());
        let total = problem.total_weight();

        let period = axis.periodic.then_some(axis.high - axis.low);
        let margin = if axis.periodic {
            0.0
        } else {
            MARGIN.min(MARGIN * 2.0 - (axis.high - axis.low)).max(0.0)
        };
        let first =
            if rows == 1.0 { (axis.low - margin).max(0.0) } else { axis.low - margin }.round();
        let mut gains = model.powers(&residual, first, (axis.high + margin - first) as usize + 1);
        gains.iter_mut().for_each(|gain| *gain /= total);
        for atom in restored {
            let place = atom.theta[0] - first;
            for cell in [place.floor(), place.floor() + 1.0] {
                let (gain, share) =
                    (gains.get_mut(cell as usize), (0.5 * PI * (place - cell)).cos().powi(2));
                gain.into_iter()
                    .for_each(|gain| *gain += 0.25 * share * atom.weight.powi(2) * total);
            }
        }
        let cells = gains
            .into_iter()
            .enumerate()
            .map(|(k, gain)| (distance(first + k as f64, period), gain));
        let mut cells: Vec<(f64, f64)> = cells.filter(|cell| cell.0 >= 0.5).collect();
        cells.sort_by(|a, b| a.0.total_cmp(&b.0));

        let (mut bands, mut rest) = (Vec::new(), &cells[..]);
        while rest.len() >= BAND.0 {
            let size = rest.partition_point(|cell| cell.0 < BAND.1 * rest[0].0).max(BAND.0);
            let band;
            (band, rest) =
                rest.split_at(if rest.len() < size + BAND.0 { rest.len() } else { size });
            let (size, level) =
                (band.len() as f64, median(band.iter().map(|cell| cell.1).collect()));
            let alike = window.iter().step_by(2).take(band.len()).zip(0..).skip(1);
            let repeats = 1.0
                + 2.0 * alike.map(|(share, k)| share * (1.0 - f64::from(k) / size)).sum::<f64>();
            // Of exponential values, the median is ln 2 of the mean, and its logarithm varies as below.
            let ratio = (level / (2f64.ln() * variance)).max(1e-8);
            bands.push([
                band[band.len() / 2].0.ln(),
                ratio.ln(),
                size * 2f64.ln().powi(2) / repeats,
            ]);
        }
        // One band above both of its neighbours is filled by the tones of a cycle that wanders.
        let smooth: Vec<f64> = bands
            .windows(3)
            .map(|near| median(near.iter().map(|band| band[1]).collect()))
            .collect();
        bands.iter_mut().skip(1).zip(smooth).for_each(|(band, level)| band[1] = level);
        let terms = Some(bends(&bands)).filter(|terms| !terms.is_empty())?;
        let mut colour =
            Self { terms, variance, least: 0.0, greatest: 0.0, bands: bands.clone(), period };
        let sure = bands.iter().filter(|band| band[2] >= SURE);
        colour.least = sure.map(|band| colour.at(band[0].exp())).reduce(f64::min)?;
        colour.greatest = bands.iter().map(|band| colour.at(band[0].exp())).fold(0.0, f64::max);
        Some(colour)
    }

    /// The level that a tone is judged against. It is higher by the doubt in the level, as the bands within three
    /// octaves leave it, so that noise passes about as rarely as it would at a known level.
    pub(super) fn bar(&self, frequency: f64) -> f64 {
        let x = distance(frequency, self.period).max(1.0).ln();
        let near = self
            .bands
            .iter()
            .map(|band| band[2] * (1.0 - (band[0] - x).abs() / 8f64.ln()).max(0.0));
        self.at(frequency) * (1.0 + DOUBT / near.sum::<f64>().max(1.0))
    }

    /// The variance of white noise that has this noise's level at a frequency.
    pub(super) fn at(&self, frequency: f64) -> f64 {
        let x = distance(frequency, self.period).max(1.0).ln();
        let at = |x: f64| {
            self.terms.iter().map(|(term, coefficient)| coefficient * term.at(x)).sum::<f64>()
        };
        // The first bands have too few cells to show that the level falls there.
        let slow = self.bands.iter().take_while(|band| band[2] < SURE).filter(|band| band[0] > x);
        let log = slow.map(|band| at(band[0])).fold(at(x), f64::max);
        (self.variance * log.exp()).max(self.least)
    }
}
