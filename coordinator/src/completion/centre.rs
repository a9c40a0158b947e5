//! The true rank of an exact fit.
//!
//! Taking the mean from a matrix of rank k leaves one of rank k + 1. As the penalty falls toward
//! zero, the norm is a cheaper home for that offset than the biases are, so it shows as an atom.

use cogent_common::Result;
use cogent_kernels::dense::{product, svd};
use ndarray::{Axis, s};

use super::{Problem, Solution};

// These two values are judgements that no measurement on record supports.
/// A fit is exact if its noise is below this share of the values' range.
const EXACT: f64 = 1e-4;
/// A component this much weaker than the first is within the error of an exact fit.
const SPURIOUS: f64 = 1e-4;

/// In an exact fit, moves the row and column means of X into the biases, if that lowers its rank. Predictions stay
/// as they are. The weights become plain singular values.
pub(super) fn move_means_to_biases(solution: &mut Solution, problem: &Problem) -> Result<()> {
    let range = problem.statistics.most - problem.statistics.least;
    if solution.learned.as_ref().is_none_or(|learned| learned.noise > EXACT * range) {
        return Ok(());
    }
    let [u, v] = [&solution.rows.0, &solution.cols.0].map(|factor| factor.mapv(f64::from));
    let (Some(u_mean), Some(v_mean), 2..) = (u.mean_axis(Axis(0)), v.mean_axis(Axis(0)), u.ncols())
    else {
        return Ok(());
    };
    let (u, v, weights) = (u - &u_mean, v - &v_mean, &solution.weights);
    let (left, right) = (svd(u.view())?, svd(v.view())?);
    let core = svd(product(
        (&(left.right * left.values).t() * weights).view(),
        (right.right * right.values).view(),
    )
    .view())?;
    let rank = core.values.iter().take_while(|&&value| value > SPURIOUS * core.values[0]).count();
    if rank < weights.len() {
        solution.rows.1 += &(u.dot(&(weights * &v_mean)) + u_mean.dot(&(weights * &v_mean)));
        solution.cols.1 += &v.dot(&(weights * &u_mean));
        solution.rows.0 =
            product(left.left.view(), core.left.slice(s![.., ..rank])).mapv(|x| x as f32);
        solution.cols.0 =
            product(right.left.view(), core.right.slice(s![.., ..rank])).mapv(|x| x as f32);
        solution.weights = core.values.slice(s![..rank]).to_owned();
        solution.penalties = solution.penalties.slice(s![..rank]).to_owned();
        let kept: Vec<usize> = (0..rank).collect();
        for ridge in solution.learned.iter_mut().flat_map(|learned| &mut learned.ridges) {
            *ridge = ridge.select(&kept);
        }
    }
    Ok(())
}
