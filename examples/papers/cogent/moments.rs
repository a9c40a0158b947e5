//! Moment problems: Figures 7 to 9, and the ICASSP paper's Figure 2.

use std::f64::consts::TAU;

use anyhow::Result;
use cogent_solver::{
    Algorithm, FitOptions, Gridding, SolverOptions, Sources, SpectrumOptions, SpectrumSimulation,
    Waveform, WaveformSimulation, fit, generate_spectrum, generate_waveform, spectrum, spectrum_of,
};
use ndarray::{Array1, Array2};

use crate::kit::{
    Plot, Report, Row, Setup, each, figure, published, read_columns,
    score::{f_score, matched, mean, means, points},
    simulate::Random,
};

/// The frequencies and amplitudes that were planted, and those that a method found.
struct Lines {
    truth: Vec<Vec<f64>>,
    found: Vec<Vec<f64>>,
    /// A frequency is right within a quarter of what the record resolves.
    length: f64,
    seconds: f64,
}

const COLUMNS: [&str; 2] = ["frequency", "amplitude"];

impl Lines {
    /// With the journal paper's adaptive grid, and τ at the truth's norm.
    fn simulated(
        setup: &Setup,
        mut asked: SpectrumSimulation,
        solver: SolverOptions,
    ) -> Result<Self> {
        asked.out = setup.folder()?;
        generate_spectrum(&asked)?;
        let truth = read_columns(&asked.out.join("truth.csv"), &COLUMNS)?;
        let (sources, summary) = spectrum(&options!(
            SpectrumOptions,
            samples = asked.out.join("samples.csv"),
            gridding = Gridding::Adaptive,
            solver = solver,
            solver.tau = truth.iter().map(|line| line[1]).sum::<f64>(),
            run.threads = 1
        ))?;
        let (found, length) = (points(&sources, &COLUMNS), asked.length.unwrap_or(1000) as f64);
        Ok(Self { truth, found, length, seconds: summary.seconds.solve })
    }

    /// The numbers of planted lines that were found, and of other lines.
    fn counts(&self) -> [f64; 2] {
        let [found, truth] = [&self.found, &self.truth]
            .map(|lines| Vec::from_iter(lines.iter().map(|line| vec![line[0]])));
        let right = matched(&found, &truth, 0.25 / self.length);
        [right as f64, (found.len() - right) as f64]
    }
}

/// The claim that the backward step keeps the true lines and removes spurious ones.
fn contrast<'a>(
    report: &'a mut Report,
    [name, paper]: [&str; 2],
    trials: u64,
    run: impl Fn(Algorithm, u64) -> Result<Lines> + Sync,
) -> Result<&'a mut Row> {
    let mut counts = Vec::new();
    for (method, algorithm) in [("CoGEnT", Algorithm::Cogent), ("CG", Algorithm::Cg)] {
        let runs = each(0..trials, |seed| run(algorithm, seed))?;
        counts.push((means(&Vec::from_iter(runs.iter().map(Lines::counts))), runs[0].truth.len()));
        let [truth, found] = [&runs[0].truth, &runs[0].found]
            .map(|lines| lines.iter().map(|line| (line[0], line[1])));
        let plot = Plot::new(&format!("{name}: {method}"), "frequency", "amplitude");
        report.plot(plot.stems("truth", truth).dots(method, found))?;
    }
    let (([right, spurious], planted), ([_, of_cg], _)) = (counts[0], counts[1]);
    let ours = format!("{right:.1} of {planted}, and {spurious:.1} spurious; CG has {of_cg:.1}");
    let holds = right >= 0.9 * planted as f64 && spurious <= 0.5 * of_cg;
    Ok(report.claim(
        name,
        paper,
        &ours,
        ("Nine in ten, and at most half of CG's spurious lines", holds),
    ))
}

pub fn figure_7(setup: &Setup, report: &mut Report) -> Result<()> {
    let texts = ["Figure 7, adaptive grid", "9 of 10 frequencies; CG has many spurious ones"];
    contrast(report, texts, setup.pick(1, 10), |algorithm, seed| {
        let method = published(algorithm, 0.0, setup.pick(60, 200));
        Lines::simulated(setup, options!(SpectrumSimulation, seed = seed), method)
    })?;
    Ok(())
}

/// The paper gives neither the times nor the phases. Here both are uniform, and the times are not
/// whole numbers.
pub fn icassp(setup: &Setup, report: &mut Report) -> Result<()> {
    const LENGTH: f64 = 100.0;
    let texts = [
        "ICASSP Figure 2, random grid",
        "20 frequencies from 60 samples; CG has many spurious ones",
    ];
    let solve = |solver: SolverOptions, seed| {
        let mut random = Random::new(seed);
        let line = |k: u8| vec![(f64::from(k) + 0.5) / 20.0, 1.0, random.uniform(0.0, TAU)];
        let truth = Vec::from_iter((0..20).map(line));
        let times = Array1::from_shape_simple_fn(60, || random.uniform(0.0, LENGTH));
        let options = options!(
            SpectrumOptions,
            min_frequency = 0.0,
            max_frequency = 1.0,
            gridding =
                if solver.algorithm.is_some() { Gridding::Random } else { Gridding::Refined },
            solver = solver,
            run.threads = 1
        );
        let (sources, summary) =
            spectrum_of(Some(times.view()), tones(&times, &truth).view(), &options)?;
        let found = points(&sources, &COLUMNS);
        Ok(Lines { truth, found, length: LENGTH, seconds: summary.seconds.solve })
    };
    let trials = setup.pick(1, 10);
    let optima =
        each(0..trials, |seed| solve(options!(SolverOptions, tau = 20.0, max_iters = 20), seed))?;
    let right = mean(optima.iter().map(|lines| lines.counts()[0]));
    contrast(report, texts, trials, |algorithm, seed| {
        solve(published(algorithm, 20.0, setup.pick(60, 200)), seed)
    })?
    .or_because(format!(
        "On a random grid these iterations do not reach the optimum. The default method finds {right:.1}"
    ));
    Ok(())
}

/// The real and imaginary parts of lines with a frequency, an amplitude and a phase.
pub fn tones(times: &Array1<f64>, lines: &[Vec<f64>]) -> Array2<f64> {
    Array2::from_shape_fn((times.len(), 2), |(at, part)| {
        let turn = |line: &Vec<f64>| TAU * (line[0] * times[at] - 0.25 * part as f64) + line[2];
        lines.iter().map(|line| line[1] * turn(line).cos()).sum()
    })
}

pub fn figure_8(setup: &Setup, report: &mut Report) -> Result<()> {
    let lengths = setup.pick(&[64, 128][..], &[64, 128, 256, 512, 1024]);
    let (mut seconds, mut right) = (Vec::new(), 0.0);
    for &length in lengths {
        let runs = each(0..setup.pick(1, 2), |seed: u64| {
            let asked = options!(
                SpectrumSimulation,
                sources = 5,
                length = length,
                samples = length / 4,
                noise = 0.1,
                seed = seed
            );
            let mut method = published(Algorithm::Cogent, 0.0, length / 2);
            method.stall_tol = Some(1e-10);
            Lines::simulated(setup, asked, method)
        })?;
        seconds.push((length as f64, mean(runs.iter().map(|run| run.seconds))));
        right = mean(runs.iter().map(|run| run.counts()[0]));
    }
    let (first, last) = (seconds[0], seconds[seconds.len() - 1]);
    let power = (last.1 / first.1).log(last.0 / first.0);
    let ours = format!(
        "Time grows as length^{power:.1}, to {} s at {}, where {right} of 5 are found",
        figure(last.1),
        last.0
    );
    let rule = ("Slower growth than the cube, which an SDP's step costs", power < 3.0);
    report
        .claim("Figure 8", "CoGEnT scales better than the SDP", &ours, rule)
        .in_part("The SDP was not run")
        .timed();
    report.plot(Plot::new("Figure 8", "length", "seconds").log_x().log_y().line("CoGEnT", seconds))
}

/// Samples of a few waveforms, their truth in these columns, and what `fit` finds with no flags.
pub fn waveforms(
    setup: &Setup,
    mut asked: WaveformSimulation,
    columns: &[&str],
) -> Result<([Vec<Vec<f64>>; 2], Sources)> {
    asked.out = setup.folder()?;
    generate_waveform(&asked)?;
    let samples = asked.out.join("samples.csv");
    let options = options!(FitOptions, samples = &samples, shape = asked.shape, run.threads = 1);
    let truth = read_columns(&asked.out.join("truth.csv"), columns)?;
    Ok(([read_columns(&samples, &["time", "value"])?, truth], fit(&options)?.0))
}

pub fn figure_9(setup: &Setup, report: &mut Report) -> Result<()> {
    const COLUMNS: [&str; 2] = ["period", "amplitude"];
    let runs = each(0..setup.pick(1, 10), |seed: u64| {
        let asked =
            options!(WaveformSimulation, shape = Waveform::Sawtooth, samples = 300, seed = seed);
        waveforms(setup, asked, &COLUMNS)
    })?;
    let score =
        |([_, truth], found): &([Vec<_>; 2], _)| f_score(&points(found, &COLUMNS), truth, 0.1);
    let score = mean(runs.iter().map(score));
    report.claim(
        "Figure 9, default",
        "Sawtooth components come back from few samples",
        &format!("Three from 300 samples, with an F-score of {}", figure(score)),
        ("0.9 or more, for period and amplitude within 0.1", score >= 0.9),
    );
    let ([samples, truth], found) = &runs[0];
    let pairs = |all: &[Vec<f64>]| Vec::from_iter(all.iter().map(|at| (at[0], at[1])));
    let fitted = samples.iter().zip(&found.fitted).map(|(sample, &value)| (sample[0], value));
    let plot = Plot::new("Figure 9: the signal", "t", "value").line("fit", fitted);
    report.plot(plot.dots("samples", pairs(samples)))?;
    let plot = Plot::new("Figure 9: its components", "period", "amplitude");
    report.plot(plot.stems("truth", pairs(truth)).dots("found", pairs(&points(found, &COLUMNS))))
}
