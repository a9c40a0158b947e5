//! A shard of ratings: its state, and the checks that stand between a request and the passes.

mod factor;
mod kernels;
mod lanes;
mod panel;
mod passes;
#[cfg(test)]
mod tests;
mod training;

use cogent_common::{
    Error, Result,
    completion::{Columns, MAX_RANK, Pass, Rows, Scored, Setup, Slice, UNSEEN},
    shards::Reply,
    well_formed, wire,
};
use pulp::Arch;

use self::{
    factor::Factor,
    panel::{LINE, Panel},
    passes::Model,
    training::Training,
};
use crate::shard::{self, Files, Shard};

/// A pass, with its matrices packed for the kernels.
pub(crate) struct Prepared<'a> {
    pass: &'a Pass,
    columns: Option<(Panel, &'a [f32])>,
    block: Option<Panel>,
    arch: Arch,
}

impl<'a> Prepared<'a> {
    pub(crate) fn new(pass: &'a Pass) -> Result<Self> {
        let (columns, block) = match pass {
            Pass::Append { columns, block, .. } | Pass::Power { columns, block, .. } => {
                let sound =
                    block.damping.is_none_or(|damping| damping.is_normal() && damping > 0.0);
                well_formed!(sound, "request: its damping is not a positive number");
                (Some(columns), Some(&block.vectors))
            }
            Pass::Probe { columns, .. }
            | Pass::ExactPower { columns, .. }
            | Pass::Sweep { columns, .. }
            | Pass::Curvature(columns)
            | Pass::Score { columns, .. } => (Some(columns), None),
            _ => (None, None),
        };
        if let Some(Columns { factor, bias }) = columns {
            let same_height = factor.nrows() == bias.len()
                && block.is_none_or(|block| block.nrows() == bias.len());
            well_formed!(same_height, "request: its arrays differ in the number of columns");
            let narrow = factor.ncols() <= MAX_RANK
                && block.is_none_or(|block| block.ncols() <= 2 * MAX_RANK);
            well_formed!(narrow, "request: its rank is past {MAX_RANK}");
        }
        Ok(Self {
            pass,
            columns: columns
                .map(|columns| (Panel::from_view(columns.factor.view()), columns.bias.as_slice())),
            block: block.map(|block| Panel::from_view(block.view())),
            arch: crate::simd::arch(),
        })
    }
}

pub(crate) struct Ratings {
    training: Training,
    validation: Vec<Scored>,
    test: Vec<Scored>,
    setup: Setup,
    factor: Factor,
    remembered: Option<Rows>,
}

type State = (Setup, Rows, Option<Rows>);

impl Ratings {
    pub(crate) fn open(slice: Slice, files: &Files) -> Result<Self> {
        let Slice { first_row, training, validation, test } = slice;
        let training = Training::new(files.resolve(training)?, first_row)?;
        let (rows, cols) = training.shape();
        let within = |index: u32, count: usize| index == UNSEEN || (index as usize) < count;
        let sound = |entry: &Scored| {
            within(entry.row, rows) && within(entry.col, cols) && entry.value.is_finite()
        };
        well_formed!(
            validation.iter().chain(&test).all(sound),
            "shard: a scored entry is out of range"
        );
        let setup = Setup { mean: 0.0, scale: 1.0, weighting: 0.0, holdout: 0.0, seed: 0 };
        Ok(Self {
            training,
            validation,
            test,
            setup,
            factor: Factor::zeros(rows),
            remembered: None,
        })
    }

    fn prepare(&mut self, setup: &Setup) -> Result<()> {
        let sound = setup.mean.is_finite()
            && setup.scale.is_normal()
            && (0.0..=1.0).contains(&setup.weighting)
            && (0.0..=1.0).contains(&setup.holdout);
        well_formed!(sound, "request: {setup:?} is out of range");
        self.setup = *setup;
        self.training.prepare(setup);
        Ok(())
    }

    fn suits(&self, Rows { factor, bias }: &Rows) -> bool {
        let height = self.training.shape().0;
        factor.nrows() == height && bias.len() == height && factor.ncols() <= MAX_RANK
    }

    fn check(&self, request: &Prepared) -> Result<()> {
        let (cols, rank) = (self.training.shape().1, self.factor.rank());
        if let Some((panel, _)) = &request.columns {
            let found = (panel.rows(), panel.width());
            well_formed!(
                found == (cols, rank),
                "request: its factor is {found:?}, and the shard's {:?}",
                (cols, rank)
            );
        }
        let fits = match request.pass {
            Pass::Probe { weights, .. } => weights.len() == rank,
            Pass::Append { weights, block, .. } => {
                weights.len() == rank && rank + block.vectors.ncols() <= MAX_RANK
            }
            Pass::ExactPower { vector, .. } => vector.len() == cols,
            Pass::Sweep { step, .. } => {
                step.energy.len() == rank
                    && step.ridge.as_ref().is_none_or(|ridge| ridge.len() == rank)
            }
            Pass::Rotate(matrix) => matrix.nrows() == rank && matrix.ncols() <= rank,
            Pass::Keep(kept) => {
                kept.len() <= rank && kept.iter().all(|&component| component < rank)
            }
            Pass::Assign(rows) => self.suits(rows),
            _ => true,
        };
        well_formed!(fits, "request: a size or an index does not suit a shard of rank {rank}");
        Ok(())
    }
}

impl Shard for Ratings {
    fn run(&mut self, request: &shard::Prepared) -> Result<Reply> {
        let shard::Prepared::Completion(request) = request else { return Err(shard::wrong_kind()) };
        self.check(request)?;
        let empty = (Panel::zeros(0, 0), [].as_slice());
        let (columns, bias) = request.columns.as_ref().unwrap_or(&empty);
        let vectors = request.block.as_ref().unwrap_or(&empty.0);
        let model = Model {
            training: &self.training,
            setup: &self.setup,
            columns,
            bias,
            arch: request.arch,
        };
        let factor = &mut self.factor;
        match request.pass {
            Pass::Probe { weights, .. } => return Ok(model.probe(factor, weights.view())),
            Pass::Append { weights, block, .. } => {
                return Ok(model.append(factor, weights.view(), vectors, block.damping));
            }
            Pass::Power { block, dual, .. } => {
                return Ok(model.power(factor, vectors, block.damping, *dual));
            }
            Pass::ExactPower { vector, .. } => return Ok(model.exact_power(factor, vector)),
            Pass::Sweep { step, .. } => return Ok(model.sweep(factor, step)),
            Pass::Curvature(_) => return Ok(model.curvature(factor)),
            Pass::Score { range, .. } => {
                let validation = model.score(
                    factor,
                    self.validation.iter().chain(&self.training.held_out),
                    *range,
                );
                return Ok(Reply::sums(
                    [validation, model.score(factor, self.test.iter(), *range)].concat(),
                ));
            }
            Pass::Prepare(setup) => {
                self.prepare(setup)?;
                return Ok(passes::census(&self.training, setup));
            }
            Pass::Gram => return Ok(Reply::sums(factor.gram(&self.training.weights))),
            Pass::Fetch => return Ok(Reply::default().with_part(&factor.to_rows())),
            Pass::Rotate(matrix) => factor.rotate(matrix.view()),
            Pass::Keep(kept) => factor.keep(kept),
            Pass::Assign(rows) => *factor = Factor::from_rows(rows),
            Pass::Remember => self.remembered = Some(factor.to_rows()),
            Pass::Recall { revert } => {
                let rows = self
                    .remembered
                    .take()
                    .ok_or_else(|| Error::Malformed("request: nothing was remembered".into()))?;
                if *revert {
                    *factor = Factor::from_rows(&rows);
                }
            }
        }
        Ok(Reply::default())
    }

    fn state(&self) -> Vec<u8> {
        wire::encode(&(self.setup, self.factor.to_rows(), &self.remembered))
    }

    fn restore(&mut self, state: &[u8]) -> Result<()> {
        let (setup, rows, remembered): State = wire::decode(state, "state")?;
        let fits = self.suits(&rows) && remembered.iter().all(|rows| self.suits(rows));
        well_formed!(fits, "state: it is not of this shard's rows");
        self.prepare(&setup)?;
        (self.factor, self.remembered) = (Factor::from_rows(&rows), remembered);
        Ok(())
    }

    fn bytes(&self) -> u64 {
        let scored = size_of::<Scored>() * (self.validation.len() + self.test.len());
        let remembered =
            self.remembered.as_ref().map_or(0, |rows| 4 * (rows.factor.len() + rows.bias.len()));
        self.training.bytes() + self.factor.bytes() + (scored + remembered) as u64
    }

    fn growth(&self, request: &shard::Prepared) -> u64 {
        let shard::Prepared::Completion(request) = request else { return 0 };
        let (rows, cols) = self.training.shape();
        match request.pass {
            Pass::Append { block, .. } => {
                (4 * rows * block.vectors.ncols().next_multiple_of(LINE)) as u64
            }
            Pass::Remember | Pass::Fetch => self.factor.bytes(),
            Pass::Prepare(_) => 8 * cols as u64,
            _ => 0,
        }
    }
}
