//! Localisation microscopy: Figures 1 to 3.

use std::path::Path;

use anyhow::Result;
use cogent_solver::{
    LocalizeOptions, StackSimulation,
    custom::{Model, Parameter, Source},
    generate_stack, localize,
};

use super::{METHODS, Problem, by_method, predict};
use crate::kit::{
    Plot, Report, Row, Setup, each, figure, figures, read_columns, score::f_score, simulate::Random,
};

const PAPER: &str = "F-score 0.96 at 50 nm";
const PIXEL_NM: f64 = 100.0;
const RADII_NM: [f64; 5] = [10.0, 20.0, 30.0, 40.0, 50.0];
/// Frames are this far apart along a first coordinate, so that no match crosses them.
const FRAME_NM: f64 = 1e6;

/// A Gaussian blur of 1.1 pixels, on a square frame with this side.
struct Blur(usize);

impl Model for Blur {
    fn observations(&self) -> usize {
        self.0 * self.0
    }

    fn parameters(&self) -> Vec<Parameter> {
        ["x", "y"]
            .map(|name| Parameter::new(name, 0.0..=self.0 as f64).with_grid(self.0 + 1))
            .into()
    }

    fn response(&self, at: &[f64], out: &mut [f64]) {
        let share = |pixel: usize, centre: f64| {
            let below =
                |edge: usize| 0.5 * libm::erf((edge as f64 - centre) / (1.1 * 2_f64.sqrt()));
            below(pixel + 1) - below(pixel)
        };
        let across = Vec::from_iter((0..self.0).map(|col| share(col, at[0])));
        for (row, line) in out.chunks_mut(self.0).enumerate() {
            let down = share(row, at[1]);
            line.iter_mut().zip(&across).for_each(|(pixel, across)| *pixel = down * across);
        }
    }
}

fn places(sources: &[Source]) -> Vec<Vec<f64>> {
    sources.iter().map(|source| source.parameters.clone()).collect()
}

pub fn pair(_: &Setup, report: &mut Report) -> Result<()> {
    let truth = [[5.0, 5.6], [7.0, 6.4]].map(|at| Source::new(1.0, at.into()));
    let data = predict(&Blur(12), &truth).to_vec();
    let problem = Problem { model: &Blur(12), data: &data, tau: 2.0 };
    let dots =
        |all: &[Source]| Vec::from_iter(all.iter().map(|at| (at.parameters[0], at.parameters[1])));
    let mut plot =
        Plot::new("ADCG Figure 1: after three iterations", "x", "y").line("truth", dots(&truth));
    let (mut scores, mut texts) = (Vec::new(), Vec::new());
    for (name, method) in METHODS {
        let found = (0..3).try_fold(Vec::new(), |start, _| problem.iterate(method, &start))?;
        scores.push(f_score(&places(&found), &places(&truth), 0.01));
        texts.push(format!(
            "{} sources and a loss of {}",
            found.len(),
            figure(problem.loss(&found))
        ));
        plot = plot.dots(name, dots(&found));
    }
    report.claim(
        "ADCG Figure 1, two close sources",
        "CGM-M's first three sources miss them",
        &by_method(texts),
        ("Only ADCG has just the two, within 0.01 pixels", scores[0] == 1.0 && scores[2] < 1.0),
    );
    report.plot(plot)
}

/// The three methods on crowded frames, with the paper's rule: a large τ, and a stop once a new
/// source gains too little.
fn race(setup: &Setup, report: &mut Report) -> Result<()> {
    const NOISE: f64 = 10.0;
    let model = Blur(16);
    let frames = each(0..setup.pick(10, 200), |seed| {
        let mut random = Random::new(seed);
        let source = |_| {
            let at = vec![random.uniform(2.0, 14.0), random.uniform(2.0, 14.0)];
            Source::new(2000.0 * (0.4 * random.normal()).exp(), at)
        };
        let truth = Vec::from_iter((0..4).map(source));
        let data =
            (predict(&model, &truth) + random.normals(model.observations()) * NOISE).to_vec();
        let (problem, mut all) = (Problem { model: &model, data: &data, tau: 1e5 }, Vec::new());
        for (_, method) in METHODS {
            let mut found = Vec::new();
            loop {
                let next = problem.iterate(method, &found)?;
                if problem.loss(&found) - problem.loss(&next) < 12.0 * NOISE * NOISE {
                    break all.push(found);
                }
                found = next;
            }
        }
        all.push(truth);
        Ok(all)
    })?;
    let gathered = |which: usize| {
        let numbered = frames.iter().enumerate();
        Vec::from_iter(numbered.flat_map(|(frame, all)| {
            places(&all[which])
                .into_iter()
                .map(move |at| vec![FRAME_NM * frame as f64, PIXEL_NM * at[0], PIXEL_NM * at[1]])
        }))
    };
    let scores = [0, 1, 2].map(|at| RADII_NM.map(|nm| f_score(&gathered(at), &gathered(3), nm)));
    let is_best = (0..RADII_NM.len()).all(|at| scores[0][at] > scores[1][at].max(scores[2][at]));
    report
        .claim(
            "ADCG Figure 3, three methods",
            "ADCG has the best F-score",
            &format!("At 20 and 50 nm: {}", by_method(scores.map(|all| figures([all[1], all[4]])))),
            ("The best at every radius from 10 to 50 nm", is_best),
        )
        .in_part("Simulated frames");
    let mut plot = Plot::new("ADCG Figure 3", "radius, nm", "F-score");
    for ((name, _), scores) in METHODS.iter().zip(scores) {
        plot = plot.line(name, RADII_NM.into_iter().zip(scores));
    }
    report.plot(plot)
}

/// `localize`, told only the size of a pixel. Gives the row, to be qualified.
fn stack<'a>(
    report: &'a mut Report,
    name: &str,
    [frames, truth]: [&Path; 2],
) -> Result<&'a mut Row> {
    let (found, _) = localize(&options!(LocalizeOptions, stack = frames, pixel_size = PIXEL_NM))?;
    let found = Vec::from_iter(found.iter().map(|at| vec![FRAME_NM * at.frame as f64, at.x, at.y]));
    let mut truth = read_columns(truth, &["frame", "x", "y"])?;
    truth.iter_mut().for_each(|at| at[0] *= FRAME_NM);
    let dots = found.iter().take(3000).map(|at| (at[1], at[2]));
    report.plot(Plot::new(name, "x, nm", "y, nm").dots("the first localisations", dots))?;
    let [near, far] = [20.0, 50.0].map(|nm| f_score(&found, &truth, nm));
    let ours = format!("{far:.3}, and {near:.3} at 20 nm, for {} sources", truth.len());
    Ok(report.claim(name, PAPER, &ours, ("At least the paper's", far >= 0.96)))
}

pub fn stacks(setup: &Setup, report: &mut Report) -> Result<()> {
    race(setup, report)?;
    let out = setup.folder()?;
    generate_stack(&options!(StackSimulation, out = &out, frames = setup.pick(200, 12_000)))?;
    let files = ["stack.tif", "truth.csv"].map(|name| out.join(name));
    stack(report, "ADCG Figures 2 and 3, localize", [&files[0], &files[1]])?
        .in_part("Simulated frames");

    for (name, files, is_own) in [
        ("NAIRR's stack", ["2DGauss_LD_Train_Frame.tif", "2DGauss_LD_Train_xy.csv"], false),
        ("bundled tubes", ["tubes", "tubes.csv"], true),
    ] {
        let name = &format!("ADCG Figures 2 and 3, {name}");
        match setup.find(files) {
            None => report.absent(name, PAPER, &files),
            Some([frames, truth]) => {
                let row = stack(report, name, [&frames, &truth])?;
                if !is_own {
                    row.in_part("Another simulated stack");
                }
            }
        }
    }
    Ok(())
}
