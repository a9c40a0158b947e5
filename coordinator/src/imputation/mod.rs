//! Fills the holes of a table whose columns have units of their own.
//!
//! There are up to four candidates: a completion of low rank and a normal model, each on columns
//! that are standardised as they are, and after a logarithm of the skewed ones. Held-out cells say
//! how much each counts.

mod axis;
mod blend;
mod low_rank;
mod normal;

use cogent_common::{Error, Result, wire};
use cogent_formats::model::LowRank;
use cogent_kernels::random::mix;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::axis::Observed;
use self::{
    axis::{Axis, standardised},
    blend::Trial,
    low_rank::Loadings,
    normal::Normal,
};
use crate::Interrupt;

/// The version of [`Imputer::to_bytes`].
const VERSION: u64 = 1;
// These values are judgements, with no measurement on record.
/// A tenth of the cells is held out, up to this many times, until there are so many trials.
const FOLDS: (u64, usize) = (10, 2000);
/// Validation takes rows that have about this many cells, or this many rows if they are more.
const VALIDATED: (usize, usize) = (1 << 20, 2000);
/// Fills may leave a column's range if that lowers the held-out error to this share.
const UNBOUNDED: f64 = 0.9;
/// The rows that are filled at once.
const BLOCK: usize = 256;

/// Completes standardised cells, whose columns have these numbers in the table. It is told whether
/// this is the one completion of the whole table on its plain axes.
pub type Complete<'a> = dyn FnMut(ArrayView2<f32>, &[usize], bool) -> Result<LowRank> + 'a;

/// What is asked of an imputer.
#[derive(Debug, Clone)]
pub struct Task {
    /// The columns from this one on only help to predict the others.
    pub helpers: usize,
    /// Whether the columns are standardised.
    pub standardises: bool,
    /// Whether there are other candidates than the plain completion.
    pub chooses: bool,
    pub seed: u64,
    pub interrupt: Interrupt,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "an imputer holds at most four")]
enum Model {
    LowRank(Loadings),
    Normal(Normal),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Member {
    axes: Vec<Axis>,
    model: Model,
}

/// What a column's holes are filled with.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Filling {
    /// The value, if no model has the column. NaN if nothing is known of it.
    constant: Option<f64>,
    /// Each member's share.
    shares: Vec<f64>,
    range: (f64, f64),
}

/// A blend of models, which fills each row on its own.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Imputer {
    members: Vec<Member>,
    columns: Vec<Filling>,
}

/// How an imputer came about.
pub struct Account {
    pub columns: Vec<Observed>,
    /// The RMSE on the held-out cells in column deviations, and that of the columns' means.
    pub errors: Option<(f64, f64)>,
    /// The columns whose logarithms have a share in the fills.
    pub bent: Vec<usize>,
}

/// The axes of a model, and the stride of its rows if it is the normal one.
type Candidate<'a> = (&'a [Axis], Option<usize>);

/// Completes a table of cells, given the lengths of its parts.
type Completer<'a> = dyn FnMut(ArrayView2<f32>, &[usize]) -> Result<LowRank> + 'a;

impl Member {
    fn fit(
        (axes, stride): Candidate,
        table: ArrayView2<f64>,
        task: &Task,
        complete: &mut Completer,
    ) -> Result<Self> {
        let cells = standardised(axes, table.slice(s![..;stride.unwrap_or(1), ..]));
        let model = match stride {
            Some(_) => Model::Normal(Normal::fit(cells.view(), &task.interrupt)?),
            None if cells.iter().all(|cell| cell.is_nan()) => {
                // There is nothing to learn, but the caller may want a model's summary all the same.
                let nothing = complete(Array2::zeros((1, 1)).view(), &[table.ncols()])?;
                Model::LowRank(Loadings::of(&nothing, axes))
            }
            None => {
                let columns = Vec::from_iter(axes.iter().map(|axis| axis.column));
                Model::LowRank(Loadings::of(&complete(cells.view(), &columns)?, axes))
            }
        };
        Ok(Self { axes: axes.into(), model })
    }

    /// Calls `visit` with the row, the column and the fill of each hole that is on an axis.
    fn fill(&self, rows: ArrayView2<f64>, mut visit: impl FnMut(usize, usize, f64)) -> Result<()> {
        let cells = standardised(&self.axes, rows);
        let filled = match &self.model {
            Model::LowRank(model) => model.fill(cells.view()),
            Model::Normal(model) => model.fill(cells.view()),
        }?;
        for ((row, at), _) in cells.indexed_iter().filter(|(_, cell)| cell.is_nan()) {
            let axis = &self.axes[at];
            visit(row, axis.column, axis.value(filled[(row, at)]).clamp(-1e300, 1e300));
        }
        Ok(())
    }
}

/// Holds out some cells of some rows, and has every candidate fill them.
fn trials(
    table: ArrayView2<f64>,
    columns: &[Observed],
    candidates: &[Candidate],
    task: &Task,
    complete: &mut Complete,
) -> Result<Vec<Trial>> {
    let step = table.nrows().div_ceil((VALIDATED.0 / table.ncols()).max(VALIDATED.1));
    let (sample, mut trials) = (table.slice(s![..;step, ..]), Vec::new());
    for fold in 0..FOLDS.0 {
        let (mut rest, mut places) =
            (sample.to_owned(), Array2::from_elem(sample.dim(), usize::MAX));
        for ((row, column), cell) in rest.indexed_iter_mut() {
            let Observed { mean, deviation, .. } = columns[column];
            let is_held = mix(mix(task.seed, row as u64), column as u64) % 10 == fold;
            if is_held && column < task.helpers && deviation > 0.0 && !cell.is_nan() {
                let truth = (std::mem::replace(cell, f64::NAN) - mean) / deviation;
                places[(row, column)] = trials.len();
                trials.push(Trial { column, truth, fills: Vec::new() });
            }
        }
        for &(axes, stride) in candidates {
            let candidate = (axes, stride.map(|stride| stride.div_ceil(step)));
            let member = Member::fit(candidate, rest.view(), task, &mut |cells, columns| {
                complete(cells, columns, false)
            })?;
            member.fill(rest.view(), |row, column, fill| {
                if let Some(trial) = trials.get_mut(places[(row, column)]) {
                    let Observed { mean, deviation, .. } = columns[column];
                    trial.fills.push((fill - mean) / deviation);
                }
            })?;
        }
        if trials.len() >= FOLDS.1 {
            break;
        }
    }
    Ok(trials)
}

impl Imputer {
    /// Fits a table that is not empty, in which NaN is a hole.
    pub fn fit(
        table: ArrayView2<f64>,
        task: &Task,
        complete: &mut Complete,
    ) -> Result<(Self, Account)> {
        let observe = |column| Observed::of(column, table.column(column));
        let columns: Vec<Observed> = (0..table.ncols()).into_par_iter().map(observe).collect();
        if !columns.iter().all(|own| own.deviation.is_finite()) {
            return Err(Error::Usage("a column's values are too large to be added up".into()));
        }
        let axis = |(column, own): (usize, &Observed)| match task.standardises {
            true => (own.deviation > 0.0).then(|| Axis::new(column, own.mean, own.deviation)),
            false => (own.count > 0).then(|| Axis::new(column, 0.0, 1.0)),
        };
        let plain = Vec::from_iter(columns.iter().enumerate().filter_map(axis));
        let bend = |axis: &Axis| columns[axis.column].bent.clone().unwrap_or(axis.clone());
        let bent = Vec::from_iter(plain.iter().map(bend));
        let mut candidates: Vec<Candidate> = vec![(&plain, None)];
        let mut trials = Vec::new();
        if task.chooses && !plain.is_empty() {
            if let Some(stride) = Normal::stride(standardised(&plain, table).view()) {
                candidates.push((&plain, Some(stride)));
            }
            if columns.iter().any(|own| own.bent.is_some()) {
                candidates.extend(candidates.clone().into_iter().map(|own| (&bent[..], own.1)));
            }
            trials = self::trials(table, &columns, &candidates, task, complete)?;
        }

        let (ranges, mut shares, errors) = settle(trials, &columns, candidates.len());
        let (mut members, mut is_bent) = (Vec::new(), false);
        for (at, &candidate) in candidates.iter().enumerate() {
            let counts = shares.iter().any(|own| own[members.len()] > 0.0);
            // The plain completion is made in any case, since its summary describes the job.
            let mut complete =
                |cells: ArrayView2<f32>, columns: &[usize]| complete(cells, columns, at == 0);
            let member =
                (counts || at == 0).then(|| Member::fit(candidate, table, task, &mut complete));
            match member.transpose()?.filter(|_| counts) {
                Some(member) => members.push(member),
                None => shares.iter_mut().for_each(|own| _ = own.remove(members.len())),
            }
            is_bent |= counts && std::ptr::eq(candidate.0, &bent[..]);
        }
        // Columns with one unit share their range.
        let widest = ranges.iter().zip(&columns).filter(|(_, own)| own.count > 0).map(|own| *own.0);
        let widest =
            widest.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).filter(|_| !task.standardises);
        let filling = |(column, shares): (usize, Vec<f64>)| Filling {
            constant: axis((column, &columns[column])).is_none().then_some(columns[column].mean),
            shares,
            range: widest.unwrap_or(ranges[column]),
        };
        let imputer =
            Self { members, columns: shares.into_iter().enumerate().map(filling).collect() };
        let bent = (0..task.helpers).filter(|&column| is_bent && columns[column].bent.is_some());
        Ok((imputer, Account { bent: bent.collect(), columns, errors }))
    }

    /// The imputer that one completion `model` is, of columns with these centres and deviations.
    /// A deviation of zero makes a column's fills its centre.
    pub fn of_model(model: &LowRank, units: &[(f64, f64)]) -> Self {
        let varying = units.iter().enumerate().filter(|(_, unit)| unit.1 > 0.0);
        let axes = Vec::from_iter(varying.map(|(column, unit)| Axis::new(column, unit.0, unit.1)));
        let filling = |&(centre, deviation): &(f64, f64)| Filling {
            constant: (deviation <= 0.0).then_some(centre),
            shares: vec![1.0],
            range: model.clip.unwrap_or((f64::MIN, f64::MAX)),
        };
        Self {
            members: vec![Member { model: Model::LowRank(Loadings::of(model, &axes)), axes }],
            columns: units.iter().map(filling).collect(),
        }
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// Fills the holes of rows that have the table's columns.
    pub fn fill(&self, mut table: ArrayViewMut2<f64>) -> Result<()> {
        let blocks = Vec::from_iter(table.axis_chunks_iter_mut(ndarray::Axis(0), BLOCK));
        blocks.into_par_iter().try_for_each(|mut rows| {
            let mut fills = Array2::<f64>::zeros(rows.dim());
            for (at, member) in self.members.iter().enumerate() {
                member.fill(rows.view(), |row, column, fill| {
                    let Filling { shares, range, .. } = &self.columns[column];
                    fills[(row, column)] += shares[at] * fill.max(range.0).min(range.1);
                })?;
            }
            for (place, cell) in rows.indexed_iter_mut().filter(|(_, cell)| cell.is_nan()) {
                let Filling { constant, range: (least, most), .. } = self.columns[place.1];
                *cell = constant.unwrap_or(fills[place].max(least).min(most));
            }
            Ok(())
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        wire::encode(&(VERSION, self))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (version, rest): (u64, _) = wire::decode_start(bytes, "imputer")?;
        let refusal = |cause: String| Error::Usage(format!("the imputer {cause}"));
        if version != VERSION {
            return Err(refusal(format!(
                "has format version {version}, and this release reads {VERSION}"
            )));
        }
        let imputer: Self = wire::decode(rest, "imputer")?;
        let suits = |Member { axes, model }: &Member| {
            axes.iter().all(|axis| axis.column < imputer.width())
                && match model {
                    Model::LowRank(model) => model.suits(axes.len()),
                    Model::Normal(model) => model.suits(axes.len()),
                }
        };
        let is_whole = imputer.members.iter().all(suits)
            && imputer.columns.iter().all(|own| own.shares.len() == imputer.members.len());
        if is_whole { Ok(imputer) } else { Err(refusal("is damaged".into())) }
    }
}

/// Each column's range and shares, and the errors of the blend and of the means.
type Settled = (Vec<(f64, f64)>, Vec<Vec<f64>>, Option<(f64, f64)>);

/// Fills stay within the observed values, unless the trials show that they are right to leave them.
fn settle(mut trials: Vec<Trial>, columns: &[Observed], candidates: usize) -> Settled {
    let mut outcomes = [Observed::natural_range, Observed::range].map(|range| {
        let ranges = Vec::from_iter(columns.iter().map(range));
        for Trial { column, truth, fills } in &mut trials {
            let (Observed { mean, deviation, .. }, (least, most)) =
                (&columns[*column], ranges[*column]);
            // Had a held-out cell at an end been a hole, that end would have been nearer.
            let [least, most] = [least, most].map(|end| (end - mean) / deviation);
            let inset = |end: f64| {
                if *truth == end && !columns[*column].is_whole { 0.9 * end } else { end }
            };
            fills.iter_mut().for_each(|fill| *fill = fill.max(inset(least)).min(inset(most)));
        }
        let shares = blend::by_column(&trials, columns.len(), candidates);
        let error = |fill: &dyn Fn(&Trial) -> f64| {
            let squares: f64 = trials.iter().map(|own| (fill(own) - own.truth).powi(2)).sum();
            (squares / trials.len() as f64).sqrt()
        };
        let errors = (error(&|own| own.fill(&shares[own.column])), error(&|_| 0.0));
        (ranges, shares, (!trials.is_empty()).then_some(errors))
    });
    let errors = outcomes[0].2.zip(outcomes[1].2);
    let is_unbounded = errors.is_none_or(|(free, bounded)| free.0 < UNBOUNDED * bounded.0);
    std::mem::take(&mut outcomes[usize::from(!is_unbounded)])
}
