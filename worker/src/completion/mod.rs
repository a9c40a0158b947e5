//! A shard of ratings: its state, and the checks that stand between a request and the passes.

mod factor;
mod kernels;
mod lanes;
mod passes;
mod storage;
#[cfg(test)]
mod tests;
mod training;

use std::borrow::Cow;

use cogent_common::{
    Error, Result,
    completion::{
        Columns, Entries, Origin, Pass, Pull, Rescaling, Rows, Scored, Setup, Slice, UNSEEN,
        confidence,
    },
    shards::{Part, Receipt, Reply},
    well_formed, wire,
};
use cogent_formats::{
    rated::row_lists,
    ratings::{Lot, build_shard},
    store,
};
use cogent_kernels::{
    chain::Chain,
    memory::Spares,
    panel::{LINE, MAX_RANK, Panel},
};
use pulp::Arch;

use self::{factor::Factor, passes::Context, training::Training};
use crate::shard::{self, Files, Shard};

/// A pass whose arrays agree with each other.
pub(crate) struct Prepared<'a> {
    pass: &'a Pass,
    columns: Option<&'a Columns>,
    block: Option<&'a Panel>,
    arch: Arch,
}

impl<'a> Prepared<'a> {
    pub(crate) fn new(pass: &'a Pass) -> Result<Self> {
        let (columns, block) = match pass {
            Pass::Append { columns, block, .. } | Pass::Power { columns, block, .. } => {
                let sound =
                    block.damping.is_none_or(|damping| damping.is_normal() && damping > 0.0);
                well_formed!(sound, "request: its damping is not a positive number");
                (Some(columns), Some(&*block.vectors))
            }
            Pass::Begin { vectors, .. } => (None, Some(&**vectors)),
            Pass::Curvature(direction) => (Some(direction), None),
            _ => (pass.columns(), None),
        };
        if let Some(Columns { factor, bias, .. }) = columns {
            let same_height =
                factor.rows() == bias.len() && block.is_none_or(|block| block.rows() == bias.len());
            well_formed!(same_height, "request: its arrays differ in the number of columns");
            well_formed!(factor.width() <= MAX_RANK, "request: its rank is past {MAX_RANK}");
        }
        Ok(Self { pass, columns, block, arch: crate::simd::arch() })
    }
}

pub(crate) struct Ratings {
    training: Training,
    validation: Vec<Scored>,
    test: Vec<Scored>,
    /// How many validation entries, and test entries, came in a training entry's place.
    shared: [usize; 2],
    /// With the centres and deviations of this shard's rows alone, if it is by rows.
    rescaling: Option<Rescaling>,
    setup: Setup,
    factor: Factor,
    remembered: Option<Rows>,
    _spares: Spares,
}

type State = (Setup, Rows, Option<Rows>);

impl Ratings {
    /// `lots` are the entries of a shard that workers have scanned.
    pub(crate) fn open(slice: Slice, files: &Files, lots: Vec<Lot>) -> Result<(Self, Receipt)> {
        let Slice { first_row, training, mut validation, test, latest, lists_wanted } = slice;
        let (entries, mut receipt) = match training {
            Origin::Sent(entries) => (entries, Receipt::default()),
            Origin::Stored { path, checksum } => {
                let entries: Entries = store::read_shard(&files.admit_whole(&path)?, checksum)?;
                (entries.into(), Receipt::default())
            }
            Origin::Scanned { cols, counts } => build_shard(lots, cols, first_row, &counts)?,
        };
        receipt.lists = lists_wanted.then(|| row_lists(&entries));
        let mut training = Training::new(entries, first_row)?;
        let (rows, cols) = (training.shape().0, training.all_cols);
        let within = |index: u32, count: usize| index == UNSEEN || (index as usize) < count;
        let sound = |entry: &Scored| {
            within(entry.row, rows) && within(entry.col, cols) && entry.value.is_finite()
        };
        well_formed!(
            validation.iter().chain(&test).all(sound),
            "shard: a scored entry is out of range"
        );
        training.latest =
            latest.map(|all| all.into_iter().filter(|entry| training.has(entry)).collect());
        let setup = Setup { mean: 0.0, scale: 1.0, weighting: 0.0, holdout: 0.0, seed: 0 };
        let dropped = validation.extract_if(.., |entry| training.has(entry)).count();
        let shard = Self {
            shared: [dropped, test.iter().filter(|entry| training.has(entry)).count()],
            rescaling: None,
            training,
            validation,
            test,
            setup,
            factor: Factor::zeros(rows),
            remembered: None,
            _spares: Spares::keep(),
        };
        Ok((shard, receipt))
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

    fn rescale(&mut self, rescaling: Rescaling) -> Result<()> {
        if self.rescaling.is_some() {
            return Ok(());
        }
        let change = |Scored { row, col, value }| match &rescaling {
            Rescaling::Logarithm { shift } => (f64::from(value) + shift).ln() as f32,
            Rescaling::Confidence { counts: true } => confidence(value.into()) as f32,
            Rescaling::Confidence { counts: false } => 1.0,
            Rescaling::Standard { of_rows, centres, deviations } => {
                let at = if *of_rows { row } else { col } as usize;
                let own = centres.get(at).zip(deviations.get(at));
                own.map_or(f32::NAN, |(centre, deviation)| (value - centre) / deviation)
            }
        };
        let mut is_as_it_will_be = matches!(rescaling, Rescaling::Confidence { .. });
        self.training.for_each_run(|values| {
            is_as_it_will_be &= values.iter().fold(true, |all, &x| all & (x == 1.0))
        });
        if !is_as_it_will_be {
            self.training.change_values(change)?;
        }
        for entries in [&mut self.validation, &mut self.test] {
            entries.iter_mut().for_each(|entry| entry.value = change(*entry));
            entries.retain(|entry| entry.value.is_finite());
        }
        self.rescaling = Some(rescaling);
        Ok(())
    }

    fn is_implicit(&self) -> bool {
        matches!(self.rescaling, Some(Rescaling::Confidence { .. }))
    }

    fn suits(&self, Rows { factor, bias }: &Rows) -> bool {
        let height = self.training.shape().0;
        factor.nrows() == height && bias.len() == height && factor.ncols() <= MAX_RANK
    }

    fn check(&self, request: &Prepared) -> Result<()> {
        let (cols, rank) = (self.training.all_cols, self.factor.rank());
        if let Some(Columns { factor: panel, .. }) = request.columns {
            let found = (panel.rows(), panel.width());
            well_formed!(
                found == (cols, rank),
                "request: its factor is {found:?}, and the shard's {:?}",
                (cols, rank)
            );
        }
        let pulls = |pull: &Option<Pull>, width| {
            pull.as_ref().is_none_or(|Pull { matrix, squares }| {
                (matrix.rows(), matrix.width(), squares.len()) == (rank, width, width)
            })
        };
        let block_pulls = match request.pass {
            Pass::Append { block, .. } | Pass::Power { block, .. } => {
                pulls(&block.pull, block.vectors.width())
            }
            _ => true,
        };
        let chain = self.factor.chain.as_ref().filter(|chain| chain.factor.width() == rank);
        let fits = match request.pass {
            Pass::Users { every, .. } => *every > 0,
            Pass::Begin { vectors, given } => {
                vectors.rows() == cols
                    && given.nrows()
                        >= self.training.first_row.saturating_add(self.training.shape().0)
                    && vectors.width().max(given.ncols()) < MAX_RANK
            }
            Pass::Settle => chain.is_some(),
            Pass::Score { .. } | Pass::Validate(_) => {
                chain.is_some() == self.factor.chain.is_some()
            }
            Pass::Probe { weights, .. } => weights.len() == rank,
            Pass::Append { weights, block, .. } => {
                weights.len() == rank && rank + block.vectors.width() <= MAX_RANK
            }
            Pass::ExactPower { vector, pull, .. } => vector.len() == cols && pull.len() <= rank,
            Pass::Sweep { step, .. } => {
                let prior = chain.map(|chain| (chain.features.width(), rank + 1));
                step.energy.len() == rank
                    && step.unobserved.iter().all(|own| own.len() == rank)
                    && step.sampling.iter().all(|own| Some(own.prior.dim()) == prior)
                    && step
                        .ridge
                        .iter()
                        .flat_map(|ridge| ridge.terms())
                        .all(|term| term.len() == rank)
            }
            Pass::Rotate(matrix) => matrix.nrows() == rank && matrix.ncols() <= rank,
            Pass::Keep(kept) => {
                kept.len() <= rank && kept.iter().all(|&component| component < rank)
            }
            Pass::Widen(more) => *more <= MAX_RANK - rank,
            Pass::Assign(rows) => self.suits(rows),
            _ => true,
        };
        let fits = fits && block_pulls && request.columns.is_none_or(|own| pulls(&own.pull, rank));
        well_formed!(fits, "request: a size or an index does not suit a shard of rank {rank}");
        Ok(())
    }
}

/// The values of the `listed` columns, or of all.
fn select<'a, T: Copy>(values: &'a [T], listed: Option<&[u32]>) -> Cow<'a, [T]> {
    listed.map_or(values.into(), |listed| listed.iter().map(|&col| values[col as usize]).collect())
}

impl Shard for Ratings {
    fn run(&mut self, request: &shard::Prepared) -> Result<Reply> {
        let shard::Prepared::Completion(request) = request else { return Err(shard::wrong_kind()) };
        self.check(request)?;
        let (training, empty) = (&self.training, Panel::default());
        // Scored entries have the job's column numbers, and may be in any column.
        let listed = training
            .listed
            .as_ref()
            .filter(|_| !matches!(request.pass, Pass::Score { .. } | Pass::Validate(_)));
        let listed = listed.map(|listed| &listed.0[..]);
        let [columns, vectors] = [request.columns.map(|columns| &*columns.factor), request.block]
            .map(|panel| match panel.zip(listed) {
                Some((panel, listed)) => Cow::Owned(panel.select(listed)),
                None => Cow::Borrowed(panel.unwrap_or(&empty)),
            });
        let bias = request.columns.map(|columns| select(&columns.bias, listed)).unwrap_or_default();
        let (columns, vectors, bias) = (&*columns, &*vectors, &*bias);
        let (is_implicit, pull) =
            (self.is_implicit(), request.columns.and_then(|own| own.pull.as_ref()));
        let model = Context {
            training,
            setup: &self.setup,
            columns,
            bias,
            is_implicit,
            pull,
            arch: request.arch,
        };
        let held_out = training.held_out.iter();
        let held_out = held_out.map(|&entry| Scored { col: training.job_col(entry.col), ..entry });
        let (factor, validation) =
            (&mut self.factor, self.validation.iter().copied().chain(held_out));
        match request.pass {
            Pass::Probe { weights, .. } => return Ok(model.probe(factor, weights.view())),
            Pass::Append { weights, block, .. } => {
                return Ok(model.append(factor, weights.view(), vectors, block));
            }
            Pass::Power { block, dual, .. } => {
                return Ok(model.power(factor, vectors, block, *dual));
            }
            Pass::ExactPower { vector, pull, .. } => {
                return Ok(model.exact_power(factor, &select(vector, listed), pull));
            }
            Pass::Sweep { step, .. } => return Ok(model.sweep(factor, step)),
            Pass::Curvature(_) => return Ok(model.curvature(factor)),
            Pass::Score { range, .. } => {
                let validation = model.score(factor, validation, *range);
                let test = model.score(factor, self.test.iter().copied(), *range);
                return Ok(Reply::sums([validation, test].concat()));
            }
            Pass::Validate(_) => return Ok(model.validate(factor, validation)),
            Pass::Tally { mean, ends, shift } => {
                return Ok(passes::values::tally(training, *mean, *ends, *shift));
            }
            Pass::Baseline { mean } => {
                let squares = validation.map(|entry| (f64::from(entry.value) - mean).powi(2));
                let (sum, count) = squares.fold((0.0, 0.0), |(sum, n), x| (sum + x, n + 1.0));
                return Ok(Reply::sums([[sum, count], self.shared.map(|n| n as f64)].concat()));
            }
            Pass::Users { rows, every } => {
                return Ok(passes::values::users(
                    training,
                    validation,
                    (*rows, *every),
                    self.setup.seed,
                ));
            }
            Pass::Begin { given, .. } => {
                let own = given.slice(ndarray::s![training.first_row.., ..]);
                return Ok(model.begin(factor, vectors, own));
            }
            Pass::Settle => {
                let Chain { factor: panel, bias, variances, .. } =
                    factor.chain.take().expect("this was checked");
                (factor.panel, factor.bias) = (panel, bias);
                return Ok(Part::Rows(Rows {
                    factor: training.counts().insert_axis(ndarray::Axis(1)),
                    bias: variances,
                })
                .into());
            }
            Pass::Spread { of_rows } => return Ok(passes::values::spread(training, *of_rows)),
            Pass::Rescale(rescaling) => {
                let mut own = rescaling.clone();
                if let Rescaling::Standard { of_rows: true, centres, deviations } = &mut own {
                    for all in [centres, deviations] {
                        let rows = all.iter().skip(training.first_row).take(training.shape().0);
                        *all = rows.copied().collect();
                    }
                }
                self.rescale(own)?;
            }
            Pass::Prepare(setup) => {
                self.prepare(setup)?;
                return Ok(passes::census(&self.training, setup, is_implicit));
            }
            Pass::Gram => {
                let gram = factor.panel.weighted_product(&training.weights, &factor.panel);
                return Ok(Reply::sums(gram.into_iter().collect()));
            }
            Pass::Fetch => return Ok(Part::Rows(factor.to_rows()).into()),
            Pass::Rotate(matrix) => factor.panel.rotate(matrix.view()),
            Pass::Keep(kept) => factor.panel.keep(kept),
            Pass::Widen(more) => factor.panel = factor.panel.widened(*more),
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
        let mut state = wire::encode(&(self.setup, self.factor.to_rows(), &self.remembered));
        if self.rescaling.is_some() || self.factor.chain.is_some() {
            state.extend(wire::encode(&(&self.rescaling, &self.factor.chain)));
        }
        state
    }

    fn restore(&mut self, state: &[u8]) -> Result<()> {
        let ((setup, rows, remembered), rest): (State, _) = wire::decode_start(state, "state")?;
        let (rescaling, chain): (Option<Rescaling>, Option<Chain>) =
            if rest.is_empty() { (None, None) } else { wire::decode(rest, "state")? };
        rescaling.map(|rescaling| self.rescale(rescaling)).transpose()?;
        let fits = self.suits(&rows)
            && remembered.iter().all(|rows| self.suits(rows))
            && chain.iter().all(|chain| chain.suits(rows.bias.len(), rows.factor.ncols()));
        well_formed!(fits, "state: it is not of this shard's rows");
        self.prepare(&setup)?;
        (self.factor, self.remembered) = (Factor { chain, ..Factor::from_rows(&rows) }, remembered);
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
        let rows = self.training.shape().0;
        match request.pass {
            Pass::Append { block, .. } => {
                (4 * rows * block.vectors.width().next_multiple_of(LINE)) as u64
            }
            Pass::Widen(more) => (4 * rows * more.min(&MAX_RANK).next_multiple_of(LINE)) as u64,
            Pass::Rescale(_) => self.training.bytes(),
            Pass::Begin { vectors, given } => {
                self.factor.bytes()
                    + (4 * rows * (2 * LINE + vectors.width() + given.ncols())) as u64
            }
            Pass::Remember | Pass::Fetch => self.factor.bytes(),
            _ => 0,
        }
    }

    fn scratch(&self, request: &shard::Prepared) -> u64 {
        let shard::Prepared::Completion(request) = request else { return 0 };
        let ((rows, own_cols), rank) = (self.training.shape(), self.factor.rank());
        let block = request.block.map_or(0, Panel::width);
        let panel = |height: usize, width: usize| 4 * height * width.next_multiple_of(LINE);
        // Sums over some of the columns are soon added into sums over all.
        let by_column = |width| panel(self.training.all_cols, width) + 32 * self.training.all_cols;
        let picked = match self.training.listed.is_some() && request.columns.is_some() {
            true => panel(own_cols, rank) + panel(own_cols, block),
            false => 0,
        };
        let own = match request.pass {
            Pass::Sweep { step, .. } if step.unobserved.is_some() || step.sampling.is_some() => {
                by_column(rank) + panel(rows, rank)
            }
            Pass::Sweep { .. } => by_column(rank),
            Pass::Power { .. } if self.is_implicit() => {
                by_column(block) + panel(rows, rank + 2 * block)
            }
            Pass::Power { .. } => by_column(block),
            Pass::Rescale(_) => 2 * self.training.bytes() as usize,
            Pass::Prepare(_)
            | Pass::Spread { .. }
            | Pass::Curvature(_)
            | Pass::ExactPower { .. } => by_column(0),
            Pass::Append { .. } => 2 * panel(rows, rank + block) + 8 * (rank + block).pow(2),
            Pass::Gram => 8 * rank * rank,
            Pass::Rotate(_)
            | Pass::Keep(_)
            | Pass::Widen(_)
            | Pass::Recall { .. }
            | Pass::Fetch => panel(rows, rank),
            _ => 0,
        };
        (picked + own) as u64
    }
}
