//! Deconvolution: Figures 11 and 12.

use anyhow::{Context, Error, Result};
use cogent_solver::{
    DemixData, DemixOptions, DemixPart, DemixSimulation, PartKind, Shape, SolverOptions, demix,
    demix_data, generate_demix,
};
use ndarray::{Array2, ArrayD};
use ndarray_npy::read_npy;

use crate::kit::{
    Report, Setup, each, figure, read_json,
    score::{distance, nmse},
    simulate::Random,
};

pub const NODES: usize = 50;
const GRID: Shape = Shape(5, 10);

/// The two parts of a mixture, and what was found for them.
pub struct Parts {
    pub truth: Vec<ArrayD<f64>>,
    pub found: Vec<ArrayD<f64>>,
}

impl Parts {
    /// A mixture of `cogent generate demix`, taken apart with the true bounds.
    pub fn simulated(setup: &Setup, mut asked: DemixSimulation) -> Result<Self> {
        asked.out = setup.folder()?;
        generate_demix(&asked)?;
        let file = |name: &str| Some(asked.out.join(name)).filter(|path| path.exists());
        let facts = read_json(&asked.out.join("truth.json"))?;
        let command = facts["command"].as_str().context("truth.json has no command")?;
        let after = |flag: &'static str| {
            command.split(flag).skip(1).filter_map(|rest| rest.split_whitespace().next())
        };
        let parts: Result<Vec<DemixPart>, String> = after("--part").map(str::parse).collect();
        let shape: Option<Result<Shape, String>> = after("--shape").map(str::parse).next();
        let options = options!(
            DemixOptions,
            y = asked.out.join("y.npy"),
            parts = parts.map_err(Error::msg)?,
            shape = shape.transpose().map_err(Error::msg)?,
            operator = file("operator.npy"),
            groups = file("groups.txt"),
            run.threads = 1
        );
        let truth = |number: u8| read_npy(asked.out.join(format!("truth-{number}.npy")));
        Ok(Self { truth: vec![truth(1)?, truth(2)?], found: demix(&options)?.0.parts })
    }

    /// A tree and a grid from their noisy or exact `sum`, with the true bounds.
    pub fn of_graphs(
        truth: [Array2<f64>; 2],
        sum: Array2<f64>,
        solver: SolverOptions,
    ) -> Result<Self> {
        let kinds = [PartKind::Tree, PartKind::Grid(GRID)].into_iter().zip(&truth);
        let parts = kinds.map(|(kind, part)| DemixPart::new(kind, part.pow2().sum().sqrt()));
        let options =
            options!(DemixOptions, parts = Vec::from_iter(parts), solver = solver, run.threads = 1);
        let found = demix_data(DemixData::new(sum.into_dyn()), &options)?.0.parts;
        Ok(Self { truth: truth.map(Array2::into_dyn).into(), found })
    }

    /// The Frobenius error of the worse part.
    pub fn error(&self) -> f64 {
        self.found.iter().zip(&self.truth).map(|(a, b)| distance(a, b)).fold(0.0, f64::max)
    }

    pub fn relative_error(&self) -> f64 {
        self.found.iter().zip(&self.truth).map(|(a, b)| nmse(a, b).sqrt()).fold(0.0, f64::max)
    }

    fn show(&self, report: &mut Report, names: [&str; 2]) -> Result<()> {
        for (at, name) in names.into_iter().enumerate() {
            for (which, parts) in [("true", &self.truth), ("found", &self.found)] {
                report
                    .image(&format!("{name}, {which}"), parts[at].view().into_dimensionality()?)?;
            }
        }
        Ok(())
    }
}

fn worst(runs: &[Parts]) -> f64 {
    runs.iter().map(Parts::error).fold(0.0, f64::max)
}

pub fn figure_11(setup: &Setup, report: &mut Report) -> Result<()> {
    let runs = each(0..setup.pick(1, 10), |seed: u64| {
        Parts::simulated(setup, options!(DemixSimulation, seed = seed))
    })?;
    report.claim(
        "Figure 11, default",
        "Sparse plus low rank, each within 1e-7",
        &format!("{} at worst", figure(worst(&runs))),
        ("Within 1e-7 in every trial", worst(&runs) <= 1e-7),
    );
    runs[0].show(report, ["Figure 11: sparse", "Low rank"])
}

/// The heaviest spanning tree of uniform weights, and a grid at a random shift. Unless they are
/// kept `apart`, the two nearly always share a few edges.
pub fn tree_and_grid(random: &mut Random, apart: bool) -> [Array2<f64>; 2] {
    let (mut graphs, shift) =
        ([(); 2].map(|()| Array2::zeros((NODES, NODES))), random.below(NODES));
    let [tree, grid] = &mut graphs;
    for node in 0..NODES {
        let across = (!(node + 1).is_multiple_of(GRID.1)).then_some(node + 1);
        for other in across.into_iter().chain(Some(node + GRID.1)).filter(|&other| other < NODES) {
            grid[((node + shift) % NODES, (other + shift) % NODES)] = random.uniform(0.0, 1.0);
        }
    }
    let pairs = (0..NODES).flat_map(|i| (0..i).map(move |j| (i, j)));
    let mut edges = Vec::from_iter(pairs.map(|edge| (random.uniform(0.0, 1.0), edge)));
    edges.retain(|&(_, (i, j))| !apart || grid[(i, j)] + grid[(j, i)] == 0.0);
    edges.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut component = Vec::from_iter(0..NODES);
    for (weight, (i, j)) in edges {
        let (kept, joined) = (component[i], component[j]);
        if kept != joined {
            tree[(i, j)] = weight;
            component.iter_mut().filter(|label| **label == joined).for_each(|label| *label = kept);
        }
    }
    graphs.map(|half| &half + &half.t())
}

pub fn figure_12(setup: &Setup, report: &mut Report) -> Result<()> {
    for (name, apart) in [("as described", false), ("with no shared edge", true)] {
        let runs = each(0..setup.pick(1, 10), |seed| {
            let truth = tree_and_grid(&mut Random::new(seed), apart);
            let sum = &truth[0] + &truth[1];
            Parts::of_graphs(truth, sum, options!(SolverOptions, max_iters = 200))
        })?;
        let sum = |parts: &[ArrayD<f64>]| &parts[0] + &parts[1];
        let misfit =
            runs.iter().map(|run| distance(&sum(&run.found), &sum(&run.truth))).fold(0.0, f64::max);
        let exact = runs.iter().filter(|run| run.error() <= 1e-4).count();
        report
            .claim(
                &format!("Figure 12, default, {name}"),
                "A tree and a grid come back exactly",
                &format!("{exact} of {}; the worst error is {}", runs.len(), figure(worst(&runs))),
                ("Nine in ten within 1e-4", 10 * exact >= 9 * runs.len()),
            )
            .or_because(format!("The weight of an edge that both graphs have can be split in many ways: our parts keep the bounds, and add up to within {} of the truth's", figure(misfit)));
        if !apart {
            runs[0].show(report, ["Figure 12: tree", "Grid"])?;
        }
    }
    Ok(())
}
