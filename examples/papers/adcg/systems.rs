//! System identification: Figure 5.

use std::{f64::consts::PI, path::Path};

use anyhow::{Context, Result, ensure};
use cogent_solver::{
    SysidOptions, SystemSimulation,
    custom::{Model, Parameter},
    generate_system, sysid_of,
};
use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::{METHODS, Problem, by_method, predict};
use crate::kit::{Plot, Report, Row, Setup, each, read_columns, score::mean};

const TRAINING: usize = 300;
const SAMPLES: usize = 1000;

/// The paper's atoms for this input: two states, with B and the initial state in the unit cube,
/// scaled by 1 − r². The response is linear in the cube's coordinates, so its corners are the grid.
struct TwoStates<'a>(ArrayView1<'a, f64>);

impl Model for TwoStates<'_> {
    fn observations(&self) -> usize {
        self.0.len()
    }

    fn parameters(&self) -> Vec<Parameter> {
        let cube =
            ["b_1", "b_2", "x_1", "x_2"].map(|name| Parameter::new(name, -1.0..=1.0).with_grid(2));
        let angle = Parameter::new("angle", 0.0..=PI).with_grid(40);
        [angle, Parameter::new("radius", 0.0..=1.0).with_grid(12)].into_iter().chain(cube).collect()
    }

    fn response(&self, at: &[f64], out: &mut [f64]) {
        self.simulate(at, [0.0; 6], out, |[output, _]| output);
    }

    fn derivative(&self, at: &[f64], index: usize, out: &mut [f64]) {
        self.simulate(at, std::array::from_fn(|k| f64::from(k == index)), out, |[_, slope]| slope);
    }
}

impl TwoStates<'_> {
    /// Runs the system together with its derivative `along` a change of the parameters.
    fn simulate(
        &self,
        at: &[f64],
        along: [f64; 6],
        out: &mut [f64],
        pick: impl Fn([f64; 2]) -> f64,
    ) {
        let ((sin, cos), r) = (at[0].sin_cos(), at[1]);
        let turn = |x: [f64; 2]| [cos * x[0] - sin * x[1], sin * x[0] + cos * x[1]];
        let (mut x, mut dx) = ([at[4], at[5]], [along[4], along[5]]);
        for (value, &u) in out.iter_mut().zip(self.0) {
            let scale = 1.0 - r * r;
            *value = pick([scale * x[0], scale * dx[0] - 2.0 * r * along[1] * x[0]]);
            let (z, dz) = (turn(x), turn(dx));
            // Without the tiny term, a state that dies away goes on in slow, subnormal arithmetic.
            x = [r * z[0] + at[2] * u, r * z[1] + at[3] * u + 1e-100];
            dx = [
                r * (dz[0] - along[0] * z[1]) + along[1] * z[0] + along[2] * u,
                r * (dz[1] + along[0] * z[0]) + along[1] * z[1] + along[3] * u + 1e-100,
            ];
        }
    }
}

/// The paper's score on the samples that were not trained on, and the same once a constant is taken
/// out of the error.
fn fit(simulated: Array1<f64>, output: ArrayView1<f64>) -> [f64; 2] {
    let error = (simulated - output).slice_move(s![TRAINING..]);
    let spread = output.slice(s![TRAINING..]).std(0.0);
    [mean(error.pow2()).sqrt(), error.std(0.0)].map(|size| 100.0 * (1.0 - size / spread))
}

fn drift(levelled: f64) -> String {
    format!(
        "Without the error's mean over the test samples, which no training sample shows, the fit is {levelled:.1}"
    )
}

/// The three methods on a record of input and output, less their training means.
fn race<'a>(
    report: &'a mut Report,
    [name, paper]: [&str; 2],
    record: &Array2<f64>,
    (tau, iterations): (f64, u8),
) -> Result<&'a mut Row> {
    let centred = record - record.slice(s![..TRAINING, ..]).sum_axis(Axis(0)) / TRAINING as f64;
    let data = centred.slice(s![..TRAINING, 1]).to_vec();
    let problem = Problem { model: &TwoStates(centred.slice(s![..TRAINING, 0])), data: &data, tau };
    let fits = each(METHODS, |(_, method)| {
        let (mut sources, mut fits) = (Vec::new(), Vec::new());
        for _ in 0..iterations {
            sources = problem.iterate(method, &sources)?;
            fits.push(fit(predict(&TwoStates(centred.column(0)), &sources), centred.column(1)));
        }
        Ok(fits)
    })?;
    let mut plot = Plot::new(name, "iteration", "fit to the other samples");
    for ((name, _), fits) in METHODS.iter().zip(&fits) {
        plot = plot.line(name, (1..).map(f64::from).zip(fits.iter().map(|fit| fit[0])));
    }
    report.plot(plot)?;
    let peak = |method: usize, score: usize| {
        fits[method].iter().map(|fit| fit[score]).fold(f64::MIN, f64::max)
    };
    let peaks = [0, 1, 2].map(|method| peak(method, 0));
    let ours = format!(
        "Peaks in {iterations} iterations: {}",
        by_method(peaks.map(|x| format!("{x:.1}")))
    );
    Ok(report
        .claim(
            name,
            paper,
            &ours,
            ("ADCG's peak is the highest", peaks[0] > peaks[1].max(peaks[2])),
        )
        .or_because(drift(peak(0, 1))))
}

/// The fit of `sysid` with no flag but `--train`.
fn identify(record: &Array2<f64>) -> Result<[f64; 2]> {
    let options = options!(SysidOptions, train = TRAINING);
    let (system, _) = sysid_of(record.column(0), record.column(1), &options)?;
    Ok(fit(system.simulate(record.column(0)), record.column(1)))
}

/// The first samples of a DaISy file: an input and an output on each line.
fn read_record(path: &Path) -> Result<Array2<f64>> {
    let text = std::fs::read_to_string(path)?;
    let lines = Vec::from_iter(text.lines().take(SAMPLES).map(str::split_whitespace));
    let is_whole = lines.len() == SAMPLES && lines.iter().all(|line| line.clone().count() == 2);
    ensure!(is_whole, "expected at least {SAMPLES} lines of two numbers");
    let values: Result<_, _> = lines.into_iter().flatten().map(str::parse).collect();
    Ok(Array2::from_shape_vec((SAMPLES, 2), values?)?)
}

pub fn run(setup: &Setup, report: &mut Report) -> Result<()> {
    let (out, iterations) = (setup.folder()?, setup.pick(3, 20));
    generate_system(&options!(SystemSimulation, out = &out))?;
    let record = read_columns(&out.join("record.csv"), &["input", "output"])?;
    let record = Array2::from_shape_vec((SAMPLES, 2), record.concat())?;
    let texts = ["ADCG Figure 5, simulated system", "ADCG fits better than the other two methods"];
    race(report, texts, &record, (200.0, iterations))?.in_part("A simulated system");
    let [ours, _] = identify(&record)?;
    report.application(
        "System identification, simulated",
        "ADCG, ICASSP, workshop",
        &format!("sysid: a fit of {ours:.1}"),
        ("At least 95", ours >= 95.0),
    );

    for (name, file, tau, peak, subspace) in [
        ("hair dryer", "dryer.dat", 20.0, 90.3, 86.3),
        ("robot arm", "robot_arm.dat", 47.0, 96.2, 96.0),
    ] {
        let (name, paper) =
            (format!("ADCG Figure 5, {name}"), format!("ADCG peaks highest, at {peak:.1}"));
        let rival = format!("Matches a subspace method's {subspace:.1}");
        let Some([path]) = setup.find([file]) else {
            report.absent(&name, &paper, &[file]);
            report.absent(&format!("{name}, sysid"), &rival, &[file]);
            continue;
        };
        let record =
            read_record(&path).with_context(|| format!("cannot read {}", path.display()))?;
        race(report, [&name, &paper], &record, (tau, iterations))?;
        let [ours, levelled] = identify(&record)?;
        report
            .claim(
                &format!("{name}, sysid"),
                &rival,
                &format!("{ours:.2}"),
                ("At least that", ours >= subspace),
            )
            .or_because(drift(levelled));
    }
    Ok(())
}

#[test]
fn the_derivative_matches_differences() {
    let input = crate::kit::simulate::Random::new(0).normals(50);
    let at = [0.7, 0.9, 0.3, -0.5, 0.8, 0.1];
    assert!(cogent_solver::custom::derivative_error(&TwoStates(input.view()), &at) < 1e-7);
}
