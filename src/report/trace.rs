//! The figures that every run has: from its trace, and from its costs.

use super::figure::{Figure, Mark, Series};
use crate::{Iteration, Summary};

/// A series for each stage, in the order in which the stages first came.
fn by_stage(trace: &[Iteration], point: impl Fn(&Iteration) -> Option<(f64, f64)>) -> Vec<Series> {
    let mut stages: Vec<Series> = Vec::new();
    for (name, point) in trace.iter().filter_map(|at| Some((&at.stage, point(at)?))) {
        match stages.iter_mut().find(|series| series.name == *name) {
            Some(series) => series.points.push(point),
            None => {
                stages.push(Series { name: name.clone(), mark: Mark::Line, points: vec![point] })
            }
        }
    }
    stages
}

fn plot(title: &str, [x, y]: [&str; 2], series: Vec<Series>, log: [bool; 2]) -> Figure {
    Figure::LogPlot { title: title.into(), x_label: x.into(), y_label: y.into(), series, log }
}

pub(super) fn progress(summary: &Summary) -> Vec<Figure> {
    let trace = &summary.trace[..];
    let timed =
        |value: fn(&Iteration) -> Option<f64>| by_stage(trace, |at| Some((at.seconds, value(at)?)));
    let objectives = || trace.iter().map(|at| at.objective);
    let least = objectives().fold(f64::MAX, f64::min);
    let wide = least > 0.0 && objectives().any(|objective| objective > 30.0 * least);

    // Each penalty of the path is judged where its solve ended.
    let levels = trace.chunk_by(|a, b| (&a.stage, a.lambda) == (&b.stage, b.lambda));
    let ends: Vec<Iteration> = levels.filter_map(<[_]>::last).cloned().collect();
    let mut path = by_stage(&ends, |at| at.lambda.zip(at.validation_rmse));
    if path.iter().all(|series| series.points.len() < 2) {
        path.clear();
    }
    let errors = |name: &str, error: fn(&Iteration) -> Option<f64>| Series {
        name: name.into(),
        mark: Mark::Line,
        points: trace.iter().filter_map(|at| Some((at.seconds, error(at)?))).collect(),
    };
    let mut errors =
        vec![errors("validation", |at| at.validation_rmse), errors("test", |at| at.test_rmse)];
    errors.retain(|series| !series.points.is_empty());
    let error =
        if let [only] = &errors[..] { format!("{} RMSE", only.name) } else { "RMSE".into() };
    let gaps = timed(|at| at.relative_gap.map(|gap| gap.max(f64::EPSILON)));
    vec![
        plot("Objective", ["seconds", "objective"], timed(|at| Some(at.objective)), [false, wide]),
        plot("Distance from the optimum", ["seconds", "relative gap"], gaps, [false, true]),
        plot("Validation path", ["penalty λ", "validation RMSE"], path, [true, false]),
        plot("Error on held-out data", ["seconds", &error], errors, [false; 2]),
        plot(
            "Size of the model",
            ["seconds", "atoms"],
            timed(|at| Some(at.atoms as f64)),
            [false; 2],
        ),
    ]
}

pub(super) fn costs(summary: &Summary) -> Vec<Figure> {
    let seconds = &summary.seconds;
    let passes = seconds.compute + seconds.network + seconds.waiting + seconds.checkpoints;
    let parts = [
        ("loading", seconds.load),
        ("passes over the data", seconds.compute),
        ("network", seconds.network),
        ("waiting for workers", seconds.waiting),
        ("checkpoints", seconds.checkpoints),
        ("coordinator", seconds.solve - passes),
        ("writing results", seconds.total - seconds.load - seconds.solve),
    ];
    let parts =
        parts.into_iter().filter(|part| part.1 > 0.0).map(|(name, time)| (name.into(), time));
    let workers = match &summary.workers[..] {
        [] if seconds.compute > 0.0 => vec![("this process".into(), seconds.compute)],
        workers => workers.to_vec(),
    };
    vec![
        Figure::Bars { title: "Seconds by part of the run".into(), bars: parts.collect() },
        Figure::Bars { title: "Seconds of computing by worker".into(), bars: workers },
    ]
}
