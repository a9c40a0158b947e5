//! The way to the shards, which also counts the work that is asked of them.
//!
//! The choice of a model weighs gains against time, but must not look at a clock, or its result
//! would depend on the machine. So each pass is charged by its sizes. The unit is about a second on
//! two cores of a 2 GHz Xeon, to which the constants here were fitted.

use cogent_common::{
    Result,
    completion::{Pass, Rows, Setup, Statistics},
    shards::{Reply, Request, Shards},
    solver::Status,
    well_formed,
};
use cogent_kernels::{
    memory::{Spares, zeroed},
    panel::{LINE, PIECE},
};
use ndarray::{Array1, Array2, ArrayView1, Axis, s};
use rayon::prelude::*;

use super::{Problem, Side, implicit::Feedback};
use crate::Monitor;

/// Reaching one cache line of a column, for one entry.
const LINE_COST: f64 = 1.3e-9;
/// Beyond its entries, a row costs as much as this many, and so does a column.
const ENTRIES_PER_ID: (f64, f64) = (25.0, 20.0);
/// Columns of this size miss the caches half of the time, and a miss costs four times as much.
const CACHE_BYTES: f64 = 3e7;
/// One multiplication in a dense product.
const DENSE_COST: f64 = 6e-11;
/// Starting a pass.
const PASS_COST: f64 = 5e-5;

/// About this much of the rows is fetched at once. Unlike the costs above, it has no fit on record.
const FETCH_BYTES: usize = 24 << 20;

pub(super) struct Link<'a> {
    pub(super) shards: &'a mut dyn Shards,
    statistics: Statistics,
    /// The work so far.
    pub(super) work: f64,
    pub(super) implicit: Option<Feedback>,
}

/// What [`Pass::Prepare`] finds of the entries that are not held out.
pub(super) struct Census {
    /// `Σ y²`, in the solver's units.
    pub(super) squares: f64,
    /// `Σ n / n^α` over the rows.
    pub(super) row_reach: f64,
    /// `Σ n²` over the rows.
    pub(super) row_pairs: f64,
    pub(super) col_counts: Array1<f64>,
}

impl<'a> Link<'a> {
    pub(super) fn new(shards: &'a mut dyn Shards, problem: &Problem) -> Self {
        let Problem { statistics, weighting: [weighting, _], .. } = *problem;
        let implicit =
            problem.implicit.as_ref().map(|own| Feedback::new(own, &statistics, weighting));
        Self { shards, statistics, work: 0.0, implicit }
    }

    /// [`Monitor::boundary`], with what implicit feedback adds to the `state`.
    pub(super) fn boundary(
        &mut self,
        monitor: &mut Monitor,
        state: &impl serde::Serialize,
    ) -> Result<Option<Status>> {
        match &self.implicit {
            Some(feedback) => monitor.boundary(self.shards, &(state, feedback)),
            None => monitor.boundary(self.shards, state),
        }
    }

    pub(super) fn pass(&mut self, pass: Pass) -> Result<Reply> {
        self.work += match &pass {
            Pass::Prepare(_) => self.visits(&[0, 0, 0]),
            Pass::Probe { columns, .. } => self.visits(&[columns.factor.width(); 2]),
            Pass::Append { columns, block, .. } => {
                self.power_cost(columns.factor.width(), block.vectors.width())
            }
            Pass::Power { columns, block, .. } => {
                self.power_cost(columns.factor.width(), block.vectors.width())
            }
            Pass::ExactPower { columns, .. } => self.power_cost(columns.factor.width(), LINE),
            Pass::Sweep { columns, .. } => self.visits(&[columns.factor.width(); 3]),
            Pass::Curvature(columns) => self.visits(&[columns.factor.width()]),
            Pass::Rotate(matrix) => self.rebase_cost(matrix.nrows()),
            // Free, so that a test file cannot change the model.
            Pass::Score { .. } => 0.0,
            _ => PASS_COST,
        };
        match &self.implicit {
            Some(feedback) => feedback.run(self.shards, pass),
            None => self.shards.run(&Request::Completion(pass)),
        }
    }

    /// The cost of a pass in which each entry reaches into panels of these widths.
    fn visits(&self, widths: &[usize]) -> f64 {
        let Statistics { rows, cols, entries, .. } = self.statistics;
        let size = entries as f64 + ENTRIES_PER_ID.0 * rows as f64 + ENTRIES_PER_ID.1 * cols as f64;
        let lines: usize = widths.iter().map(|width| 1 + width.div_ceil(LINE)).sum();
        let bytes = (cols * 4 * widths[0].max(LINE)) as f64;
        let far = 1.0 + 3.0 * bytes / (bytes + CACHE_BYTES);
        let dense = self.implicit.as_ref().map_or(0, |_| widths[0] * widths.iter().sum::<usize>());
        PASS_COST + LINE_COST * size * lines as f64 * far + self.product_cost(rows + cols, dense)
    }

    /// The cost of so many multiplications for each of some rows, in single precision.
    pub(super) fn product_cost(&self, rows: usize, each: usize) -> f64 {
        0.5 * DENSE_COST * rows as f64 * each as f64
    }

    fn rebase_cost(&self, rank: usize) -> f64 {
        let Statistics { rows, cols, .. } = self.statistics;
        2.0 * DENSE_COST * ((rows + cols + 100 * rank) * rank * rank) as f64
    }

    /// The cost of applying the gradient's square to `width` vectors.
    pub(super) fn power_cost(&self, rank: usize, width: usize) -> f64 {
        self.visits(&[rank, width, width])
    }

    /// The dense work that a round of block Lanczos adds to [`Self::power_cost`].
    pub(super) fn lanczos_cost(&self, width: usize) -> f64 {
        let (cols, width) = (self.statistics.cols as f64, width as f64);
        DENSE_COST * width * (cols * (20.0 * width + 600.0) + 1500.0 * width * width)
    }

    /// The cost of a sweep, and of the re-basing that follows it.
    pub(super) fn sweep_cost(&self, rank: usize) -> f64 {
        self.visits(&[rank; 4]) + self.rebase_cost(rank)
    }

    pub(super) fn prepare(&mut self, setup: Setup) -> Result<Census> {
        let reply = self.pass(Pass::Prepare(setup))?;
        let [squares, row_reach, row_pairs] = reply.split([1, 1, 1])?.map(|sums| sums[0]);
        let (counts, _) = reply.columns.of_all(self.statistics.cols, (1, 0))?;
        Ok(Census { squares, row_reach, row_pairs, col_counts: counts.remove_axis(Axis(1)) })
    }

    /// `uᵀ W u`.
    pub(super) fn gram(&mut self, rank: usize) -> Result<Array2<f64>> {
        let reply = self.pass(Pass::Gram)?;
        reply.split([rank * rank])?;
        Ok(Array2::from_shape_vec((rank, rank), reply.sums).expect("the length was checked"))
    }

    fn ask_one(&mut self, shard: usize, pass: Pass) -> Result<Reply> {
        self.shards.run_on(shard..shard + 1, &Request::Completion(pass))
    }

    /// The shards' rows: the components in `order`, each over its norm, and the biases times `scale`.
    pub(super) fn fetch_rows(
        &mut self,
        order: &[usize],
        norms: ArrayView1<f64>,
        scale: f64,
    ) -> Result<Side> {
        Spares::free();
        let (height, rank, count) = (self.statistics.rows, order.len(), self.shards.count());
        let is_in_order = order.is_sorted();
        let inverses = Vec::from_iter(order.iter().map(|&k| norms[k].recip()));
        let copy_row = |(from, to): (&[f32], &mut [f32])| {
            match is_in_order {
                true => to.copy_from_slice(from),
                false => to.iter_mut().zip(order).for_each(|(to, &k)| *to = from[k]),
            }
            // A loop of its own, so that it runs on vectors.
            to.iter_mut().zip(&inverses).for_each(|(x, by)| *x = (f64::from(*x) * by) as f32);
        };
        let (mut factor, mut bias) = (zeroed::<f32>(height * rank), Vec::with_capacity(height));
        // A few shards at a time, so that the factor is in memory little more than once.
        let at_once = (count * FETCH_BYTES / (4 * factor.len()).max(1)).clamp(1, count);
        for first in (0..count).step_by(at_once) {
            let (shards, fetch) =
                (first..count.min(first + at_once), Request::Completion(Pass::Fetch));
            for rows in self.shards.run_on(shards, &fetch)?.into_parts::<Rows>()? {
                let fits = rows.factor.dim() == (rows.bias.len(), rank)
                    && bias.len() + rows.bias.len() <= height;
                well_formed!(fits, "shard: it has more rows than the data");
                let (from, to) =
                    (rows.factor.as_standard_layout(), &mut factor[bias.len() * rank..]);
                let from = from.as_slice().unwrap_or_default().par_chunks(rank.max(1));
                from.zip(to.par_chunks_mut(rank.max(1))).with_min_len(PIECE).for_each(copy_row);
                bias.extend(rows.bias.iter().map(|&bias| f64::from(bias) * scale));
            }
        }
        well_formed!(bias.len() == height, "shard: it has fewer rows than the data");
        Ok((
            Array2::from_shape_vec((height, rank), factor).expect("the lengths agree"),
            bias.into(),
        ))
    }

    /// Gives the shards the `components` of `rows`, times `scales`, and its biases times `bias_scale`.
    pub(super) fn assign_rows(
        &mut self,
        rows: &Side,
        (components, scales): (&[usize], &Array1<f32>),
        bias_scale: f64,
    ) -> Result<()> {
        let mut first = 0;
        for shard in 0..self.shards.count() {
            let present = self.ask_one(shard, Pass::Fetch)?.into_parts::<Rows>()?;
            let end = first + present.iter().map(|rows| rows.bias.len()).sum::<usize>();
            well_formed!(end <= rows.1.len(), "shard: it has more rows than the data");
            let factor = rows.0.slice(s![first..end, ..]).select(Axis(1), components) * scales;
            let bias =
                rows.1.slice(s![first..end]).mapv(|bias| (bias * bias_scale) as f32).to_vec();
            self.ask_one(shard, Pass::Assign(Rows { factor, bias }))?;
            first = end;
        }
        Ok(())
    }
}
