//! One row of a model, trained or folded in.

use std::{collections::BTreeMap, ops::Range};

use cogent_common::{Result, completion::confidence, require};
use cogent_formats::model::{Factor, Implicit, LowRank};
use cogent_kernels::dense::{column_norms, product, solve_positive};
use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::ranking::Ranking;

/// A row's factor and bias, with the columns that it has entries in.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Profile {
    /// As a row of the model's row factor.
    pub factor: Array1<f32>,
    /// As one of the model's row biases.
    pub bias: f64,
    /// The indices of the columns that are not to be recommended, rising.
    pub rated: Vec<u32>,
}

impl Profile {
    pub(super) fn new(factor: Array1<f32>, rated: Vec<u32>) -> Self {
        Self { factor, bias: 0.0, rated }
    }
}

/// These trained rows.
pub fn of_rows(model: &LowRank<impl Factor>, rows: Range<usize>) -> Result<Vec<Profile>> {
    let factors = model.rows.factor.copy_rows(rows.clone())?;
    let rated = model.rated.as_ref().map(|rated| rated.of(rows.clone())).transpose()?;
    let mut rated = rated.into_iter().flatten();
    let profile = |(factor, row): (ndarray::ArrayView1<f32>, usize)| Profile {
        factor: factor.to_owned(),
        bias: model.rows.bias[row],
        rated: rated.next().unwrap_or_default(),
    };
    Ok(factors.outer_iter().zip(rows).map(profile).collect())
}

/// Solves the training problem for one row with n entries, the columns being fixed:
///
/// ```text
/// minimise ½ Σ_j (y_j − mean − c_j − b − Σ_k u_k s_k v_jk)² + ½ κ b² + ½ Σ_k ridge_k(n) s_k u_k²
/// ```
///
/// Each row of a converged model solves this too. It costs n · rank · min(n, rank).
pub fn fitted(model: &LowRank<impl Factor>, entries: &[(usize, f64)]) -> Result<Profile> {
    let LowRank { cols, weights, penalties, .. } = model;
    for &(col, value) in entries {
        require!(col < cols.bias.len(), "there is no column {col} among {}", cols.bias.len());
        require!(!value.is_infinite(), "the value in column {col} is infinite");
    }
    let latest: BTreeMap<usize, f64> =
        entries.iter().copied().filter(|entry| !entry.1.is_nan()).collect();
    if let Some(implicit) = &model.implicit {
        return fitted_to_feedback(model, implicit, &latest);
    }
    let (rated, residuals): (Vec<usize>, Array1<f64>) = (
        latest.keys().copied().collect(),
        latest.iter().map(|(&col, &value)| model.residual(col, value)).collect(),
    );
    require!(!residuals.sum().is_nan(), "a value is too low for a model of logarithms");
    let (rank, (ridge, kappa)) = (model.fitted_rank(), penalties.on_rows());
    let units = Vec::from_iter(rated.iter().map(|&col| model.unit(col)));
    let unknowns = regress(
        |at, k| f64::from(cols.factor[(rated[at], k)]) / units[at],
        weights.slice(s![..rank]),
        (&ridge.at(rated.len(), penalties.weighting), kappa),
        &residuals,
    )?;
    let unweighted =
        |k: usize| if weights[k] == 0.0 { 0.0 } else { (unknowns[k] / weights[k]) as f32 };
    let (factor, bias) =
        model.row_of_fit(Array1::from_shape_fn(rank, unweighted).view(), unknowns[rank]);
    require!(factor.iter().all(|u| u.is_finite()), "the values are too large for this model");
    Ok(Profile { factor, bias, rated: rated.iter().map(|&col| col as u32).collect() })
}

/// The same for implicit feedback, at a cost of rank³:
///
/// ```text
/// minimise ½ Σ_j c_j (1 − x_j)² + ½ α₀ Σ_all x_j² + ½ Σ_k ridge_k(n) s_k u_k²,  x_j = Σ_k u_k s_k v_jk
/// ```
fn fitted_to_feedback(
    model: &LowRank<impl Factor>,
    implicit: &Implicit,
    entries: &BTreeMap<usize, f64>,
) -> Result<Profile> {
    let LowRank { cols, weights, penalties, .. } = model;
    require!(
        entries.values().all(|&count| count >= 0.0),
        "a count of implicit feedback is negative"
    );
    let gram = implicit.gram.get_or_init(|| {
        // On this thread alone: one that waited for others might be asked for this very matrix.
        let blocks = cols.factor.axis_chunks_iter(Axis(0), 512).map(|block| block.mapv(f64::from));
        let zero = Array2::zeros((weights.len(), weights.len()));
        blocks.fold(zero, |sum, block| sum + product(block.t(), block.view()))
    });
    let rated = Vec::from_iter(entries.keys().copied());
    let root = |&count: &f64| if implicit.counts { confidence(count).sqrt() } else { 1.0 };
    let roots = Array1::from_iter(entries.values().map(root));
    let design =
        cols.factor.select(Axis(0), &rated).mapv(f64::from) * roots.view().insert_axis(Axis(1));
    let mut system = product(design.t(), design.view()) + gram * implicit.unobserved;
    let weights = weights.mapv(|weight| weight.max(1e-100));
    let ridges = penalties.on_rows().0.at(rated.len(), penalties.weighting) / &weights;
    system.diag_mut().zip_mut_with(&ridges, |own, ridge| *own += ridge + 1e-12 * *own + 1e-100);
    let factor =
        (solve_positive(system.view(), roots.dot(&design).view())? / weights).mapv(|u| u as f32);
    Ok(Profile { factor, bias: 0.0, rated: rated.iter().map(|&col| col as u32).collect() })
}

/// The solution of the first problem for these `residuals`: each `u_k s_k`, and then b. `factor` gives
/// `v_jk` for an entry's position and a component.
pub(crate) fn regress(
    factor: impl Fn(usize, usize) -> f64,
    weights: ArrayView1<f64>,
    (ridges, kappa): (&Array1<f64>, Option<f64>),
    residuals: &Array1<f64>,
) -> Result<Array1<f64>> {
    let (count, rank) = (residuals.len(), weights.len());
    let mut design =
        Array2::from_shape_fn(
            (count, rank + 1),
            |(at, k)| if k < rank { factor(at, k) } else { 1.0 },
        );
    // In units of these spreads every unknown has a ridge of 1. The floor keeps the system definite
    // where training had no penalty.
    let floor = 1e-9 * weights.fold(f64::MIN_POSITIVE, |most, weight| weight.abs().max(most));
    let energies = column_norms(design.view()).pow2();
    let spread =
        |k: usize| (weights[k].abs() / ridges[k].max(floor * energies[k]).max(1e-200)).sqrt();
    let bias_spread = kappa.map_or(0.0, |kappa| kappa.max(1e-9).sqrt().recip());
    let spreads: Array1<f64> = (0..rank).map(spread).chain([bias_spread]).collect();
    design *= &spreads;
    let ridged = |mut gram: Array2<f64>| {
        gram.diag_mut().mapv_inplace(|x| x + 1.0);
        gram
    };
    Ok(spreads
        * match count {
            0 => Array1::zeros(rank + 1),
            count if count <= rank => {
                let gram = ridged(product(design.view(), design.t()));
                solve_positive(gram.view(), residuals.view())?.dot(&design)
            }
            _ => {
                let gram = ridged(product(design.t(), design.view()));
                let target = product(residuals.view().insert_axis(Axis(0)), design.view());
                solve_positive(gram.view(), target.row(0))?
            }
        })
}

/// The prediction in a column, or in one that the model has not seen.
pub fn predict(profile: &Profile, model: &LowRank<impl Factor>, col: Option<usize>) -> f64 {
    model.predict_for(Some((profile.factor.view(), profile.bias)), col)
}

/// The `top` columns whose factors have the greatest cosines with each of these `cols`' own, and
/// those cosines. Each atom counts by the root of its weight, as it does on the rows' side.
pub fn similar(
    model: &LowRank<impl Factor>,
    cols: &[usize],
    among: Option<&[u32]>,
    top: usize,
) -> Vec<Vec<(usize, f64)>> {
    let rank = model.fitted_rank();
    let roots = model.weights.slice(s![..rank]).mapv(|weight| weight.abs().sqrt() as f32);
    let mut directions = &model.cols.factor.slice(s![.., ..rank]) * &roots;
    for mut own in directions.outer_iter_mut() {
        own /= (own.mapv(f64::from).pow2().sum().sqrt() as f32).max(f32::MIN_POSITIVE);
    }
    let none = Array1::zeros(directions.nrows());
    let ranking = Ranking::of((directions.view(), none.view()), Array1::ones(rank), among, top);
    let asked = Vec::from_iter(
        cols.iter().map(|&col| Profile::new(directions.row(col).to_owned(), vec![col as u32])),
    );
    let listed = |(list, own): (Vec<usize>, &Profile)| {
        list.into_iter()
            .map(|col| (col, own.factor.dot(&directions.row(col)).clamp(-1.0, 1.0).into()))
            .collect()
    };
    ranking.best(&asked).into_iter().zip(&asked).map(listed).collect()
}
