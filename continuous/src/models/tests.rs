use cogent_common::continuous::Query;
use cogent_kernels::random::{Generator, normal, stream};
use ndarray::Array3;
use rand::Rng;

use super::*;
use crate::{Probe, kernels::norm, scan, search::peak_at};

fn draws(generator: &mut Generator, count: usize) -> Vec<f64> {
    (0..count).map(|_| normal(generator)).collect()
}

/// Every model, with the labels that its atoms carry.
fn models() -> Vec<(&'static str, Box<dyn ForwardModel>, Vec<f64>)> {
    let generator = &mut stream(0, 0);
    let mut ticks: Vec<f64> = (0..120).map(|_| generator.random_range(0.0..120.0)).collect();
    ticks.sort_by(f64::total_cmp);
    ticks[0] = 0.0;
    let centred: Vec<f64> = ticks.iter().map(|tick| tick / 120.0 - 0.5).collect();
    let pulses =
        |pulse| Box::new(Pulses::new(pulse, true, ticks.clone(), (5.0, 30.0), (1.0, 4.0)).unwrap());
    let waves = |wave| Box::new(Waves::new(wave, true, centred.clone(), 2.0, 12.0));
    let tones = |complex| Box::new(Tones::new(centred.clone(), complex, 1.0, 50.0, false));
    let bump = |(k, channel, t): (usize, usize, usize)| {
        let x = (t as f64 - 12.0 - channel as f64) / (2.0 + k as f64);
        (-0.5 * x * x).exp() / (2.0 * std::f64::consts::PI.sqrt() * (2.0 + k as f64)).sqrt()
    };
    let templates =
        Templates::new(ticks.clone(), Array3::from_shape_fn((2, 2, 26), bump).view(), false);
    let densities = Densities::new(vec![centred.clone(), draws(generator, 120)], &[(0.1, 1.0); 2]);
    vec![
        ("real tones", tones(false), vec![]),
        ("complex tones", tones(true), vec![]),
        ("sawtooth", waves(Wave::Sawtooth), vec![]),
        ("triangle", waves(Wave::Triangle), vec![]),
        ("gaussian", pulses(Pulse::Gaussian), vec![]),
        ("ricker", pulses(Pulse::Ricker), vec![]),
        ("bessel", pulses(Pulse::Bessel), vec![]),
        ("airy", pulses(Pulse::Airy), vec![]),
        ("lorentzian", pulses(Pulse::Lorentzian), vec![]),
        ("voigt", pulses(Pulse::Voigt), vec![]),
        ("tailing", pulses(Pulse::Tailing), vec![]),
        ("templates", Box::new(templates), vec![1.0]),
        ("poles", Box::new(Poles::new(draws(generator, 120))), vec![]),
        ("densities", Box::new(densities), vec![]),
        ("psf", Box::new(Psf::new(14, 19, 1.2, None)), vec![]),
        ("free psf", Box::new(Psf::new(14, 19, 1.2, Some((0.8, 2.0)))), vec![]),
    ]
}

fn inner_point(model: &dyn ForwardModel, labels: &[f64], generator: &mut Generator) -> Vec<f64> {
    let place = |axis: &Axis| axis.low + generator.random_range(0.1..0.9) * (axis.high - axis.low);
    model.axes().iter().map(place).chain(labels.iter().copied()).collect()
}

/// One order of a response, over all the observations.
fn spread(model: &dyn ForwardModel, theta: &[f64], order: usize, direction: &[f64]) -> Vec<f64> {
    let (patch, mut all) =
        (model.response(theta).combined(order, direction), vec![0.0; model.frame().size()]);
    patch.window.add(model.frame(), 1.0, &patch.values, &mut all);
    all
}

#[test]
fn every_derivative_matches_differences() {
    let generator = &mut stream(1, 0);
    for (name, model, labels) in models() {
        for _ in 0..5 {
            let (theta, direction) =
                (inner_point(&*model, &labels, generator), draws(generator, model.channels()));
            for (a, axis) in model.axes().iter().enumerate() {
                let at = |by: f64| {
                    let mut moved = theta.clone();
                    moved[a] += by * 1e-5 * axis.step;
                    spread(&*model, &moved, 0, &direction)
                };
                let stated = spread(&*model, &theta, a + 1, &direction);
                let found = at(0.5)
                    .into_iter()
                    .zip(at(-0.5))
                    .map(|(up, down)| (up - down) / (1e-5 * axis.step));
                let errors: Vec<f64> =
                    found.zip(&stated).map(|(found, stated)| found - stated).collect();
                assert!(norm(&errors) < 1e-5 * norm(&stated), "{name}, axis {a}, at {theta:?}");
            }
        }
    }
}

#[test]
fn the_search_is_as_good_as_thousands_of_random_points() {
    let generator = &mut stream(2, 0);
    for (name, model, labels) in models() {
        let (planted, direction) =
            (inner_point(&*model, &labels, generator), vec![-1.0; model.channels()]);
        let gradient = spread(&*model, &planted, 0, &direction);
        let probe = Probe {
            gradient: &gradient,
            curvature: None,
            query: Query { limit: 12, ..Query::default() },
        };
        let found = scan(&*model, 0..model.lines(), &probe)
            .iter()
            .fold(0.0, |best, peak| peak.score.max(best));
        let tried = (0..2000).map(|_| inner_point(&*model, &labels, generator)).chain([planted]);
        let rival = tried.map(|theta| peak_at(&*model, theta, &gradient).score).fold(0.0, f64::max);
        assert!(found >= 0.999 * rival, "{name}: {found} against {rival}");
    }
}

#[test]
fn the_ceiling_of_a_spectrum_is_tight_and_never_below_a_score() {
    let generator = &mut stream(3, 0);
    for (_, model, _) in models().into_iter().take(2) {
        let gradient = draws(generator, model.frame().size());
        let ceiling = model.ceiling(0..model.lines(), &gradient, 0.0).unwrap();
        let score = |k: i32| peak_at(&*model, vec![1.0 + f64::from(k) / 1000.0], &gradient).score;
        let highest = (0..=49_000).map(score).fold(0.0, f64::max);
        assert!(highest <= ceiling && ceiling < highest * (1.0 + 1e-5));
    }
}

#[test]
fn a_periodogram_scores_what_least_squares_gains_beside_a_trend() {
    use ndarray::{Array1, Array2};
    let generator = &mut stream(4, 0);
    // Nights, with an hour's jitter, make the cosine and the sine far from orthogonal.
    let times: Vec<f64> =
        (0..40).map(|k| (f64::from(k) + 0.04 * normal(generator)) / 40.0 - 0.5).collect();
    let weights: Vec<f64> = (0..40).map(|_| generator.random_range(0.2..2.0)).collect();
    let values = Array1::from(draws(generator, 40));
    let left = |frequency: Option<f64>| {
        let columns =
            Array2::from_shape_fn((40, 2 + 2 * usize::from(frequency.is_some())), |(k, j)| {
                let angle = std::f64::consts::TAU * frequency.unwrap_or(0.0) * times[k];
                weights[k].sqrt() * [1.0, times[k], angle.cos(), angle.sin()][j]
            });
        let (gram, right) = (columns.t().dot(&columns), columns.t().dot(&values));
        let fitted = cogent_kernels::dense::solve_positive(gram.view(), right.view()).unwrap();
        &values - &columns.dot(&fitted)
    };
    let residual = left(None);
    let gradient: Vec<f64> = residual.iter().zip(&weights).map(|(r, w)| -r * w.sqrt()).collect();
    let model =
        Periodogram::new(Tones::new(times.clone(), false, 1.0, 90.0, false), Some(&weights), 2);
    let query = Query { limit: 100, least_gain: Some(0.0), ..Query::default() };
    let peaks =
        scan(&model, 0..model.lines(), &Probe { gradient: &gradient, curvature: None, query });
    let best = peaks[0].score.powi(2);
    assert!(peaks.len() > 40);
    for peak in peaks {
        let rest = left(Some(peak.theta[0]));
        let gain = 0.5 * (residual.dot(&residual) - rest.dot(&rest)) * weights.iter().sum::<f64>();
        assert!((peak.score.powi(2) - gain).abs() < 0.05 * best, "{peak:?}, {gain}");
    }
}

#[test]
fn impossible_models_are_refused() {
    let tones = |times: Vec<f64>, high| Family::Tones(Tones::new(times, false, 0.0, high, false));
    assert!(tones(vec![-0.5, 0.5], 3.0).check().is_ok());
    for family in [
        tones(vec![], 3.0),
        tones(vec![0.0, f64::NAN], 3.0),
        tones(vec![-0.5, 0.5], 1e30),
        tones(vec![-0.5, 0.5], -1.0),
        Family::Poles(Poles::new(Vec::new())),
        Family::Densities(Densities::new(vec![vec![0.0; 3], vec![0.0; 4]], &[(0.1, 1.0); 2])),
    ] {
        assert!(family.check().is_err());
    }
}
