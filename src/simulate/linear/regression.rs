//! `cogent generate linear`.

use std::path::PathBuf;

use cogent_common::{Error, Result, require};
use cogent_coordinator::linear::atoms::{
    graphs::{ancestries, paths, wavelet_tree},
    sets::sorted::oscar_weights,
};
use cogent_formats::{groups::Group, output::Staging};
use cogent_kernels::{
    dense::column_norms,
    random::{Generator, normal, normal_matrix, stream},
};
use ndarray::{Array1, Array2, Axis};
use rand::Rng;

use super::{
    check_noise, check_size, choose, low_rank, publish, sparse, windows, write_groups,
    write_operator,
};
use crate::{Atoms, Basis, Shape, choice::Choice, linear::results::shaped};

/// The size of OSCAR's blocks of nearly equal coefficients, and the deviation within one.
const CLUSTER: (usize, f64) = (20, 0.01);

/// What [`generate_linear`] simulates. The defaults for `l1` are those of Table I of Rao, Shah and
/// Wright (2015), and for `group` those of its Table IV.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LinearSimulation {
    /// The folder for the operator, y and the truth.
    pub out: PathBuf,
    /// The structure of the truth. Default: l1.
    pub atoms: Option<Atoms>,
    /// The truth has that structure in this basis.
    pub basis: Option<Basis>,
    /// Observations. Default: from the columns.
    pub rows: Option<usize>,
    /// Unknowns. Default: from the kind of atoms.
    pub cols: Option<usize>,
    /// Atoms in the truth: coefficients, groups, clusters or its rank.
    pub active: Option<usize>,
    /// The number of groups, in place of `cols`. Default: 100.
    pub groups: Option<usize>,
    /// Features in each group. Default: 50.
    pub group_size: Option<usize>,
    /// Features that each group shares with the next. Default: three fifths.
    pub overlap: Option<usize>,
    /// For multi-task, the columns of y. Default: 5.
    pub tasks: Option<usize>,
    /// For nuclear, the shape of the truth. Default: 20x30.
    pub shape: Option<Shape>,
    /// The standard deviation of the noise. Default: 0.05, or 0.1 for groups.
    pub noise: Option<f64>,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// Coefficients × tasks, a bound on their norm, and the flags that `solve` needs for them.
type Truth = (Array2<f64>, f64, String);

fn column(values: Array1<f64>) -> Array2<f64> {
    values.insert_axis(Axis(1))
}

impl LinearSimulation {
    fn size(&self, default: usize) -> Result<usize> {
        let cols = self.cols.unwrap_or(default);
        check_size("--cols", &[cols]).map(|()| cols)
    }

    /// A sum of atoms on some of `groups`, and the sum of their norms.
    fn on_groups(
        &self,
        random: &mut Generator,
        kind: Atoms,
        groups: &[Group],
        cols: usize,
        share: usize,
    ) -> Result<(Array2<f64>, f64)> {
        let (mut x, mut tau) = (Array1::zeros(cols), 0.0);
        for group in
            choose(random, groups.len(), self.active.unwrap_or((groups.len() / share).max(1)))?
        {
            let members = &groups[group].members;
            let length = |values: &Array1<f64>| values.dot(values).sqrt();
            let mut values = Array1::from_shape_simple_fn(members.len(), || normal(random));
            tau += match kind {
                Atoms::GroupLinf | Atoms::GraphLinf => {
                    values.mapv_inplace(f64::signum);
                    1.0
                }
                Atoms::SparseGroup => {
                    values = sparse(random, members.len(), members.len().div_ceil(5))?;
                    values.abs().sum().midpoint(length(&values))
                }
                _ => length(&values),
            };
            members.iter().zip(values).for_each(|(&at, value)| x[at] += value);
        }
        Ok((column(x), tau))
    }

    fn grouped(&self, random: &mut Generator, kind: Atoms, staging: &Staging) -> Result<Truth> {
        let size = self.group_size.unwrap_or(50);
        check_size("--groups and --group-size", &[self.groups.unwrap_or(1), size])?;
        let overlap = self.overlap.unwrap_or(size * 3 / 5);
        require!(overlap < size, "--overlap must be less than --group-size");
        let cols = self.size(self.groups.unwrap_or(100) * (size - overlap) + overlap)?;
        check_size("--cols and --group-size", &[cols.div_ceil(size - overlap), size])?;
        let groups = windows(cols, size, size - overlap);
        write_groups(staging, "groups.txt", &groups)?;
        let (x, tau) = self.on_groups(random, kind, &groups, cols, 10)?;
        Ok((x, tau, " --groups groups.txt".into()))
    }

    /// A hierarchy, like the Haar basis, is a binary tree. A graph is a ring with random chords.
    fn on_graph(&self, random: &mut Generator, kind: Atoms, staging: &Staging) -> Result<Truth> {
        let cols = self.size(512)?;
        let edges = match kind == Atoms::Hierarchy || self.basis == Some(Basis::Haar) {
            true => wavelet_tree(cols),
            false => (0..cols)
                .flat_map(|node| {
                    [(node + 1) % cols, random.random_range(0..cols)]
                        .map(|to| Group::new("", [node, to]))
                })
                .collect(),
        };
        write_groups(staging, "edges.txt", &edges)?;
        let (groups, share) = match kind {
            Atoms::Hierarchy => (ancestries(&edges, cols, |_| String::new())?, 64),
            _ => (paths(&edges, cols, 1, |_| String::new())?, 50),
        };
        let (x, tau) = self.on_groups(random, kind, &groups, cols, share)?;
        Ok((x, tau, " --groups edges.txt".into()))
    }

    fn clustered(&self, random: &mut Generator, kind: Atoms, staging: &Staging) -> Result<Truth> {
        let cols = self.size(5000)?;
        let (mut x, blocks) = (Array1::zeros(cols), cols.div_ceil(CLUSTER.0));
        for block in choose(random, blocks, self.active.unwrap_or(blocks.min(4)))? {
            let level: f64 = random.random_range(-1.0..1.0);
            x.iter_mut()
                .skip(block * CLUSTER.0)
                .take(CLUSTER.0)
                .for_each(|x| *x = level + CLUSTER.1 * normal(random));
        }
        let (mut weights, mut flags) = (Array1::from(oscar_weights(cols, None).to_vec()), "");
        if kind == Atoms::Owl {
            weights =
                (1..=cols).map(|rank| (2.0 * cols as f64 / rank as f64).ln().sqrt()).collect();
            staging.array("owl-weights.npy", &weights)?;
            flags = " --owl-weights owl-weights.npy";
        }
        let mut sizes = x.abs().to_vec();
        sizes.sort_by(|a, b| b.total_cmp(a));
        Ok((column(x), weights.dot(&Array1::from(sizes)), flags.into()))
    }

    fn truth(&self, random: &mut Generator, kind: Atoms, staging: &Staging) -> Result<Truth> {
        let few = |of: usize| self.active.unwrap_or(of.div_ceil(20));
        match kind {
            Atoms::L1 | Atoms::Nonneg => {
                let cols = self.size(2000)?;
                let x = sparse(random, cols, few(cols))?;
                let tau = x.abs().sum();
                Ok((column(if kind == Atoms::Nonneg { x.abs() } else { x }), tau, String::new()))
            }
            Atoms::Dictionary => {
                let cols = self.size(200)?;
                check_size("--cols", &[cols, 2 * cols])?;
                let atoms = normal_matrix(random, cols, 2 * cols);
                let (atoms, weights) =
                    (&atoms / &column_norms(atoms.view()), sparse(random, 2 * cols, few(cols))?);
                staging.array("dictionary.npy", &atoms)?;
                Ok((
                    column(atoms.dot(&weights)),
                    weights.abs().sum(),
                    " --dictionary dictionary.npy".into(),
                ))
            }
            Atoms::MultiTask => {
                let (cols, tasks) = (self.size(1000)?, self.tasks.unwrap_or(5));
                check_size("--cols and --tasks", &[cols, tasks])?;
                let mut x = Array2::zeros((cols, tasks));
                choose(random, cols, few(cols))?
                    .into_iter()
                    .for_each(|at| x.row_mut(at).mapv_inplace(|_| normal(random)));
                let tau = column_norms(x.t()).sum();
                Ok((x, tau, String::new()))
            }
            Atoms::Nuclear => {
                let Shape(rows, cols) = self.shape.unwrap_or(Shape(20, 30));
                check_size("--shape", &[rows, cols])?;
                let (x, tau) = low_rank(random, rows, cols, self.active.unwrap_or(2))?;
                Ok((column(x.into_iter().collect()), tau, format!(" --shape {rows}x{cols}")))
            }
            Atoms::Oscar | Atoms::Owl => self.clustered(random, kind, staging),
            Atoms::Graph | Atoms::GraphLinf | Atoms::Hierarchy => {
                self.on_graph(random, kind, staging)
            }
            Atoms::Group | Atoms::GroupLinf | Atoms::SparseGroup => {
                self.grouped(random, kind, staging)
            }
            #[allow(unreachable_patterns, reason = "a new set need not come with a simulator")]
            _ => Err(Error::Usage(format!("--atoms {} has no simulator", kind.name()))),
        }
    }
}

/// Writes a simulated problem for `cogent solve`: `operator.npy`, with normal entries of variance
/// `1 / rows`, `y.npy`, `truth.npy`, any groups, and `truth.json` with the command that solves it.
pub fn generate_linear(options: &LinearSimulation) -> Result<()> {
    let (kind, staging) = (options.atoms.unwrap_or(Atoms::L1), Staging::new(&options.out)?);
    let grouped = matches!(kind, Atoms::Group | Atoms::GroupLinf | Atoms::SparseGroup);
    let noise = check_noise(options.noise.unwrap_or(if grouped { 0.1 } else { 0.05 }))?;
    require!(
        options.basis.is_none() || kind != Atoms::Dictionary,
        "--basis does not go with a dictionary"
    );
    let mut random = stream(options.seed, 0);
    let (mut x, tau, mut flags) = options.truth(&mut random, kind, &staging)?;
    let (cols, shape) =
        (x.nrows(), (kind == Atoms::Nuclear).then(|| options.shape.unwrap_or(Shape(20, 30))));
    if let Some(basis) = options.basis {
        let synthesis = basis.synthesis(cols, shape);
        for mut task in x.columns_mut() {
            let signal = Array1::from(synthesis.synthesise(&task.to_vec()));
            task.assign(&signal);
        }
        flags += if basis == Basis::Dct { " --basis dct" } else { " --basis haar" };
    }
    let tenths = match kind {
        Atoms::L1 | Atoms::Nonneg | Atoms::MultiTask => 3,
        Atoms::Oscar | Atoms::Owl => 1,
        _ => 5,
    };
    let rows = options.rows.unwrap_or((cols * tenths).div_ceil(10));
    let y = write_operator(&staging, options.seed, rows, x.view())?
        + normal_matrix(&mut random, rows, x.ncols()) * noise;
    staging.array("y.npy", &shaped(&y, None))?;
    staging.array("truth.npy", &shaped(&x, shape))?;
    let command = format!("solve operator.npy y.npy --atoms {}{flags} --tau {tau}", kind.name());
    publish(
        staging,
        options.seed,
        command,
        serde_json::json!({"tau": tau, "noise": noise, "rows": rows, "cols": cols}),
    )
}
