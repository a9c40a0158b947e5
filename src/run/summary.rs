//! What a run reports: `summary.json` and `trace.csv`.

use std::io::Write;

use cogent_common::{
    Result,
    solver::{GapKind, LowerBound, Status},
};
use cogent_coordinator::{Iteration, completion::measures::Measures};
use cogent_formats::{model, output::Staging};
use serde::Serialize;
use serde_json::{Map, Value};

/// How a run went. For a debiased model, the objective, bound and gap are those of the convex
/// solution that it started from.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of the output folder's format.
    pub format_version: u64,
    /// The command that made the model.
    pub command: String,
    /// How the run ended.
    pub status: Status,
    /// The loss, with the penalty where the problem has one.
    pub objective: f64,
    /// A value that the optimal objective is not below; absent if the run ended before it had one.
    pub lower_bound: Option<f64>,
    /// The objective's distance from the lower bound, as a share of the objective.
    pub relative_gap: Option<f64>,
    /// Where the objective is all but zero, the gap is a share of this floor instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gap_floor: Option<f64>,
    /// How far the bound can be trusted.
    pub gap_kind: GapKind,
    /// Whether the model was refitted after the convex solve, and so is not the convex optimum.
    pub debiased: bool,
    /// The bound that was given, or else the atomic norm that the solution has.
    pub tau: f64,
    /// The penalty that was given or chosen, or else the bound's multiplier.
    pub lambda: f64,
    /// The atoms of the model: its rank, for a matrix.
    pub atoms: usize,
    /// Iterations of the outer loop, in all stages.
    pub iterations: usize,
    /// Where the time went.
    pub seconds: Seconds,
    /// Payload bytes between coordinator and workers, both ways.
    pub network_bytes: u64,
    /// The part of `network_bytes` that placed shards.
    pub placement_bytes: u64,
    /// Payload bytes that workers sent each other.
    pub peer_bytes: u64,
    /// Passes over the shards; on a cluster each is one round trip.
    pub passes: u64,
    /// Workers that were lost, and whose shards were built again.
    pub recoveries: u64,
    /// The number of logical shards.
    pub shards: usize,
    /// Each worker's address, and the seconds for which it computed.
    pub workers: Vec<(String, f64)>,
    /// The error by which the model was chosen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub validation_rmse: Option<f64>,
    /// The same for a plain baseline: the training mean, or for standardised columns their own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub validation_baseline: Option<f64>,
    /// The error on the test data.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test_rmse: Option<f64>,
    /// The same for the plain baseline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test_baseline: Option<f64>,
    /// For implicit feedback, how the validation entries were ranked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub validation_lists: Option<Lists>,
    /// The same for the test entries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test_lists: Option<Lists>,
    /// What only this command reports, such as `mean`.
    #[serde(flatten)]
    pub details: Map<String, Value>,
    /// Every iteration.
    #[serde(skip)]
    pub trace: Vec<Iteration>,
    /// The pictures that suit the job, for the report.
    #[serde(skip)]
    pub(crate) figures: Vec<crate::report::figure::Figure>,
}

/// How good users' lists are, by held-out entries.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Lists {
    /// The length of each list.
    pub top: usize,
    /// The model's.
    #[serde(flatten)]
    pub model: Measures,
    /// Those of the most popular items.
    pub popularity: Measures,
}

/// Wall-clock seconds. `compute`, `network`, `waiting` and `checkpoints` are parts of `solve`, and
/// the rest of it is the coordinator's own arithmetic.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Seconds {
    /// Reading the input, and placing the shards.
    pub load: f64,
    /// From then to the model.
    pub solve: f64,
    /// From the start to the written results.
    pub total: f64,
    /// In passes, on the slowest worker of each.
    pub compute: f64,
    /// In passes, encoding and sending.
    pub network: f64,
    /// Noticing lost workers, waiting for others, and building shards again.
    pub waiting: f64,
    /// Writing checkpoints.
    pub checkpoints: f64,
}

impl Summary {
    /// A summary for a command to fill in; the job adds the costs.
    pub(crate) fn new(
        command: &str,
        status: Status,
        objective: f64,
        bound: Option<LowerBound>,
        relative_gap: Option<f64>,
    ) -> Self {
        let yardstick = bound.zip(relative_gap).map(|(bound, gap)| (objective - bound.value) / gap);
        Self {
            gap_floor: yardstick.filter(|&floor| floor > 1.001 * objective.abs()),
            format_version: model::FIRST_VERSION,
            command: command.into(),
            status,
            objective,
            lower_bound: bound.map(|bound| bound.value),
            relative_gap,
            gap_kind: bound.map_or(GapKind::Estimated, |bound| bound.kind),
            debiased: false,
            tau: 0.0,
            lambda: 0.0,
            atoms: 0,
            iterations: 0,
            seconds: Seconds::default(),
            network_bytes: 0,
            placement_bytes: 0,
            peer_bytes: 0,
            passes: 0,
            recoveries: 0,
            shards: 0,
            workers: Vec::new(),
            validation_rmse: None,
            validation_baseline: None,
            test_rmse: None,
            test_baseline: None,
            validation_lists: None,
            test_lists: None,
            details: Map::new(),
            trace: Vec::new(),
            figures: Vec::new(),
        }
    }

    /// Adds to what only this command reports.
    pub(crate) fn detail(&mut self, name: &str, value: impl Serialize) {
        self.details.insert(name.into(), serde_json::to_value(value).unwrap_or_default());
    }

    /// Each held-out error that there is, with its name and its baseline's.
    fn errors(&self) -> impl Iterator<Item = (&'static str, f64, Option<f64>)> {
        let errors = [
            ("validation", self.validation_rmse, self.validation_baseline),
            ("test", self.test_rmse, self.test_baseline),
        ];
        errors.into_iter().filter_map(|(name, error, baseline)| Some((name, error?, baseline)))
    }

    /// Each ranking measure that there is, in words, with the model's value and popularity's.
    pub(crate) fn measures(&self) -> Vec<(String, f64, f64)> {
        let both = [("validation", self.validation_lists), ("test", self.test_lists)];
        let each = |(data, lists): (&'static str, Option<Lists>)| {
            lists.into_iter().flat_map(move |Lists { top, model, popularity }| {
                model.named().into_iter().zip(popularity.named()).map(
                    move |((name, own), (_, plain))| {
                        (format!("{data} {name} at {top}"), own, plain)
                    },
                )
            })
        };
        both.into_iter().flat_map(each).collect()
    }

    /// Each held-out score of another loss than squares, in words, with the best constant's.
    pub(crate) fn losses(&self) -> impl Iterator<Item = (String, f64, f64)> {
        ["validation_loss", "test_loss", "test_accuracy"].into_iter().filter_map(|key| {
            let [own, plain] =
                [key, &format!("{key}_baseline")].map(|key| self.details.get(key)?.as_f64());
            Some((key.replace('_', " "), own?, plain?))
        })
    }

    fn scale(&self) -> Option<&str> {
        self.details.get("scale").and_then(Value::as_str)
    }

    /// What the plain baseline predicts.
    pub(crate) fn baseline_name(&self) -> &'static str {
        if self.scale() == Some("columns") { "each column's mean" } else { "the mean" }
    }

    /// A sentence that says so, if the model is no better than the baseline on held-out data.
    pub(crate) fn shortfall(&self) -> Option<String> {
        let lists = [("test", self.test_lists), ("validation", self.validation_lists)];
        let is_beaten = |lists: &Lists| lists.model.ndcg <= lists.popularity.ndcg;
        if let Some((name, _)) = lists.iter().find(|own| own.1.as_ref().is_some_and(is_beaten)) {
            return Some(format!("on the {name} data, the model's lists do not beat popularity's"));
        }
        let beaten = |&(_, error, baseline): &(_, f64, Option<f64>)| {
            baseline.is_some_and(|baseline| baseline > 0.0 && error >= baseline * (1.0 - 1e-4))
        };
        if let Some((name, own, plain)) = self.losses().filter(|own| own.0.ends_with("loss")).last()
        {
            return beaten(&("", own, Some(plain)))
                .then(|| format!("the model's {name} does not beat a constant's"));
        }
        let (name, ..) = self.errors().filter(beaten).last()?;
        Some(format!(
            "on the {name} data, the model does not beat predicting {}",
            self.baseline_name()
        ))
    }

    pub(super) fn write_trace(&self, staging: &Staging) -> Result<()> {
        let optional =
            |value: Option<f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
        let tested = self.test_rmse.is_some();
        staging.write("trace.csv", |file| {
            writeln!(
                file,
                "iteration,seconds,objective,relative_gap,atoms{}",
                if tested { ",test_rmse" } else { "" }
            )?;
            for Iteration { number, seconds, objective, relative_gap, atoms, test_rmse, .. } in
                &self.trace
            {
                let test =
                    if tested { format!(",{}", optional(*test_rmse)) } else { String::new() };
                writeln!(
                    file,
                    "{number},{seconds:.6},{objective:?},{},{atoms}{test}",
                    optional(*relative_gap)
                )?;
            }
            Ok(())
        })
    }
}

/// The result in a few lines, for people.
impl std::fmt::Display for Summary {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let word = |value: Value| value.as_str().unwrap_or_default().replace('_', " ");
        let Self { atoms, iterations, objective, tau, lambda, .. } = self;
        let debiased = if self.debiased { ", debiased" } else { "" };
        writeln!(
            f,
            "{}: {atoms} atoms{debiased}, after {iterations} iterations and {:.2} s",
            word(serde_json::json!(self.status)),
            self.seconds.total
        )?;
        let name = if self.lower_bound.is_some() { "convex objective" } else { "objective" };
        write!(f, "{name} {objective:.6e} at tau {tau:.6e}, lambda {lambda:.4e}")?;
        if let Some(gap) = self.relative_gap {
            write!(f, "; relative gap {gap:.2e}, {}", word(serde_json::json!(self.gap_kind)))?;
        }
        if let Some(floor) = self.gap_floor {
            write!(
                f,
                "\n  the objective is all but zero, so the gap is a share of the floor {floor:.2e}, not of the objective"
            )?;
        }
        let shown =
            |rmse: f64| if rmse < 0.01 { format!("{rmse:.3e}") } else { format!("{rmse:.4}") };
        for (name, rmse, baseline) in self.errors() {
            let units = match self.scale().filter(|_| name == "validation") {
                Some("columns") => ", both in column deviations",
                Some(_) => ", both in logarithms",
                None => "",
            };
            // Scripts read the number to the end of its line.
            write!(f, "\n{name} RMSE {}", shown(rmse))?;
            if let Some(baseline) = baseline {
                write!(f, "\n  against {} for {}{units}", shown(baseline), self.baseline_name())?;
            }
        }
        for (name, own, plain) in self.losses() {
            write!(f, "\n{name} {}\n  against {} for a constant", shown(own), shown(plain))?;
        }
        for (name, own, plain) in self.measures() {
            write!(f, "\n{name} {own:.4}, against {plain:.4} for popularity")?;
        }
        for (key, name) in [("test_fit", "test fit"), ("log_likelihood", "log-likelihood")] {
            if let Some(value) = self.details.get(key).and_then(Value::as_f64) {
                write!(f, "\n{name} {value:.2}")?;
            }
        }
        Ok(())
    }
}
