//! Reruns the experiments of the papers on CoGEnT and ADCG, and tries every application that they
//! name: `cargo run --release --example papers -- --size full`. See `docs/papers.md`.

/// Options that differ from the defaults as given: `options!(SolveOptions, solver.tau = 2.0)`.
macro_rules! options {
    ($kind:ty, $($($field:ident).+ = $value:expr),+ $(,)?) => {{
        let mut options = <$kind>::default();
        $(options.$($field).+ = Into::into($value);)+
        options
    }};
}

mod adcg;
mod applications;
mod cogent;
mod kit;
#[cfg(test)]
mod tests;

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use clap::{Parser, builder::PossibleValuesParser};

use self::kit::{Report, Setup, Size, page};

type Experiment = fn(&Setup, &mut Report) -> Result<()>;

const EXPERIMENTS: &[(&str, Experiment)] = &[
    ("table-1", cogent::sparse::table_1),
    ("figure-2", cogent::sparse::figure_2),
    ("table-2", cogent::sparse::table_2),
    ("table-3", cogent::large::table_3_and_figure_1),
    ("figure-3", cogent::large::figure_3),
    ("table-4", cogent::groups::table_4),
    ("table-5", cogent::matrices::table_5_and_figure_4),
    ("figure-5", cogent::tensors::figure_5),
    ("figure-6", cogent::tensors::figure_6),
    ("figure-7", cogent::moments::figure_7),
    ("figure-8", cogent::moments::figure_8),
    ("figure-9", cogent::moments::figure_9),
    ("figure-10", cogent::groups::figure_10),
    ("figure-11", cogent::demixing::figure_11),
    ("figure-12", cogent::demixing::figure_12),
    ("wavelets", cogent::wavelets::table),
    ("workshop-matrix", cogent::matrices::workshop),
    ("icassp-sparse", cogent::sparse::icassp),
    ("icassp-spectrum", cogent::moments::icassp),
    ("adcg-pair", adcg::microscopy::pair),
    ("adcg-microscopy", adcg::microscopy::stacks),
    ("adcg-ratings", adcg::ratings::run),
    ("adcg-systems", adcg::systems::run),
    ("regression", applications::regression::run),
    ("networks", applications::networks::run),
    ("mixtures", applications::mixtures::run),
    ("signals", applications::signals::run),
    ("imaging", applications::imaging::run),
    ("learning", applications::learning::run),
    ("planning", applications::planning::run),
];

/// Reruns the papers' experiments, and prints each paper's figure, ours and the verdict
#[derive(Parser)]
struct Arguments {
    /// The size of the problems
    #[arg(long, value_enum, default_value = "quick")]
    size: Size,
    /// A folder of real data sets, named as in docs/papers.md; repeat it for more
    #[arg(long, value_name = "DIR")]
    data: Vec<PathBuf>,
    /// Run only these experiments
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(EXPERIMENTS.iter().map(|each| each.0)))]
    only: Vec<String>,
    /// The folder for papers.html and papers.csv
    #[arg(long, value_name = "DIR", default_value = "papers-out")]
    out: PathBuf,
}

fn run(arguments: &Arguments, mut output: impl Write) -> Result<Vec<Report>> {
    let Arguments { size, data, only, out } = arguments;
    for folder in data {
        ensure!(folder.is_dir(), "--data {} is not a folder", folder.display());
    }
    std::fs::create_dir_all(out).with_context(|| format!("cannot create {}", out.display()))?;
    let (setup, mut reports) = (Setup::new(*size, data.clone())?, Vec::new());
    writeln!(output, "{}\n\n{}", size.caveat(), page::columns(page::HEADINGS))?;
    for (name, experiment) in EXPERIMENTS {
        if only.is_empty() || only.iter().any(|asked| asked == name) {
            let (started, mut report) = (Instant::now(), Report::new(name));
            experiment(&setup, &mut report).with_context(|| format!("in {name}"))?;
            report.seconds = started.elapsed().as_secs_f64();
            report.rows.iter().try_for_each(|row| writeln!(output, "{}", page::lines(row)))?;
            reports.push(report);
            // A long run that fails late keeps what it has found.
            page::write(out, *size, &reports)?;
        }
    }
    let page = out.join(page::PAGE);
    writeln!(output, "\n{}\nThe rules and the plots: {}", page::tally(&reports), page.display())?;
    Ok(reports)
}

fn main() -> ExitCode {
    let Err(error) = run(&Arguments::parse(), io::stdout()) else { return ExitCode::SUCCESS };
    if error
        .downcast_ref()
        .is_some_and(|cause: &io::Error| cause.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: {error:#}");
    ExitCode::FAILURE
}
