//! `cogent generate demix`.

use std::{collections::HashSet, path::PathBuf};

use cogent_common::{Result, require};
use cogent_coordinator::linear::atoms::graphs::{grid_edges, heaviest_tree};
use cogent_formats::output::Staging;
use cogent_kernels::random::{Generator, normal, stream};
use ndarray::{Array1, Array2, Axis};
use rand::Rng;

use super::{
    check_noise, check_size, choose, low_rank, publish, sparse, windows, write_groups,
    write_operator,
};
use crate::{Basis, Shape, choice::choices, linear::results::shaped};

const GROUP_SIZE: usize = 10;
/// The least weight of a grid's edge, so that every edge can be told from none.
const LIGHTEST_EDGE: f64 = 0.01;

choices! {
    /// A pair of structures.
    #[derive(Default)]
    pub enum Mixture {
        /// A matrix with few entries, and one of low rank
        #[default]
        SparseLowRank = "sparse-low-rank",
        /// Spikes and cosines
        SpikesDct = "spikes-dct",
        /// Spikes, and groups of ten values of like magnitude
        SparseGroup = "sparse-group",
        /// A spanning tree, and a grid with its nodes shifted cyclically; they share no edge
        TreeGrid = "tree-grid",
    }
}

/// What [`generate_demix`] simulates. The defaults are those of Rao, Shah and Wright (2015).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct DemixSimulation {
    /// The folder for the mixture and its true parts.
    pub out: PathBuf,
    /// The two structures.
    pub mixture: Mixture,
    /// The side of the matrix, or the length of the signal. Default: 50, or 1000.
    pub size: Option<usize>,
    /// The shape of the grid. Default: 5x10.
    pub grid: Option<Shape>,
    /// The rank, the number of cosines or the number of groups. Default: 4, 20 or 5.
    pub active: Option<usize>,
    /// Entries of the sparse part. Default: 4% of a matrix, 2% of a signal.
    pub spikes: Option<usize>,
    /// Observe the mixture through a normal operator with this many rows.
    pub rows: Option<usize>,
    /// The share of the observations that is missing. Default: 0.
    pub missing: Option<f64>,
    /// The standard deviation of the noise. Default: 0.
    pub noise: Option<f64>,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// A part's kind, values and norm.
type Part = (String, Array1<f64>, f64);

fn graphs(random: &mut Generator, grid: Shape) -> Result<[Part; 2]> {
    let nodes = grid.0.saturating_mul(grid.1);
    check_size("--grid", &[nodes, nodes])?;
    require!(nodes >= 6, "--grid must have at least 6 nodes");
    let lattice = grid_edges((grid.0, grid.1), random.random_range(0..nodes));
    let taken: HashSet<_> = lattice.iter().map(|&(i, j)| (i.min(j), i.max(j))).collect();
    // An edge of both could be split between them in many ways that fit equally well.
    let draws = Array2::from_shape_fn((nodes, nodes), |edge| {
        if taken.contains(&edge) { -1.0 } else { random.random() }
    });
    let tree = heaviest_tree(nodes, |i, j| draws[(i.min(j), i.max(j))]);
    let part = |kind: String, edges: &mut dyn Iterator<Item = ((usize, usize), f64)>| {
        let mut adjacency = Array1::zeros(nodes * nodes);
        edges.for_each(|((i, j), weight)| {
            (adjacency[i * nodes + j], adjacency[j * nodes + i]) = (weight, weight)
        });
        let norm: f64 = adjacency.dot(&adjacency);
        (kind, adjacency, norm.sqrt())
    };
    Ok([
        part("tree".into(), &mut tree.into_iter().map(|edge| (edge, draws[edge]))),
        part(
            format!("grid={}x{}", grid.0, grid.1),
            &mut lattice.into_iter().map(|edge| (edge, random.random_range(LIGHTEST_EDGE..1.0))),
        ),
    ])
}

impl DemixSimulation {
    fn parts(
        &self,
        random: &mut Generator,
        staging: &Staging,
    ) -> Result<([Part; 2], Option<Shape>)> {
        let side =
            self.size.unwrap_or(if self.mixture == Mixture::SparseLowRank { 50 } else { 1000 });
        check_size("--size", &[side])?;
        let (other, shape) = match self.mixture {
            Mixture::TreeGrid => {
                let grid = self.grid.unwrap_or(Shape(5, 10));
                return Ok((graphs(random, grid)?, Some(Shape(grid.0 * grid.1, grid.0 * grid.1))));
            }
            Mixture::SparseLowRank => {
                check_size("--size", &[side, side])?;
                let (matrix, norm) = low_rank(random, side, side, self.active.unwrap_or(4))?;
                (("low-rank".into(), matrix.into_iter().collect(), norm), Some(Shape(side, side)))
            }
            Mixture::SpikesDct => {
                let weights = sparse(random, side, self.active.unwrap_or(side.div_ceil(50)))?;
                let signal = Basis::Dct.synthesis(side, None).synthesise(&weights.to_vec());
                (("dct".into(), Array1::from(signal), weights.abs().sum()), None)
            }
            Mixture::SparseGroup => {
                let groups = windows(side, GROUP_SIZE, GROUP_SIZE);
                write_groups(staging, "groups.txt", &groups)?;
                let (mut signal, mut norm) = (Array1::<f64>::zeros(side), 0.0);
                for group in
                    choose(random, groups.len(), self.active.unwrap_or(groups.len().div_ceil(20)))?
                {
                    let members = &groups[group].members;
                    members.iter().for_each(|&at| {
                        signal[at] = random.random_range(0.75..1.25_f64).copysign(normal(random))
                    });
                    norm += members.iter().map(|&at| signal[at].powi(2)).sum::<f64>().sqrt();
                }
                (("group".into(), signal, norm), None)
            }
        };
        let size = other.1.len();
        let count = self.spikes.unwrap_or(size.div_ceil(if shape.is_some() { 25 } else { 50 }));
        require!(count <= size, "--spikes must be at most {size}");
        let mut spikes = sparse(random, size, count)?;
        if self.mixture == Mixture::SparseGroup {
            // Nothing tells a spike inside a group from the group's own value.
            spikes.zip_mut_with(&other.1, |spike, &grouped| {
                *spike = if grouped == 0.0 { *spike } else { 0.0 }
            });
        }
        let norm = spikes.abs().sum();
        Ok(([("sparse".into(), spikes, norm), other], shape))
    }
}

/// Writes a simulated problem for `cogent demix`: `y.npy`, `truth-1.npy`, `truth-2.npy`, any
/// operator and groups, and `truth.json` with the command that solves it.
pub fn generate_demix(options: &DemixSimulation) -> Result<()> {
    let (noise, missing) =
        (check_noise(options.noise.unwrap_or(0.0))?, options.missing.unwrap_or(0.0));
    require!((0.0..1.0).contains(&missing), "--missing must be at least 0 and less than 1");
    let (staging, mut random) = (Staging::new(&options.out)?, stream(options.seed, 0));
    let (mut parts, shape) = options.parts(&mut random, &staging)?;
    let observations = options.rows.unwrap_or(parts[0].1.len());
    check_size("--rows", &[observations])?;
    let holes = Array1::from_shape_simple_fn(observations, || random.random_bool(missing));
    if let ((kind, spikes, norm), None) = (&mut parts[0], options.rows)
        && kind == "sparse"
    {
        // A spike in a hole leaves no trace, and would only loosen its part's bound.
        spikes.zip_mut_with(&holes, |spike, &hole| *spike = if hole { 0.0 } else { *spike });
        *norm = spikes.abs().sum();
    }
    let mut command = String::from("demix y.npy");
    for (number, (kind, values, norm)) in (1..).zip(&parts) {
        staging.array(
            &format!("truth-{number}.npy"),
            &shaped(&values.clone().insert_axis(Axis(1)), shape),
        )?;
        command += &format!(" --part {kind}:{norm}");
    }
    if options.mixture == Mixture::SparseGroup {
        command += " --groups groups.txt";
    }
    let mut y = (&parts[0].1 + &parts[1].1).insert_axis(Axis(1));
    if let Some(rows) = options.rows {
        y = write_operator(&staging, options.seed, rows, y.view())?;
        command += " --operator operator.npy";
        command.extend(shape.map(|Shape(rows, cols)| format!(" --shape {rows}x{cols}")));
    }
    y.column_mut(0).zip_mut_with(&holes, |y, &hole| {
        *y = if hole { f64::NAN } else { *y + noise * normal(&mut random) }
    });
    staging.array("y.npy", &shaped(&y, shape.filter(|_| options.rows.is_none())))?;
    publish(
        staging,
        options.seed,
        command,
        serde_json::json!({"taus": [parts[0].2, parts[1].2], "noise": noise}),
    )
}
