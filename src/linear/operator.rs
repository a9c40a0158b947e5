//! Φ, wherever it is, and its cutting into shards.

use std::{
    ops::Range,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

use cogent_common::{
    Error, Result,
    intake::SharedFile,
    linear::{
        self, DenseMatrix, Window, hash, hole_at,
        operator::{Block, Cut, Slice},
    },
    random::mix,
    require,
    shards::{MAX_SHARDS, Receipt, ShardData, Source},
    wire::checksum,
};
use cogent_coordinator::linear::{Data, Storage};
use cogent_formats::{
    array::{DenseFile, Sparse, SparseFile},
    input::share,
};
use ndarray::{Array2, s};
use serde::Serialize;
use sprs::CsMatI;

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
    /// In a scratch file, by the lines that it will be cut into.
    Spooled(Arc<SparseFile>),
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
            Values::Spooled(file) => file.shape(),
            Values::Identity(size) => (*size, *size),
        }
    }

    pub(super) fn storage(&self) -> Storage {
        match &self.values {
            Values::Dense(_) | Values::File(_) => Storage::Dense,
            Values::Sparse(matrix) => Storage::Sparse(matrix.nnz()),
            Values::Spooled(file) => Storage::Sparse(file.starts().last().copied().unwrap_or(0)),
            Values::Identity(_) => Storage::Sampling,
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

/// How an operator of this shape is cut.
pub(super) fn cut(asked: Option<ShardBy>, (rows, cols): (usize, usize)) -> Cut {
    match asked {
        Some(ShardBy::Rows) => Cut::Rows,
        None if rows > cols => Cut::Rows,
        _ => Cut::Columns,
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
    /// The file, if workers read their blocks of it for themselves.
    pub(super) shared: Option<SharedFile>,
}

impl Pieces {
    pub(super) fn new(
        mut operator: Operator,
        data: &Data,
        shards: Option<usize>,
        checked: bool,
        shares_input: bool,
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
        if let Values::Sparse(matrix) = &mut operator.values
            && matrix.is_csr() != (cut == Cut::Rows)
        {
            *matrix = Arc::new(matrix.to_other_storage());
        }
        let ends = match &operator.values {
            Values::Sparse(matrix) => Some(matrix.proper_indptr()),
            Values::Spooled(file) => Some(file.starts().into()),
            _ => None,
        };
        if let Some(ends) = ends {
            // Equal numbers of values, as far as every shard can still have a line.
            for shard in 1..count {
                let even = ends.partition_point(|&end| end < shard * values / count);
                starts[shard] = even.clamp(starts[shard - 1] + 1, side - (count - shard));
            }
        }
        let is_shared = shares_input && matches!(operator.values, Values::File(_));
        let shared = operator
            .path
            .as_deref()
            .filter(|_| is_shared)
            .map(share)
            .transpose()?
            .map(|file| file.0);
        let checksums = checked.then(|| vec![OnceLock::new(); count]);
        let (targets, weights) = (data.targets.clone(), data.weights.clone());
        Ok(Self { operator, cut, starts, targets, weights, checksums, shared })
    }

    /// A checksum of the data and its sharding, once every shard has been placed.
    pub(super) fn fingerprint(&self) -> u64 {
        let shards = self.checksums.iter().flatten().filter_map(|sum| sum.get().copied());
        let rest = [hash(self.targets.view()), checksum(bytemuck::cast_slice(&self.weights))];
        shards.chain(rest).fold(self.cut as u64, mix)
    }

    /// Fails if a shard does not have the checksum that it had when it was first read.
    fn compare(&self, shard: usize, sum: u64) -> Result<()> {
        match self.checksums.as_ref().is_some_and(|sums| *sums[shard].get_or_init(|| sum) != sum) {
            true => Err(self.operator.fault("changed during the run".into())),
            false => Ok(()),
        }
    }

    /// A shard's block, whose first row and column are these.
    fn sparse_block(&self, block: Sparse, (top, left): (usize, usize)) -> Result<(Block, u64)> {
        if let Some((_, (row, col))) = block.iter().find(|(value, _)| !value.is_finite()) {
            return Err(self.operator.fault(hole_at(top + row as usize, left + col as usize)));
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
        let block = match self.shared.clone() {
            Some(file) => Block::Shared { file, rows: rows.clone(), cols },
            None => {
                let corner = (rows.start, cols.start);
                let (block, sum) =
                    match (self.operator.window(rows.clone(), cols)?, &self.operator.values) {
                        (Some(window), _) => {
                            window
                                .check_finite(corner)
                                .map_err(|cause| self.operator.fault(cause))?;
                            let sum =
                                if self.checksums.is_some() { hash(window.lines()) } else { 0 };
                            (Block::Dense(window), sum)
                        }
                        (None, Values::Sparse(matrix)) => {
                            self.sparse_block(matrix.slice_outer(own.clone()).to_csc(), corner)?
                        }
                        (None, Values::Spooled(file)) => {
                            self.sparse_block(file.lines(own.clone())?.into_csc(), corner)?
                        }
                        (None, _) => unreachable!("the identity has been made sparse"),
                    };
                self.compare(shard, sum).map(|()| block)?
            }
        };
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

    fn is_shared(&self) -> bool {
        self.shared.is_some()
    }

    fn accept(&self, shard: usize, receipt: Receipt) -> Result<()> {
        if self.is_shared() { self.compare(shard, receipt.checksum) } else { Ok(()) }
    }
}
