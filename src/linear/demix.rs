//! `cogent demix`.

use std::{io::Write, path::PathBuf, str::FromStr};

use cogent_common::{
    Error, Result, require,
    solver::{Regulariser, Settings},
};
use cogent_coordinator::linear::{
    FASTEST, Goal, Problem,
    atoms::{
        Recipe, Set,
        sets::{graph::shifted_grids, nuclear::Nuclear, trees::Trees},
    },
};
use cogent_formats::{
    groups::{Group, read_groups},
    matrix::read_array,
    output::Staging,
};
use ndarray::ArrayD;
use serde::Serialize;

use super::{
    data::LinearData,
    files::{read_operator, shape_of},
    kinds::Atoms,
    model::{LinearModel, Source},
    operator::{Operator, ShardBy},
    options::GroupWeights,
    results::{picture, shaped},
    robust,
    solve::{place_and_solve, summarise},
};
use crate::{Basis, RunOptions, Shape, SolverOptions, Summary, run::Job};

/// Parts can trade much for a small change of the objective, so the gap is narrower than a solve's.
/// How much narrower is a judgement, with no measurement on record.
const TOLERANCE: f64 = 1e-8;
/// An edge that is lighter than this share of the heaviest is not listed. The share is a judgement,
/// with no measurement on record.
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

/// One part of a mixture, written `KIND` or `KIND:TAU`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DemixPart {
    /// Its structure.
    pub kind: PartKind,
    /// The bound on its norm; infinite if its size is to be chosen.
    pub tau: f64,
}

impl DemixPart {
    /// A part of this kind, with a norm of at most `tau`.
    pub fn new(kind: PartKind, tau: f64) -> Self {
        Self { kind, tau }
    }

    /// A part of this kind, whose size is chosen from the data.
    pub fn unbounded(kind: PartKind) -> Self {
        Self { kind, tau: f64::INFINITY }
    }

    /// Its entry in the summary.
    pub(super) fn describe(&self, norm: f64, atoms: usize) -> serde_json::Value {
        serde_json::json!({"kind": self.kind, "tau": self.bound().unwrap_or(norm), "norm": norm, "atoms": atoms})
    }

    fn bound(&self) -> Option<f64> {
        Some(self.tau).filter(|&tau| tau != f64::INFINITY)
    }
}

impl FromStr for PartKind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(match (text, text.strip_prefix("grid=")) {
            (_, Some(shape)) => Self::Grid(shape.parse()?),
            ("sparse", _) => Self::Sparse,
            ("nonneg", _) => Self::Nonneg,
            ("low-rank", _) => Self::LowRank,
            ("dct", _) => Self::Dct,
            ("haar", _) => Self::Haar,
            ("group", _) => Self::Group,
            ("tree", _) => Self::Tree,
            _ => {
                let kinds = "sparse, nonneg, low-rank, dct, haar, group, tree and grid=PxQ";
                return Err(format!("the kinds are {kinds}"));
            }
        })
    }
}

impl FromStr for DemixPart {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some((kind, tau)) = text.rsplit_once(':') else {
            return text.parse().map(Self::unbounded);
        };
        let kind = kind.parse()?;
        Ok(Self { kind, tau: tau.parse().map_err(|_| format!("expected a bound, found {tau:?}"))? })
    }
}

/// What [`demix`] solves.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct DemixOptions {
    /// The mixture, a vector or a matrix that may have holes; or with `operator`, its measurements.
    #[serde(skip)]
    pub y: PathBuf,
    /// The parts. Default: one of low rank and a sparse one, with no bounds.
    #[serde(rename = "part")]
    pub parts: Vec<DemixPart>,
    /// In robust PCA, write only the factors and the sparse entries. Default: above 2²⁵ values.
    #[serde(skip)]
    pub factors: bool,
    /// The matrix through which the sum of the parts is observed.
    #[serde(skip)]
    pub operator: Option<PathBuf>,
    /// The parts are matrices of this shape, row by row. Default: Y's.
    pub shape: Option<Shape>,
    /// The groups of a group part, a line each.
    #[serde(skip)]
    pub groups: Option<PathBuf>,
    /// What multiplies each group's norm. Default: one.
    pub group_weights: Option<GroupWeights>,
    /// How the operator is cut. Default: rows if it is tall.
    pub shard_by: Option<ShardBy>,
    /// The method.
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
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
///
/// The size of a part without a bound is chosen. For just a part of low rank and a sparse one, that is
/// robust PCA.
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
    /// The parts that were asked for, or else those of robust PCA.
    pub(super) fn parts(&self) -> Vec<DemixPart> {
        let usual = [PartKind::LowRank, PartKind::Sparse].map(DemixPart::unbounded);
        if self.parts.is_empty() { usual.into() } else { self.parts.clone() }
    }

    /// Whether the parts are those of robust PCA.
    fn is_robust(&self) -> bool {
        let (parts, has) =
            (self.parts(), |kind| self.parts().contains(&DemixPart::unbounded(kind)));
        parts.len() == 2 && has(PartKind::LowRank) && has(PartKind::Sparse)
    }

    pub(super) fn settings(&self) -> Result<Settings> {
        let solver = &self.solver;
        require!(
            solver.regulariser().is_none() && !solver.debias,
            "each --part has its own bound: demix takes none of --tau, --lambda and --debias"
        );
        let largest =
            self.parts.iter().filter_map(DemixPart::bound).find(|tau| !(0.0..=1e150).contains(tau));
        require!(largest.is_none(), "the bound of a --part must be from 0 to 1e150");
        let is_bounded = self.parts().iter().all(|part| part.bound().is_some());
        let tolerance = if is_bounded || self.is_robust() { TOLERANCE } else { FASTEST.tolerance };
        SolverOptions {
            tau: (is_bounded && solver.noise.is_none()).then_some(0.0),
            ..solver.clone()
        }
        .settings(Settings { tolerance, ..FASTEST })
    }

    fn set(
        &self,
        kind: PartKind,
        size: usize,
        shape: Option<Shape>,
        groups: Option<&[Group]>,
    ) -> Result<Set> {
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
        let recipe = Recipe { count: size, tasks: 1, ..Recipe::default() };
        let atoms = match kind {
            PartKind::Sparse | PartKind::Dct | PartKind::Haar => Atoms::L1.build(recipe)?,
            PartKind::Nonneg => Atoms::Nonneg.build(recipe)?,
            PartKind::LowRank => matrix().map(|Shape(rows, cols)| Box::new(Nuclear(rows, cols)))?,
            PartKind::Tree => Box::new(Trees(nodes()?)),
            PartKind::Group => {
                require!(groups.is_some(), "a group part needs --groups");
                let group_weight = self.group_weights.map(GroupWeights::of_size);
                Atoms::Group.build(Recipe { groups, group_weight, ..recipe })?
            }
            PartKind::Grid(Shape(rows, cols)) => {
                let nodes = nodes()?;
                require!(
                    rows.checked_mul(cols) == Some(nodes),
                    "a grid of {rows}x{cols} does not fit the graph's {nodes} nodes"
                );
                shifted_grids(&recipe, (rows, cols))?
            }
        };
        let basis = match kind {
            PartKind::Dct => Some(Basis::Dct),
            PartKind::Haar => Some(Basis::Haar),
            _ => None,
        };
        Ok(Set { atoms, synthesis: basis.map(|basis| basis.synthesis(size, shape)), size })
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
    let fits = |Shape(rows, cols): &Shape| rows.checked_mul(*cols) == Some(y.len());
    if let Some(Shape(rows, cols)) =
        options.shape.or(own).filter(fits).filter(|_| operator.is_none() && options.is_robust())
    {
        let matrix = y.into_shape_clone((rows, cols)).expect("the shape holds every value");
        return robust::run(job, matrix, options);
    }
    require!(
        options.solver.noise.is_none() && !options.factors,
        "--noise and --factors are for robust PCA: a matrix, whose parts are low-rank and sparse, with no bounds"
    );
    require!(
        !options.parts.is_empty() || options.shape.is_some(),
        "Y is not a matrix, so give each --part"
    );
    let asked = options.parts();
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
    let sets = asked.iter().map(|part| options.set(part.kind, size, shape, groups.as_deref()));
    let problem = Problem {
        data: observations,
        sets: sets.collect::<Result<_>>()?,
        settings,
        seed: options.solver.seed.unwrap_or(0),
        goal: match asked.iter().map(|part| part.bound().map(Regulariser::Bound)).collect() {
            Some(bounds) => Goal::Optimum(bounds),
            None => Goal::Sizes(asked.iter().map(DemixPart::bound).collect()),
        },
        debias: Some(false),
        path: 0,
        start: None,
    };
    let (shards, solution) = place_and_solve(&mut job, &data.operator, &problem, options, 0)?;

    let mut summary = summarise("demix", &problem, &solution);
    let described = asked
        .iter()
        .zip(&solution.parts)
        .map(|(asked, part)| asked.describe(part.norm, part.atoms));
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
    let sum = LinearModel::blank(&data, source, shape).with(solution);
    let summary = job.finish(shards, summary, |staging| {
        for (number, (asked, part)) in (1..).zip(asked.iter().zip(&parts)) {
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
