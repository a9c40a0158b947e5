//! One period with its harmonics.
//!
//! A signal that is far from a sinusoid leaves so much unexplained that an alias of its period can fit
//! better. With the harmonics the true period wins, and they cost little, since nothing is searched
//! for them.

use cogent_common::{Result, continuous::Query};
use cogent_continuous::{
    Atom, Axis, Fit, ForwardModel, Measure, Patch, Probe, Problem, Selection, kernels::dot,
    models::Harmonics, scan,
};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::colour::Colour;

// These values are judgements, tried on simulated light curves at the times of a survey.
/// The aliases that are refitted with three harmonics, and those of them that then get all theirs.
const RIVALS: (usize, usize) = (32, 4);
/// The highest harmonic, and the run of useless ones that ends the search for more.
const HARMONICS: (u32, u32) = (32, 3);
/// What having harmonics at all must gain, and again a period that is longer than the strongest
/// tone's. As for a tone, noise pays it about once in a thousand records.
const OPENING: f64 = 8.0;
/// The fewest cycles in which a period can be seen to repeat.
const CYCLES: f64 = 2.0;

/// A periodic signal, and the trend beside it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Series {
    pub(super) multiples: Vec<u32>,
    /// One atom of [`Harmonics`].
    pub(super) measure: Measure,
    pub(super) loss: f64,
    /// The log-likelihood that it must gain, besides that of its harmonics.
    opening: f64,
}

impl Series {
    pub(super) fn frequency(&self) -> f64 {
        self.measure.atoms[0].theta[0]
    }
}

/// The search for a series, in the data of a problem of real tones.
#[derive(Clone, Copy)]
pub(super) struct Periods<'a> {
    pub(super) problem: Problem<'a>,
    pub(super) selection: Selection,
    pub(super) times: &'a [f64],
    /// The highest frequency of a harmonic.
    pub(super) ceiling: f64,
    /// The most harmonics.
    pub(super) most: usize,
    pub(super) colour: Option<&'a Colour>,
}

impl<'a> Periods<'a> {
    pub(super) fn model<'b>(&self, multiples: &'b [u32]) -> Harmonics<'b>
    where
        'a: 'b,
    {
        let Axis { low, high, step, .. } = self.problem.model.axes()[0];
        let highest = f64::from(multiples.iter().copied().max().unwrap_or(1));
        let axis = Axis::new(low, high.min(self.ceiling / highest).max(low), step / highest);
        Harmonics { times: self.times, multiples, frequency: [axis] }
    }

    /// The negative log-likelihood of a model with this loss, plus the thresholds of its parts.
    pub(super) fn criterion(&self, loss: f64, series: Option<&Series>, tones: &[Atom]) -> f64 {
        // Each part is a frequency, a threshold and a number of parameters.
        let count = self.times.len() as f64;
        let harmonics = series.into_iter().flat_map(|series| {
            let part = move |(place, &multiple): (usize, &u32)| match place {
                0 => (f64::from(multiple) * series.frequency(), series.opening, 3.0),
                _ => (f64::from(multiple) * series.frequency(), count.ln(), 2.0),
            };
            series.multiples.iter().enumerate().map(part)
        });
        let parts =
            harmonics.chain(tones.iter().map(|tone| (tone.theta[0], self.selection.gain, 3.0)));
        let mut freedom = count - self.problem.free.len() as f64;
        let thresholds = parts.map(|(frequency, threshold, parameters)| {
            freedom -= parameters;
            let level = self.colour.map_or(1.0, |colour| colour.bar(frequency) / colour.variance);
            threshold * level / freedom.max(1e-3)
        });
        count
            * (thresholds.sum::<f64>()
                + 0.5 * (loss + self.problem.rounding() + f64::MIN_POSITIVE).ln())
    }

    fn score(&self, series: &Series) -> f64 {
        self.criterion(series.loss, Some(series), &[])
    }

    /// The series that descent reaches from one whose coefficients stop short of its multiples.
    pub(super) fn settled(&self, series: &Series) -> Result<Option<Series>> {
        let (model, atom) = (self.model(&series.multiples), &series.measure.atoms[0]);
        let mut coefficients = atom.coefficients();
        coefficients.resize(model.channels(), 0.0);
        let atom =
            Atom::with_coefficients(vec![model.frequency[0].confine(atom.theta[0])], coefficients);
        let start = Measure::new(vec![atom], series.measure.free.clone());
        let fit = Fit::settled(
            Problem { model: &model, price: None, ..self.problem },
            start,
            self.selection,
        )?;
        let settled = Series { measure: fit.measure().bare(), loss: fit.loss(), ..series.clone() };
        Ok(Some(settled).filter(|settled| !settled.measure.atoms.is_empty()))
    }

    /// Whether a series has room for this harmonic.
    fn admits(&self, series: &Series, multiple: u32) -> bool {
        let parameters = 2 * series.multiples.len() + 3 + self.problem.free.len();
        f64::from(multiple) * series.frequency() <= self.ceiling
            && series.frequency() >= CYCLES
            && 2 * parameters <= self.times.len()
            && series.multiples.len() < self.most
    }

    /// Adds the harmonics that pay, from the lowest up.
    fn grown(&self, mut series: Series) -> Result<Series> {
        let mut last = 1;
        for multiple in 1..=HARMONICS.0 {
            if series.multiples.contains(&multiple) {
                last = multiple;
                continue;
            } else if multiple > last + HARMONICS.1 || !self.admits(&series, multiple) {
                break;
            }
            let multiples = [&series.multiples[..], &[multiple]].concat();
            let richer = self.settled(&Series { multiples, ..series.clone() })?;
            if let Some(richer) = richer.filter(|richer| self.score(richer) < self.score(&series)) {
                (series, last) = (richer, multiple);
            }
        }
        Ok(series)
    }

    /// A tone with its harmonics, unless they gain too little together.
    fn opened(&self, tone: Series) -> Result<Series> {
        let mut grown = self.grown(tone.clone())?;
        grown.opening += OPENING;
        Ok(if self.score(&grown) < self.score(&tone) { grown } else { tone })
    }

    /// The best series that has this one's strongest tone: as its first, second or third harmonic.
    fn lengthened(&self, series: Series) -> Result<Series> {
        let mut best = series.clone();
        for factor in [2, 3] {
            let multiples = series.multiples.iter().map(|multiple| multiple * factor).collect();
            let mut longer =
                Series { multiples, opening: series.opening + OPENING, ..series.clone() };
            longer.measure.atoms[0].theta[0] /= f64::from(factor);
            if longer.frequency() >= self.problem.model.axes()[0].low {
                let longer = self.grown(longer)?;
                if self.score(&longer) < self.score(&best) {
                    best = longer;
                }
            }
        }
        Ok(best)
    }

    fn of_tone(&self, tone: Atom) -> Series {
        let measure = Measure::new(vec![tone], Vec::new());
        Series { multiples: vec![1], measure, loss: f64::MAX, opening: self.selection.gain }
    }

    /// The best series around a tone.
    pub(super) fn around(&self, tone: &Atom) -> Result<Option<Series>> {
        let tone = self.settled(&self.of_tone(tone.clone()))?;
        tone.map(|tone| self.lengthened(self.opened(tone)?)).transpose()
    }

    /// The series at the strongest peaks of the data, the best first, and their criteria.
    pub(super) fn rivals(&self) -> Result<Vec<(f64, Series)>> {
        let (model, trend) =
            (self.problem.model, Fit::settled(self.problem, Measure::default(), self.selection)?);
        let weights = self.problem.weights.map_or(vec![1.0; self.times.len()], <[f64]>::to_vec);
        let terms = trend.prediction().iter().zip(self.problem.data).zip(&weights);
        let gradient: Vec<f64> =
            terms.map(|((fit, datum), weight)| weight * (fit - datum)).collect();
        let query = Query { limit: RIVALS.0, least_gain: Some(0.0), ..Query::default() };
        let probe = Probe { gradient: &gradient, curvature: None, query };
        let lines = (0..model.lines()).into_par_iter();
        let mut peaks: Vec<_> =
            lines.flat_map_iter(|line| scan(model, line..line + 1, &probe)).collect();
        peaks.sort_by(|a, b| b.score.total_cmp(&a.score));
        let least = peaks.first().map_or(0.0, |best| 0.6 * best.score);
        peaks.retain(|peak| peak.score >= least);
        peaks.truncate(RIVALS.0);

        let total = self.problem.total_weight();
        let screened = peaks.into_par_iter().map(|peak| {
            let response = model.response(&peak.theta);
            let pulls =
                response.blocks(0).map(|block| -2.0 * dot(block, &gradient) / total).collect();
            let tone = self.of_tone(Atom::with_coefficients(peak.theta, pulls));
            let multiples = (1..=3).filter(|&k| k == 1 || self.admits(&tone, k)).collect();
            Ok(self
                .settled(&Series { multiples, ..tone.clone() })?
                .map(|rich| (self.score(&rich), tone)))
        });
        let mut screened: Vec<_> =
            screened.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        screened.sort_by(|a, b| a.0.total_cmp(&b.0));
        screened.truncate(RIVALS.1);
        let grown = screened.into_par_iter().map(|(_, tone)| self.around(&tone.measure.atoms[0]));
        let grown = grown.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        let mut rivals: Vec<_> = grown.map(|series| (self.score(&series), series)).collect();
        rivals.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(rivals)
    }

    /// Free columns that hold a series, and small changes of its frequency.
    pub(super) fn columns(&self, series: &Series) -> Vec<Patch> {
        let atom = &series.measure.atoms[0];
        let response = self.model(&series.multiples).response(&atom.theta);
        let column = |block: &[f64]| Patch { window: response.window, values: block.into() };
        response.blocks(0).map(column).chain([response.combined(1, &atom.direction)]).collect()
    }
}
