//! The choice of a system's order and penalty, by forecasting the end of its training samples.

use cogent_common::{
    Result,
    continuous::{
        Pass,
        kernels::dot,
        trials::{Record, Trial},
    },
    shards::{Request, Shards},
    solver::Settings,
    well_formed,
};

/// The shares of the training samples that trials see. Each forecasts all that follows.
const ORIGINS: [f64; 3] = [0.5, 0.65, 0.8];
/// The penalties that are tried, for each sample of signals of unit size.
const PENALTIES: [f64; 6] = [3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-6];
/// The runs of consecutive errors that count as independent.
const BLOCKS: usize = 10;

/// What forecast best.
#[derive(Debug, Clone, Copy)]
pub struct Choice {
    pub penalty: f64,
    /// The iterations of the fit, each of which may add an atom.
    pub iterations: usize,
    /// The root mean square error of the forecasts.
    pub error: f64,
}

/// Tries every penalty and every order up to `settings.max_iterations` atoms, and takes the
/// simplest that forecasts within one standard error of the best.
pub fn choose_system(
    record: &Record,
    settings: Settings,
    shards: &mut dyn Shards,
) -> Result<Choice> {
    let count = record.input.len();
    let trials = PENALTIES.iter().flat_map(|penalty| {
        ORIGINS.iter().map(move |origin| {
            let samples = (origin * count as f64) as usize;
            Trial { samples, penalty: penalty * samples as f64, settings }
        })
    });
    let (trials, hands) = (trials.collect::<Vec<_>>(), shards.count());
    let hand = |k: usize| trials[k * trials.len() / hands..(k + 1) * trials.len() / hands].to_vec();
    let pass = Pass::Validate { record: record.clone(), trials: (0..hands).map(hand).collect() };
    let errors =
        shards.run(&Request::Continuous(pass))?.decode_parts::<Vec<Vec<Vec<f64>>>>()?.concat();
    well_formed!(
        errors.len() == trials.len() && errors.iter().all(|e| e.len() == settings.max_iterations),
        "reply: its trials are not those that were asked for"
    );

    // For each candidate, simplest first, its squared errors in each block of time.
    let (first, mut candidates) = (trials[0].samples, Vec::new());
    let forecasts: usize = trials[..ORIGINS.len()].iter().map(|trial| count - trial.samples).sum();
    for iteration in 0..settings.max_iterations {
        for (penalty, folds) in PENALTIES.iter().zip(errors.chunks(ORIGINS.len())) {
            let mut blocks = [0.0; BLOCKS];
            for fold in folds {
                for (t, error) in (first..count).rev().zip(fold[iteration].iter().rev()) {
                    blocks[(t - first) * BLOCKS / (count - first)] += error * error;
                }
            }
            let error = (blocks.iter().sum::<f64>() / forecasts as f64).sqrt();
            let penalty = penalty * count as f64;
            candidates.push((Choice { penalty, iterations: iteration + 1, error }, blocks));
        }
    }
    let least = |a: &&(Choice, [f64; BLOCKS]), b: &&(Choice, _)| a.0.error.total_cmp(&b.0.error);
    let best = candidates.iter().fold(&candidates[0], |a, b| std::cmp::min_by(a, b, least));
    let is_as_good = |(choice, blocks): &&(Choice, [f64; BLOCKS])| {
        let gaps: Vec<f64> = blocks.iter().zip(&best.1).map(|(a, b)| a - b).collect();
        let sum: f64 = gaps.iter().sum();
        let spread = (dot(&gaps, &gaps) - sum * sum / BLOCKS as f64).max(0.0).sqrt();
        sum <= spread || choice.error < 1e-5
    };
    let orders = candidates.chunks(PENALTIES.len());
    let mut simplest = orders.filter_map(|order| order.iter().filter(is_as_good).min_by(least));
    Ok(simplest.next().unwrap_or(best).0)
}
