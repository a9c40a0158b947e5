//! Φ, wherever it is, and its cutting into shards.

use std::{
    ops::Range,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

use cogent_common::{
    Error, Result,
    linear::{
        self, DenseMatrix, Window,
        operator::{Block, Cut, Slice},
    },
    random::mix,
    require,
    shards::{MAX_SHARDS, ShardData, Source},
    wire::checksum,
};
use cogent_coordinator::linear::{Data, Storage};
use cogent_formats::array::DenseFile;
use ndarray::{Array2, ArrayView2, s};
use serde::Serialize;
use sprs::CsMatI;

pub(super) type Sparse = CsMatI<f64, u32, usize>;

/// A shard holds about this many values, once there are four shards.
const SHARD_VALUES: usize = 1 << 23;
/// Below this many values, one shard is fastest.
const ONE_SHARD_VALUES: usize = 1 << 17;

/// How Φ is cut into shards.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ShardBy {
    /// Shards add up partial gradients; for a tall operator
    Rows,
    /// Shards add up partial products; for a wide operator
    Columns,
}

/// The matrix Φ, with a row for each observation. Clones share the values.
#[derive(Clone)]
pub struct Operator {
    pub(super) values: Values,
    /// The file, for messages.
    pub(super) path: Option<PathBuf>,
}

#[derive(Clone)]
pub(super) enum Values {
    Dense(Arc<dyn DenseMatrix>),
    /// Read a shard at a time, so that the coordinator never holds it all.
    File(Arc<DenseFile>),
    Sparse(Arc<Sparse>),
    Identity(usize),
}

impl Operator {
    /// A dense matrix, such as an `Array2` or an `ArcArray2`, which is not copied. A wide one is
    /// fastest with contiguous columns, and a tall one with contiguous rows.
    pub fn dense(matrix: impl DenseMatrix + 'static) -> Self {
        Self { values: Values::Dense(Arc::new(matrix)), path: None }
    }

    /// A sparse matrix, by rows or by columns.
    pub fn sparse(matrix: impl Into<Arc<CsMatI<f64, u32, usize>>>) -> Self {
        Self { values: Values::Sparse(matrix.into()), path: None }
    }

    /// The identity: x itself is observed, where y is not NaN.
    pub fn identity(size: usize) -> Self {
        Self { values: Values::Identity(size), path: None }
    }

    /// Rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        match &self.values {
            Values::Dense(matrix) => matrix.values().dim(),
            Values::File(file) => file.shape(),
            Values::Sparse(matrix) => matrix.shape(),
            Values::Identity(size) => (*size, *size),
        }
    }

    pub(super) fn storage(&self) -> Storage {
        match &self.values {
            Values::Dense(_) | Values::File(_) => Storage::Dense,
            Values::Sparse(matrix) => Storage::Sparse(matrix.nnz()),
            Values::Identity(_) => Storage::Sampling,
        }
    }

    pub(super) fn cut(&self, asked: Option<ShardBy>) -> Cut {
        match (asked, self.shape()) {
            (Some(ShardBy::Rows), _) => Cut::Rows,
            (None, (rows, cols)) if rows > cols => Cut::Rows,
            _ => Cut::Columns,
        }
    }

    /// A block of a dense operator.
    pub(super) fn window(&self, rows: Range<usize>, cols: Range<usize>) -> Result<Option<Window>> {
        Ok(match &self.values {
            Values::Dense(matrix) => Some(Window::new(matrix.clone(), rows, cols)),
            Values::File(file) => Some(Window::whole(file.block(rows, cols)?)),
            _ => None,
        })
    }

    pub(super) fn fault(&self, cause: String) -> Error {
        fault(self.path.as_deref(), "the operator", cause)
    }
}

/// An error in the file at `path`, or else in the data called `what`.
pub(super) fn fault(path: Option<&Path>, what: &str, cause: String) -> Error {
    path.map_or_else(|| Error::Usage(format!("{what} {cause}")), |path| Error::input(path, &cause))
}

impl std::fmt::Debug for Operator {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Operator{:?}", self.shape())
    }
}

/// The number of shards: as asked or, for this many values, so many that each one's work outweighs
/// its reply of `reply` values.
pub(super) fn shard_count(asked: Option<usize>, values: usize, reply: usize) -> Result<usize> {
    require!(
        asked.is_none_or(|count| (1..=MAX_SHARDS).contains(&count)),
        "--shards must be from 1 to {MAX_SHARDS}"
    );
    let by_size = if values < ONE_SHARD_VALUES { 1 } else { (values / SHARD_VALUES).clamp(4, 256) };
    Ok(asked.unwrap_or(by_size.min(values / (4 * reply).max(1)).next_power_of_two()))
}

/// An operator with its observations, cut into shards.
pub(super) struct Pieces {
    operator: Operator,
    cut: Cut,
    /// Where each shard starts, and the end of the last.
    starts: Vec<usize>,
    targets: Array2<f64>,
    weights: Vec<f64>,
    /// Each shard's checksum when it was first read, if checksums are wanted.
    checksums: Option<Vec<OnceLock<u64>>>,
}

impl Pieces {
    pub(super) fn new(
        mut operator: Operator,
        data: &Data,
        shards: Option<usize>,
        checked: bool,
    ) -> Result<Self> {
        let ((rows, cols), cut) = (operator.shape(), data.cut);
        let (side, other) = if cut == Cut::Rows { (rows, cols) } else { (cols, rows) };
        let values = match data.storage {
            Storage::Dense => rows * cols,
            Storage::Sparse(values) => values,
            Storage::Sampling => rows,
        };
        let count = shard_count(shards, values, other)?.min(side);
        let mut starts: Vec<usize> = (0..=count).map(|shard| shard * side / count).collect();
        if let Values::Identity(size) = operator.values {
            operator.values = Values::Sparse(Arc::new(Sparse::eye(size)));
        }
        if let Values::Sparse(matrix) = &mut operator.values {
            if matrix.is_csr() != (cut == Cut::Rows) {
                *matrix = Arc::new(matrix.to_other_storage());
            }
            // Equal numbers of values, as far as every shard can still have a line.
            let ends = matrix.proper_indptr();
            for shard in 1..count {
                let even = ends.partition_point(|&end| end < shard * values / count);
                starts[shard] = even.clamp(starts[shard - 1] + 1, side - (count - shard));
            }
        }
        let checksums = checked.then(|| vec![OnceLock::new(); count]);
        let (targets, weights) = (data.targets.clone(), data.weights.clone());
        Ok(Self { operator, cut, starts, targets, weights, checksums })
    }

    /// A checksum of the data and its sharding, once every shard has been fetched.
    pub(super) fn fingerprint(&self) -> u64 {
        let shards = self.checksums.iter().flatten().filter_map(|sum| sum.get().copied());
        let rest = [hash(self.targets.view()), checksum(bytemuck::cast_slice(&self.weights))];
        shards.chain(rest).fold(self.cut as u64, mix)
    }

    /// The error for a value that is not finite.
    fn hole(&self, row: usize, col: usize) -> Error {
        let (row, col) = (row + 1, col + 1);
        self.operator.fault(format!(
            "has a missing or infinite value in row {row}, column {col}, counted from 1: fill it in, or drop that row"
        ))
    }

    fn sparse_block(&self, matrix: &Sparse, own: Range<usize>) -> Result<(Block, u64)> {
        let block = matrix.slice_outer(own.clone()).to_csc();
        if let Some((_, (row, col))) = block.iter().find(|(value, _)| !value.is_finite()) {
            let (row, col, by_rows) = (row as usize, col as usize, self.cut == Cut::Rows);
            return Err(if by_rows {
                self.hole(own.start + row, col)
            } else {
                self.hole(row, own.start + col)
            });
        }
        let starts = block.proper_indptr().into_owned();
        let (_, rows, values) = block.into_raw_storage();
        let parts = [
            bytemuck::cast_slice(&starts),
            bytemuck::cast_slice(&rows),
            bytemuck::cast_slice(&values),
        ];
        let sum = parts.map(checksum).into_iter().fold(0, mix);
        Ok((Block::Sparse { starts, rows, values }, sum))
    }
}

/// A checksum of a matrix's rows.
pub(super) fn hash(lines: ArrayView2<f64>) -> u64 {
    let line = |line: ndarray::ArrayView1<f64>| match line.as_slice() {
        Some(values) => checksum(bytemuck::cast_slice(values)),
        None => checksum(bytemuck::cast_slice(&line.to_vec())),
    };
    lines.rows().into_iter().map(line).fold(0, mix)
}

/// Whether every value is finite, at the speed of memory.
fn all_finite(lines: ArrayView2<f64>) -> bool {
    // Zero times a value is NaN just where the value is not finite.
    let (zeros, mut products) = (vec![0.0; lines.ncols()], vec![0.0; lines.nrows()]);
    linear::kernels::dots(
        pulp::Arch::new(),
        linear::kernels::rows_of(lines),
        &zeros,
        &mut products,
    );
    products.iter().all(|product| product.is_finite())
}

impl Source for Pieces {
    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn fetch(&self, shard: usize) -> Result<ShardData> {
        let (own, (height, width)) =
            (self.starts[shard]..self.starts[shard + 1], self.operator.shape());
        let (rows, cols, tasks) = match self.cut {
            Cut::Rows => (own.clone(), 0..width, self.targets.nrows()),
            Cut::Columns => (0..height, own.clone(), 0),
        };
        let (block, sum) =
            match (self.operator.window(rows.clone(), cols.clone())?, &self.operator.values) {
                (Some(window), _) => {
                    let holes = || {
                        window
                            .view()
                            .indexed_iter()
                            .find(|(_, x)| !x.is_finite())
                            .map(|hole| hole.0)
                    };
                    if let Some((row, col)) = (!all_finite(window.lines())).then(holes).flatten() {
                        return Err(self.hole(rows.start + row, cols.start + col));
                    }
                    let sum = if self.checksums.is_some() { hash(window.lines()) } else { 0 };
                    (Block::Dense(window), sum)
                }
                (None, Values::Sparse(matrix)) => self.sparse_block(matrix, own.clone())?,
                (None, _) => unreachable!("the identity has been made sparse"),
            };
        if self.checksums.as_ref().is_some_and(|sums| *sums[shard].get_or_init(|| sum) != sum) {
            return Err(self.operator.fault("changed during the run".into()));
        }
        let targets = self.targets.slice(s![..tasks, rows.clone()]).to_owned();
        let slice = Slice {
            cut: self.cut,
            first: own.start,
            block,
            targets,
            weights: self.weights[rows].to_vec(),
        };
        Ok(ShardData::Linear(linear::Slice::Operator(slice)))
    }
}
