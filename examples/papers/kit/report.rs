//! What an experiment found: rows with their verdicts, and plots.

use anyhow::Result;
use ndarray::ArrayView2;

use super::plot::{self, Plot};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    /// The rule holds, on the paper's own problem.
    Reproduced,
    /// The rule holds, but on other data or beside a rival that was not run.
    InPart,
    NotReproduced,
    /// For an application that a paper only names.
    Works,
    Fails,
    NoData,
}

impl Verdict {
    pub const ALL: [Self; 6] = {
        use Verdict::*;
        [Reproduced, InPart, NotReproduced, Works, Fails, NoData]
    };

    pub fn words(self) -> &'static str {
        match self {
            Self::Reproduced => "reproduced",
            Self::InPart => "in part",
            Self::NotReproduced => "not reproduced",
            Self::Works => "works",
            Self::Fails => "fails",
            Self::NoData => "no data",
        }
    }
}

pub struct Row {
    pub name: String,
    /// The paper's figure or claim; for an application, the papers that name it.
    pub paper: String,
    pub ours: String,
    /// What the verdict rests on.
    pub rule: String,
    pub verdict: Verdict,
    /// Why the verdict is less than "reproduced".
    pub note: String,
    /// Whether the verdict rests on a clock, and so may change from run to run.
    pub timed: bool,
}

impl Row {
    /// Keeps the row from counting as reproduced, for this reason.
    pub fn in_part(&mut self, reason: &str) -> &mut Self {
        if self.verdict == Verdict::Reproduced {
            (self.verdict, self.note) = (Verdict::InPart, reason.into());
        }
        self
    }

    /// Gives the cause, in case the rule does not hold.
    pub fn or_because(&mut self, cause: impl Into<String>) -> &mut Self {
        if self.verdict == Verdict::NotReproduced {
            self.note = cause.into();
        }
        self
    }

    pub fn timed(&mut self) -> &mut Self {
        self.timed = true;
        self.or_because("This rests on the clock, so other work on the machine can spoil it")
    }
}

pub struct Report {
    /// The experiment's name for `--only`.
    pub name: &'static str,
    pub rows: Vec<Row>,
    /// Each is an SVG image.
    pub plots: Vec<String>,
    pub seconds: f64,
}

impl Report {
    pub fn new(name: &'static str) -> Self {
        Self { name, rows: Vec::new(), plots: Vec::new(), seconds: 0.0 }
    }

    fn push(&mut self, texts: [&str; 4], verdict: Verdict) -> &mut Row {
        let [name, paper, ours, rule] = texts.map(String::from);
        self.rows.push_mut(Row { name, paper, ours, rule, verdict, note: "".into(), timed: false })
    }

    /// A paper's claim, what was measured, and a rule with whether it holds.
    pub fn claim(&mut self, name: &str, paper: &str, ours: &str, rule: (&str, bool)) -> &mut Row {
        let verdict = if rule.1 { Verdict::Reproduced } else { Verdict::NotReproduced };
        self.push([name, paper, ours, rule.0], verdict)
    }

    /// The same for an application for which the `papers` give no figure.
    pub fn application(&mut self, name: &str, papers: &str, ours: &str, rule: (&str, bool)) {
        self.push(
            [name, papers, ours, rule.0],
            if rule.1 { Verdict::Works } else { Verdict::Fails },
        );
    }

    /// A row whose real data is not there.
    pub fn absent(&mut self, name: &str, paper: &str, files: &[&str]) {
        let ours = format!("--data lacks {}", files.join(" or "));
        self.push([name, paper, &ours, ""], Verdict::NoData);
    }

    pub fn plot(&mut self, plot: Plot) -> Result<()> {
        plot.svg().map(|svg| self.plots.push(svg))
    }

    pub fn image(&mut self, title: &str, values: ArrayView2<f64>) -> Result<()> {
        plot::image(title, values).map(|svg| self.plots.push(svg))
    }
}

/// A number to three significant digits, or two if it needs an exponent.
pub fn figure(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        0.01..1e5 => format!("{value:.2e}").parse().unwrap_or(value).to_string(),
        _ => format!("{value:.1e}"),
    }
}

pub fn figures(values: impl IntoIterator<Item = f64>) -> String {
    Vec::from_iter(values.into_iter().map(figure)).join(", ")
}
