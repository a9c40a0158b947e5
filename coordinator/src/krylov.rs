//! The leading eigenpairs of a symmetric operator that is applied a block at a time.
//!
//! This is block Lanczos with full orthogonalisation and thick restarts, written as repeated
//! Rayleigh-Ritz on a space that grows by the residuals. It can start from any warm block, and each
//! round costs one application, which for us is one pass over the data.

use cogent_common::Result;
use cogent_kernels::dense::{
    add_product, beside, column_norms, orthonormalize, product, symmetric_eigen,
};
use ndarray::{Array1, Array2, ArrayView2, s};

// These two values are judgements that no measurement on record supports.
/// The space is restarted before it passes this many times the wanted pairs, or `SMALL_SPACE`.
const GROWTH: usize = 4;
const SMALL_SPACE: usize = 96;

/// Approximate eigenpairs, largest first.
pub(crate) struct Ritz {
    /// Each is at most the true eigenvalue of its rank.
    pub(crate) values: Array1<f64>,
    /// Orthonormal columns.
    pub(crate) vectors: Array2<f64>,
    /// The operator applied to each vector.
    pub(crate) images: Array2<f64>,
    /// `‖A v − θ v‖`: a true eigenvalue lies this close to each value.
    pub(crate) residuals: Array1<f64>,
    /// Applications so far.
    pub(crate) rounds: usize,
    /// Whether the space can grow no further, so that the pairs are exact.
    pub(crate) exhausted: bool,
}

/// Up to `wanted` leading pairs of `apply` on the complement of `deflated`, whose columns are
/// orthonormal. Starts from the span of `start`, and goes on until `enough` says so.
pub(crate) fn leading_pairs(
    start: Array2<f64>,
    deflated: ArrayView2<f64>,
    wanted: usize,
    mut apply: impl FnMut(ArrayView2<f64>) -> Result<Array2<f64>>,
    mut enough: impl FnMut(&Ritz) -> bool,
) -> Result<Ritz> {
    let (height, width) = start.dim();
    let none = || Array2::zeros((height, 0));
    let (mut space, mut images, mut projected) = (none(), none(), Array2::zeros((0, 0)));
    let mut ritz = Ritz {
        values: Array1::zeros(0),
        vectors: none(),
        images: none(),
        residuals: Array1::zeros(0),
        rounds: 0,
        exhausted: false,
    };
    let mut next = start;
    loop {
        let block = orthonormalize(next, &[deflated.view(), space.view()])?;
        if block.ncols() == 0 {
            return Ok(Ritz { exhausted: true, ..ritz });
        }
        let mut image = apply(block.view())?;
        let overlap = product(deflated.t(), image.view());
        add_product(image.view_mut(), -1.0, deflated, overlap.view());

        let (old, size) = (space.ncols(), space.ncols() + block.ncols());
        space = beside(space.view(), block.view());
        let border = product(space.t(), image.view());
        images = beside(images.view(), image.view());
        projected = Array2::from_shape_fn((size, size), |(i, j)| match i.max(j).checked_sub(old) {
            Some(new) => border[(i.min(j), new)],
            None => projected[(i, j)],
        });

        let (values, coordinates) = symmetric_eigen(projected.view())?;
        let leading = |of: &Array2<f64>, count: usize| {
            product(of.view(), coordinates.slice(s![.., ..count.min(size)]))
        };
        let (vectors, leading_images) = (leading(&space, wanted), leading(&images, wanted));
        let leading_values = values.slice(s![..vectors.ncols()]).to_owned();
        let residuals = &leading_images - &vectors * &leading_values;
        ritz = Ritz {
            values: leading_values,
            vectors,
            images: leading_images,
            residuals: column_norms(residuals.view()),
            rounds: ritz.rounds + 1,
            exhausted: size + deflated.ncols() >= height,
        };
        if ritz.exhausted || enough(&ritz) {
            return Ok(ritz);
        }
        next = residuals.slice(s![.., ..width.min(residuals.ncols())]).to_owned();
        let limit = SMALL_SPACE.max(GROWTH * wanted);
        if size + next.ncols() > limit {
            (space, images) = (leading(&space, limit / 2), leading(&images, limit / 2));
            projected = Array2::from_diag(&values.slice(s![..space.ncols()]));
        }
    }
}

#[cfg(test)]
mod tests {
    use cogent_kernels::random::{normal_matrix, stream};

    use super::*;

    #[test]
    fn pairs_match_a_dense_decomposition_with_restarts_and_deflation() {
        let root = normal_matrix(&mut stream(3, 0), 300, 300);
        let matrix = root.t().dot(&root);
        let (values, vectors) = symmetric_eigen(matrix.view()).unwrap();
        for skipped in [0, 5] {
            let start = normal_matrix(&mut stream(3, 1), 300, 4);
            let converged = |ritz: &Ritz| ritz.residuals.iter().all(|&residual| residual < 1e-7);
            let ritz = leading_pairs(
                start,
                vectors.slice(s![.., ..skipped]),
                4,
                |block| Ok(matrix.dot(&block)),
                converged,
            )
            .unwrap();
            assert!(ritz.rounds * 4 > SMALL_SPACE && !ritz.exhausted);
            assert!(
                ritz.values
                    .iter()
                    .zip(values.iter().skip(skipped))
                    .all(|(found, exact)| (found - exact).abs() < 1e-8)
            );
        }
    }
}
