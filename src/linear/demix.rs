//! `cogent demix`.

use std::{io::Write, path::PathBuf, str::FromStr};

use cogent_common::{Error, Result, require};
use cogent_coordinator::{
    linear::{AtomicSet, Ball, FASTEST, Family, Goal, Problem},
    solver::{Regulariser, Settings},
};
use cogent_formats::{
    array::read_array,
    groups::{Group, read_groups},
    output::Staging,
};
use ndarray::ArrayD;
use serde::Serialize;

use super::{
    data::LinearData,
    files::{read_operator, shape_of},
    model::{LinearModel, Source},
    operator::{Operator, ShardBy},
    options::{Basis, GroupWeights, Shape},
    results::{picture, shaped},
    sets::{family, grid_edges, warn_of_uncovered},
    solve::{place_and_solve, summarise},
};
use crate::{RunOptions, SolverOptions, Summary, run::Job};

/// Parts can trade much for a small change of the objective, so the gap is narrower than a solve's.
const TOLERANCE: f64 = 1e-8;
/// An edge that is lighter than this share of the heaviest is not listed.
const FAINT: f64 = 1e-6;

/// The structure of one part of a mixture.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PartKind {
    /// Few entries: the ℓ1 norm.
    Sparse,
    /// Few entries, none negative.
    Nonneg,
    /// A matrix of low rank: the nuclear norm.
    LowRank,
    /// Few cosines: the ℓ1 norm of the DCT.
    Dct,
    /// Few Haar wavelets.
    Haar,
    /// Few groups.
    Group,
    /// The adjacency matrix of a spanning tree, in the Frobenius norm.
    Tree,
    /// The adjacency matrix of a grid whose nodes are shifted cyclically, in the Frobenius norm.
    Grid(Shape),
}

/// One part of a mixture, written `KIND:TAU`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DemixPart {
    /// Its structure.
    pub kind: PartKind,
    /// The bound on its norm.
    pub tau: f64,
}

impl DemixPart {
    /// A part of this kind, with a norm of at most `tau`.
    pub fn new(kind: PartKind, tau: f64) -> Self {
        Self { kind, tau }
    }
}

impl FromStr for DemixPart {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (kind, tau) = text.rsplit_once(':').ok_or("expected KIND:TAU, such as sparse:12.5")?;
        let kind =
            match (kind, kind.strip_prefix("grid=")) {
                (_, Some(shape)) => PartKind::Grid(shape.parse()?),
                ("sparse", _) => PartKind::Sparse,
                ("nonneg", _) => PartKind::Nonneg,
                ("low-rank", _) => PartKind::LowRank,
                ("dct", _) => PartKind::Dct,
                ("haar", _) => PartKind::Haar,
                ("group", _) => PartKind::Group,
                ("tree", _) => PartKind::Tree,
                _ => return Err(
                    "the kinds are sparse, nonneg, low-rank, dct, haar, group, tree and grid=PxQ"
                        .into(),
                ),
            };
        Ok(Self { kind, tau: tau.parse().map_err(|_| format!("expected a bound, found {tau:?}"))? })
    }
}

/// What [`demix`] solves.
#[derive(Debug, Clone, Default, Serialize, clap::Args)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct DemixOptions {
    /// The mixture, a vector or a matrix that may have holes; or with --operator, its measurements
    #[serde(skip)]
    pub y: PathBuf,
    /// A part and the bound on its norm; repeat it. The kinds: sparse, nonneg, low-rank, dct, haar,
    /// group, tree, grid=PxQ
    #[arg(long = "part", value_name = "KIND:TAU", required = true)]
    #[serde(rename = "part")]
    pub parts: Vec<DemixPart>,
    /// The matrix through which the sum of the parts is observed
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub operator: Option<PathBuf>,
    /// The parts are matrices of this shape, row by row [default: Y's]
    #[arg(long, value_name = "ROWSxCOLUMNS")]
    pub shape: Option<Shape>,
    /// The groups of a group part, a line each
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub groups: Option<PathBuf>,
    /// What multiplies each group's norm [default: one]
    #[arg(long, value_enum, value_name = "RULE")]
    pub group_weights: Option<GroupWeights>,
    /// How the operator is cut [default: rows if it is tall]
    #[arg(long, value_enum, value_name = "SIDE")]
    pub shard_by: Option<ShardBy>,
    /// The method.
    #[command(flatten)]
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
    #[command(flatten)]
    #[serde(skip)]
    pub run: RunOptions,
}

/// The data of [`demix_data`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct DemixData {
    /// The mixture, with NaN for holes; or with an operator, its measurements.
    pub y: ArrayD<f64>,
    /// Φ, unless the mixture is observed directly.
    pub operator: Option<Operator>,
    /// The groups of a group part, unless the options name a file.
    pub groups: Option<Vec<Group>>,
}

impl DemixData {
    /// A mixture that is observed directly.
    pub fn new(y: ArrayD<f64>) -> Self {
        Self { y, operator: None, groups: None }
    }
}

/// A mixture, taken apart.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Demixed {
    /// The parts, in the order in which they were asked for.
    pub parts: Vec<ArrayD<f64>>,
}

/// Splits a mixture into parts of different structure, by minimising
///
/// ```text
/// ½ ‖y − Φ Σ_k x_k‖²   subject to   ‖x_k‖_{A_k} ≤ τ_k
/// ```
pub fn demix(options: &DemixOptions) -> Result<(Demixed, Summary)> {
    options.settings()?;
    Job::run(&options.run, |job| {
        let y = read_array(&options.y)?;
        let operator = options
            .operator
            .as_deref()
            .map(|path| read_operator(path, job.scratch(), options.shard_by))
            .transpose()?;
        run(
            job,
            DemixData { y, operator: operator.map(|loaded| loaded.operator), groups: None },
            options,
        )
    })
}

/// As [`demix`], with the data in memory. The options' `y` and `operator` are not used.
pub fn demix_data(data: DemixData, options: &DemixOptions) -> Result<(Demixed, Summary)> {
    Job::run(&options.run, |job| run(job, data, options))
}

impl DemixOptions {
    fn settings(&self) -> Result<Settings> {
        let solver = &self.solver;
        require!(!self.parts.is_empty(), "give at least one --part");
        require!(
            solver.regulariser().is_none() && solver.noise.is_none() && !solver.debias,
            "each --part has its own bound: demix takes none of --tau, --lambda, --noise and --debias"
        );
        let largest =
            self.parts.iter().map(|part| part.tau).find(|tau| !(0.0..=1e150).contains(tau));
        require!(largest.is_none(), "the bound of a --part must be from 0 to 1e150");
        SolverOptions { tau: Some(0.0), ..solver.clone() }
            .settings(Settings { tolerance: TOLERANCE, ..FASTEST })
    }

    fn set(
        &self,
        kind: PartKind,
        size: usize,
        shape: Option<Shape>,
        groups: Option<&[Group]>,
    ) -> Result<AtomicSet> {
        let matrix = || {
            shape.ok_or_else(|| {
                Error::Usage("this --part needs Y to be a matrix, or --shape".into())
            })
        };
        let nodes = || {
            let Shape(rows, cols) = matrix()?;
            require!(
                rows == cols && rows > 1,
                "a tree or a grid needs a square matrix, and this is {rows} × {cols}"
            );
            Ok(rows)
        };
        let singles =
            AtomicSet { family: Family::Singles, ball: Ball::Round, synthesis: None, size };
        Ok(match kind {
            PartKind::Sparse => singles,
            PartKind::Nonneg => AtomicSet { ball: Ball::Positive, ..singles },
            PartKind::Dct => {
                AtomicSet { synthesis: Some(Basis::Dct.synthesis(size, shape)), ..singles }
            }
            PartKind::Haar => {
                AtomicSet { synthesis: Some(Basis::Haar.synthesis(size, shape)), ..singles }
            }
            PartKind::LowRank => {
                AtomicSet { family: Family::Whole, ball: Ball::Nuclear(matrix()?.0), ..singles }
            }
            PartKind::Tree => AtomicSet { family: Family::Trees(nodes()?), ..singles },
            PartKind::Group => {
                let groups =
                    groups.ok_or_else(|| Error::Usage("a group part needs --groups".into()))?;
                let family = family(groups, size, 1, self.group_weights)?;
                warn_of_uncovered(groups, size);
                AtomicSet { family, ..singles }
            }
            PartKind::Grid(grid @ Shape(rows, cols)) => {
                let nodes = nodes()?;
                require!(
                    rows.checked_mul(cols) == Some(nodes),
                    "a grid of {rows}x{cols} does not fit the graph's {nodes} nodes"
                );
                let both = |(i, j): (usize, usize)| [i * nodes + j, j * nodes + i];
                let shifted =
                    |shift| Group::new("", grid_edges(grid, shift).into_iter().flat_map(both));
                AtomicSet {
                    family: family(&Vec::from_iter((0..nodes).map(shifted)), size, 1, None)?,
                    ..singles
                }
            }
        })
    }
}

fn run(mut job: Job, data: DemixData, options: &DemixOptions) -> Result<(Demixed, Summary)> {
    let (settings, DemixData { y, operator, mut groups }) = (options.settings()?, data);
    let (source, own) =
        if operator.is_some() { (Source::Matrix, None) } else { (Source::Identity, shape_of(&y)) };
    let axes = y.shape().iter().filter(|&&side| side > 1).count();
    require!(
        axes <= if operator.is_some() { 1 } else { 2 },
        "Y has the shape {:?}: it must be a vector or, without --operator, a matrix",
        y.shape()
    );
    let data = LinearData::new(operator.unwrap_or(Operator::identity(y.len())), Vec::from_iter(y));
    let observations = data.observations(options.shard_by)?;
    let (size, shape) = (observations.cols, options.shape.or(own));
    require!(
        shape.is_none_or(|Shape(rows, cols)| rows.checked_mul(cols) == Some(size)),
        "--shape does not fit the {size} values of a part"
    );
    if let (None, Some(path)) = (&groups, &options.groups) {
        groups = Some(read_groups(path, size, None, false)?);
    }
    let sets =
        options.parts.iter().map(|part| options.set(part.kind, size, shape, groups.as_deref()));
    let problem = Problem {
        data: observations,
        sets: sets.collect::<Result<_>>()?,
        settings,
        seed: options.solver.seed.unwrap_or(0),
        goal: Goal::Optimum(
            options.parts.iter().map(|part| Regulariser::Bound(part.tau)).collect(),
        ),
        debias: Some(false),
        path: 0,
        start: None,
    };
    let (shards, solution) =
        place_and_solve(&mut job, &options.run, &data.operator, &problem, options, 0)?;

    let mut summary = summarise("demix", &problem, &solution);
    let described = options.parts.iter().zip(&solution.parts).map(|(asked, part)| {
        serde_json::json!({"kind": asked.kind, "tau": asked.tau, "norm": part.norm, "atoms": part.atoms})
    });
    summary.detail("parts", Vec::from_iter(described));
    let parts: Vec<_> = solution
        .parts
        .iter()
        .map(|part| shaped(&part.signal.t().mapv(|x| x + 0.0), shape))
        .collect();
    summary.figures = (1..)
        .zip(&parts)
        .map(|(number, part): (usize, _)| picture(format!("Part {number}"), part))
        .collect();
    let sum = LinearModel::new(solution, data, &[], source, shape);
    let summary = job.finish(shards, summary, |staging| {
        for (number, (asked, part)) in (1..).zip(options.parts.iter().zip(&parts)) {
            staging.array(&format!("part-{number}.npy"), part)?;
            if let PartKind::Tree | PartKind::Grid(_) = asked.kind {
                write_edges(staging, number, part)?;
            }
        }
        sum.write_essentials(staging)
    })?;
    Ok((Demixed { parts }, summary))
}

fn write_edges(staging: &Staging, number: usize, adjacency: &ArrayD<f64>) -> Result<()> {
    let (nodes, heaviest) =
        (adjacency.shape()[0], adjacency.fold(0.0, |most, x| x.abs().max(most)));
    staging.write(&format!("part-{number}-edges.csv"), |file| {
        writeln!(file, "from,to,weight")?;
        for (i, j) in (0..nodes).flat_map(|i| (i + 1..nodes).map(move |j| (i, j))) {
            let weight = adjacency[[i, j]].midpoint(adjacency[[j, i]]);
            if weight.abs() > FAINT * heaviest {
                writeln!(file, "{i},{j},{weight:?}")?;
            }
        }
        Ok(())
    })
}
