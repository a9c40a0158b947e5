//! A tensor's observed entries: from memory or a file, and as shards.

use std::{collections::HashMap, path::Path};

use cogent_common::{
    Error, Result,
    linear::{
        self,
        tensor::{MAX_ORDER, Slice},
    },
    require,
    shards::{ShardData, Source},
};
use cogent_formats::{array::read_array, table::Table};
use ndarray::{Array2, ArrayView2, ArrayViewD, Axis, Dimension, s};

/// The observed entries of a tensor.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TensorData {
    /// Entries × modes, counted from 0.
    pub indices: Array2<u32>,
    /// One for each entry. Those that are NaN are left out, and of a repeated entry the last counts.
    pub values: Vec<f64>,
    /// The length of each mode, where an array or the options give it.
    pub(super) shape: Option<Vec<usize>>,
}

impl TensorData {
    /// The entries with these indices and values.
    pub fn new(indices: Array2<u32>, values: Vec<f64>) -> Self {
        Self { indices, values, shape: None }
    }

    /// The entries of `array` that are not NaN.
    pub fn from_array(array: ArrayViewD<f64>) -> Self {
        let (mut indices, mut values) = (Vec::new(), Vec::new());
        for (index, &value) in array.indexed_iter().filter(|(_, value)| !value.is_nan()) {
            indices.extend(index.slice().iter().map(|&at| at as u32));
            values.push(value);
        }
        let indices = Array2::from_shape_vec((values.len(), array.ndim()), indices);
        Self {
            indices: indices.expect("an index for each mode"),
            values,
            shape: Some(array.shape().into()),
        }
    }

    /// Reads lines of indices and a value, or an array with holes. Returns the index that the file
    /// counts from: `first`, or else 0 if that occurs and 1 if not.
    pub(super) fn read(path: &Path, first: Option<u32>) -> Result<(Self, u32)> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        if name.contains(".npy") || name.contains(".npz") {
            let array = read_array(path)?;
            if array.ndim() > 2 {
                return Ok((Self::from_array(array.view()), first.unwrap_or(0)));
            }
        }
        let table = Table::read(path)?;
        let columns = numeric_columns(&table);
        let Some((&value, modes)) = columns.split_last().filter(|(_, modes)| modes.len() >= 3)
        else {
            let cause =
                format!("expected at least 3 indices and a value, found {} columns", columns.len());
            return Err(Error::line(path, table.line(0), cause));
        };
        let indices = read_indices(&table, modes, first.unwrap_or(0), path)?;
        let found = u32::from(first.is_none() && indices.iter().all(|&index| index > 0));
        Ok((Self::new(indices - found, table.numbers(value)?), first.unwrap_or(found)))
    }

    /// Checks the entries, drops those without a value and all but the last of repeats, and
    /// returns the shape.
    pub(super) fn clean(&mut self, symmetric: bool) -> Result<Vec<usize>> {
        let (count, order) = self.indices.dim();
        require!(
            (3..=MAX_ORDER).contains(&order),
            "a tensor has from 3 to {MAX_ORDER} modes, and this has {order}"
        );
        require!(
            count == self.values.len(),
            "there are {count} entries, and {} values",
            self.values.len()
        );
        require!(
            !self.values.iter().any(|value| value.is_infinite()),
            "an entry's value is infinite"
        );
        let reach = |mode: ndarray::ArrayView1<u32>| {
            mode.fold(0, |most, &index| most.max(index as usize + 1))
        };
        let reached: Vec<usize> = self.indices.columns().into_iter().map(reach).collect();
        let longest = reached.iter().copied().max().unwrap_or(0);
        let shape = self
            .shape
            .clone()
            .unwrap_or_else(|| if symmetric { vec![longest; order] } else { reached.clone() });
        require!(
            shape.len() == order && shape.iter().zip(&reached).all(|(side, reach)| side >= reach),
            "the shape is {shape:?}, and the indices need {reached:?}"
        );
        require!(
            !symmetric || shape.iter().all(|&side| side == shape[0]),
            "a tensor of shape {shape:?} cannot be symmetric"
        );
        let limit = (16 * count).clamp(1 << 16, 1 << 27);
        require!(
            shape.iter().all(|&side| side <= limit),
            "the shape is {shape:?}, and the limit for a mode with {count} entries is {limit}: number the indices consecutively"
        );

        let indices = self.indices.as_standard_layout();
        let lines = indices.as_slice().unwrap_or_default().chunks(order).zip(0_usize..);
        let valued: Vec<(&[u32], usize)> =
            lines.filter(|(_, at)| !self.values[*at].is_nan()).collect();
        let mut kept: Vec<usize> =
            HashMap::<_, _>::from_iter(valued.iter().copied()).into_values().collect();
        kept.sort_unstable();
        require!(!kept.is_empty(), "no entry has a value");
        if valued.len() < count {
            tracing::warn!("{} entries have no value, and are left out", count - valued.len());
        }
        if kept.len() < valued.len() {
            tracing::warn!(
                "{} entries are repeats: the last of each counts",
                valued.len() - kept.len()
            );
        }
        if kept.len() < count {
            self.indices = self.indices.select(Axis(0), &kept);
            self.values = kept.into_iter().map(|at| self.values[at]).collect();
        }
        Ok(shape)
    }
}

/// A table's columns, but for a first one that only numbers or names the lines.
pub(super) fn numeric_columns(table: &Table) -> Vec<usize> {
    let unnamed = table.names.as_ref().is_some_and(|names| names[0].is_empty());
    (usize::from(unnamed && table.is_label(0))..table.width()).collect()
}

/// These columns as indices from 0, where the file counts from `first`.
pub(super) fn read_indices(
    table: &Table,
    columns: &[usize],
    first: u32,
    path: &Path,
) -> Result<Array2<u32>> {
    let numbers = table.matrix(columns)?;
    let whole = |x: f64| x.fract() == 0.0 && (f64::from(first)..f64::from(u32::MAX)).contains(&x);
    if let Some(((row, mode), found)) = numbers.indexed_iter().find(|(_, x)| !whole(**x)) {
        let cause =
            format!("expected a whole number from {first} as index {}, found {found}", mode + 1);
        return Err(Error::line(path, table.line(row), cause));
    }
    Ok(numbers.mapv(|x| x as u32 - first))
}

/// The entries, in shards of equal size.
pub(super) struct Pieces {
    /// Entries × modes: rows of the stacked factors.
    pub(super) rows: Array2<u32>,
    pub(super) values: Vec<f64>,
    pub(super) height: usize,
    pub(super) count: usize,
}

impl Source for Pieces {
    fn count(&self) -> usize {
        self.count
    }

    fn fetch(&self, shard: usize) -> Result<ShardData> {
        let [first, end] = [shard, shard + 1].map(|shard| shard * self.values.len() / self.count);
        let rows: ArrayView2<u32> = self.rows.slice(s![first..end, ..]);
        let slice = Slice {
            first,
            height: self.height,
            rows: rows.to_owned(),
            values: self.values[first..end].into(),
        };
        Ok(ShardData::Linear(linear::Slice::Tensor(slice)))
    }
}
