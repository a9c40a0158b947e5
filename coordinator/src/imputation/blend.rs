//! How much each candidate counts, by its errors on held-out cells.

use cogent_kernels::random::mix;

// These values are judgements, with no measurement on record.
/// The cells are halved at random so many times, and each half makes so many picks.
const HALVES: (u64, usize) = (16, 3);
/// A candidate with a smaller share is not worth its fit.
const LEAST_SHARE: f64 = 0.1;
/// A column with this many held-out cells gets a blend of its own.
const OWN_BLEND: usize = 200;

/// A cell that was held out, and each candidate's fill, all in its column's deviations.
pub(super) struct Trial {
    pub(super) column: usize,
    pub(super) truth: f64,
    pub(super) fills: Vec<f64>,
}

impl Trial {
    pub(super) fn fill(&self, shares: &[f64]) -> f64 {
        self.fills.iter().zip(shares).map(|(fill, share)| fill * share).sum()
    }
}

/// Picks, again and again, the candidate that most lowers the error of the mean of the picks.
fn picks(trials: &[&Trial], candidates: usize) -> Vec<f64> {
    let mut picks = vec![0.0; candidates];
    for count in 1..=HALVES.1 {
        let error = |candidate: usize| -> f64 {
            let fill = |trial: &Trial| (trial.fill(&picks) + trial.fills[candidate]) / count as f64;
            trials.iter().map(|trial| (fill(trial) - trial.truth).powi(2)).sum()
        };
        let errors = Vec::from_iter((0..candidates).map(error));
        let best = (0..candidates).min_by(|&a, &b| errors[a].total_cmp(&errors[b]));
        picks[best.unwrap_or(0)] += 1.0;
    }
    picks
}

/// The shares of the picks that random halves of the cells make (Caruana and others, 2004). Where
/// the cells are too few to tell candidates apart, that mixes them.
fn shares(trials: &[&Trial], candidates: usize) -> Vec<f64> {
    let mut all = ndarray::Array1::<f64>::zeros(candidates);
    for half in 0..HALVES.0 {
        let is_in = |&(_, at): &(&&Trial, u64)| mix(half / 2, at) % 2 == half % 2;
        let some = Vec::from_iter(trials.iter().zip(0..).filter(is_in).map(|own| *own.0));
        all += &ndarray::aview1(&picks(&some, candidates));
    }
    let least = LEAST_SHARE * all.sum();
    all.mapv_inplace(|picks| if picks < least { 0.0 } else { picks });
    (&all / all.sum()).to_vec()
}

/// For each column, each candidate's share. With no trials, the first has all of it.
pub(super) fn by_column(trials: &[Trial], columns: usize, candidates: usize) -> Vec<Vec<f64>> {
    let (overall, mut own) = (shares(&Vec::from_iter(trials), candidates), vec![vec![]; columns]);
    trials.iter().for_each(|trial| own[trial.column].push(trial));
    let blend = |own: Vec<&Trial>| match own.len() {
        OWN_BLEND.. => shares(&own, candidates),
        _ => overall.clone(),
    };
    own.into_iter().map(blend).collect()
}
