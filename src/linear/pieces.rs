//! Cuts Φ into shards.

use std::sync::{Arc, OnceLock};

use cogent_common::{
    Result, SharedFile,
    linear::{Block, Cut, Slice, hash, hole_at},
    require,
    shards::{MAX_SHARDS, Receipt, ShardData, Source},
    wire::checksum,
};
use cogent_coordinator::linear::{Data, Storage};
use cogent_formats::{array::Sparse, input::share};
use cogent_kernels::random::mix;
use ndarray::{Array2, s};

use super::operator::{Operator, Values};

// No timing that supports these two sizes is on record.
/// A shard holds about this many values, once there are four shards.
const SHARD_VALUES: usize = 1 << 23;
/// Below this many values, one shard is fastest.
const ONE_SHARD_VALUES: usize = 1 << 17;

/// The number of shards: as asked or, for this many values, so many that each one's work outweighs
/// its reply of `reply` values.
pub(crate) fn shard_count(asked: Option<usize>, values: usize, reply: usize) -> Result<usize> {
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
            Storage::Sampling | Storage::MatrixFree => rows,
        };
        require!(
            data.storage != Storage::MatrixFree || shards.is_none_or(|count| count == 1),
            "a matrix-free operator cannot be cut into --shards"
        );
        let count = shard_count(shards, values, other)?.min(side);
        let count = if data.storage == Storage::MatrixFree { 1 } else { count };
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
                        (None, Values::MatrixFree(operator)) => {
                            (Block::MatrixFree(operator.clone()), operator.test()?)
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
        Ok(ShardData::Linear(slice))
    }

    fn is_shared(&self) -> bool {
        self.shared.is_some()
    }

    fn accept(&self, shard: usize, receipt: Receipt) -> Result<()> {
        if self.is_shared() { self.compare(shard, receipt.checksum) } else { Ok(()) }
    }
}
