//! Dense kernels, on faer. Its own threads are never used, because their sums vary with their
//! number. A long product is cut into pieces that depend on its shape alone.

use std::ops::Range;

use faer::{
    Accum, Mat, MatMut, MatRef, Par, Side,
    linalg::{
        matmul::{
            matmul,
            triangular::{self, BlockStructure},
        },
        solvers::{DenseSolveCore, Solve},
    },
};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis, s};
use rayon::{join, prelude::*};

use crate::memory::zeroed;

/// Why a decomposition failed.
#[derive(Debug)]
pub struct Breakdown(pub String);

type Result<T> = std::result::Result<T, Breakdown>;

/// A product is halved while it has this many multiplications, and a side this long. Both are
/// judgements, with no measurement on record.
const HALVED_FROM: (usize, usize) = (1 << 22, 4096);

fn view<T>(a: ArrayView2<'_, T>) -> MatRef<'_, T> {
    // SAFETY: the pointer, shape and strides are those of a live view with the same lifetime.
    unsafe {
        MatRef::from_raw_parts(a.as_ptr(), a.nrows(), a.ncols(), a.strides()[0], a.strides()[1])
    }
}

fn view_mut<T>(mut a: ArrayViewMut2<'_, T>) -> MatMut<'_, T> {
    let (shape, strides) = (a.dim(), (a.strides()[0], a.strides()[1]));
    // SAFETY: as in `view`; `a` is consumed, so the result is the only access.
    unsafe { MatMut::from_raw_parts_mut(a.as_mut_ptr(), shape.0, shape.1, strides.0, strides.1) }
}

fn owned(a: MatRef<'_, f64>) -> Array2<f64> {
    Array2::from_shape_fn(a.shape(), |(i, j)| a[(i, j)])
}

/// `out += scale · a b`.
pub fn add_product(
    mut out: ArrayViewMut2<f64>,
    scale: f64,
    a: ArrayView2<f64>,
    b: ArrayView2<f64>,
) {
    let (height, depth) = a.dim();
    if a.len() * b.ncols() < HALVED_FROM.0 || height.max(depth) < HALVED_FROM.1 {
        matmul(view_mut(out), Accum::Add, view(a), view(b), scale, Par::Seq);
    } else if height >= depth {
        let (out, a) = (out.split_at(Axis(0), height / 2), a.split_at(Axis(0), height / 2));
        join(|| add_product(out.0, scale, a.0, b), || add_product(out.1, scale, a.1, b));
    } else {
        let (a, b) = (a.split_at(Axis(1), depth / 2), b.split_at(Axis(0), depth / 2));
        let (_, rest) = join(|| add_product(out.view_mut(), scale, a.0, b.0), || product(a.1, b.1));
        out.scaled_add(scale, &rest);
    }
}

/// `out += aᵀa`, on and below the diagonal.
pub fn add_gram(out: ArrayViewMut2<f64>, a: ArrayView2<f64>) {
    let (lower, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(
        view_mut(out),
        lower,
        Accum::Add,
        view(a.t()),
        whole,
        view(a),
        whole,
        1.0,
        Par::Seq,
    );
}

/// `aᵀa`, on and below the diagonal.
pub fn gram(a: ArrayView2<f64>) -> Array2<f64> {
    if a.len() * a.ncols() >= 4 * HALVED_FROM.0 && a.nrows() >= 4 * a.ncols() {
        let (top, bottom) = a.split_at(Axis(0), a.nrows() / 2);
        let (top, bottom) = join(|| gram(top), || gram(bottom));
        return top + bottom;
    }
    let mut out = zeros(a.ncols(), a.ncols());
    add_gram(out.view_mut(), a);
    out
}

/// A bound from above on the largest singular value, with an allowance for its own rounding.
pub fn spectral_norm(a: ArrayView2<f64>) -> Result<f64> {
    let gram = gram(if a.nrows() < a.ncols() { a.t() } else { a });
    require_finite(gram.view())?;
    let values = view(gram.view()).self_adjoint_eigenvalues(Side::Lower).map_err(no_convergence)?;
    let rounding = summation_error(a.nrows() + a.ncols()) * gram.diag().sum();
    Ok((values.last().map_or(0.0, |top| top.max(0.0)) + rounding).sqrt())
}

/// The share of the sum of this many terms' magnitudes that rounding may add to their sum.
///
/// The errors of single additions are taken to be independent (Higham and Mary, 2019). In the worst
/// order of the terms, this is still six deviations of their sum.
pub fn summation_error(terms: usize) -> f64 {
    f64::EPSILON * (4.0 + 0.25 * (terms as f64).sqrt())
}

/// `out += a b`, in single precision.
pub fn add_product_f32(out: ArrayViewMut2<f32>, a: ArrayView2<f32>, b: ArrayView2<f32>) {
    matmul(view_mut(out), Accum::Add, view(a), view(b), 1.0, Par::Seq);
}

/// The product `a b`.
pub fn product(a: ArrayView2<f64>, b: ArrayView2<f64>) -> Array2<f64> {
    let mut out = zeros(a.nrows(), b.ncols());
    add_product(out.view_mut(), 1.0, a, b);
    out
}

/// The eigenvalues of a symmetric matrix, largest first, and its eigenvectors as columns. Only the
/// lower triangle is used.
pub fn symmetric_eigen(a: ArrayView2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    if a.is_empty() {
        return Ok((Array1::zeros(0), Array2::zeros((0, 0))));
    }
    require_finite(a)?;
    let eigen = view(a).self_adjoint_eigen(Side::Lower).map_err(no_convergence)?;
    let values = eigen.S().column_vector().iter().rev().copied().collect();
    Ok((values, owned(eigen.U().reverse_cols())))
}

/// A thin singular value decomposition, `a = left · diag(values) · rightᵀ`, largest first.
pub struct Svd {
    pub left: Array2<f64>,
    pub values: Array1<f64>,
    pub right: Array2<f64>,
}

/// Decomposes a matrix that is not empty.
pub fn svd(a: ArrayView2<f64>) -> Result<Svd> {
    require_finite(a)?;
    let svd = view(a).thin_svd().map_err(no_convergence)?;
    let values = svd.S().column_vector().iter().copied().collect();
    Ok(Svd { left: owned(svd.U()), values, right: owned(svd.V()) })
}

/// The solution of `a x = b` for a symmetric positive definite `a`, by Cholesky's method.
pub fn solve_positive(a: ArrayView2<f64>, b: ArrayView1<f64>) -> Result<Array1<f64>> {
    require_finite(a)?;
    let factor = view(a).llt(Side::Lower).map_err(no_convergence)?;
    let mut solution = b.to_owned();
    factor.solve_in_place(view_mut(solution.view_mut().insert_axis(Axis(1))));
    Ok(solution)
}

/// The inverse of `gram + ridge · I`, which must be positive definite.
pub fn inverse(gram: ArrayView2<f64>, ridge: f64) -> Result<Array2<f64>> {
    let size = gram.nrows();
    let shifted = Mat::from_fn(size, size, |i, j| gram[(j, i)] + if i == j { ridge } else { 0.0 });
    let factor = shifted.llt(Side::Lower).map_err(|cause| Breakdown(cause.to_string()))?;
    let inverse = factor.inverse();
    Ok(Array2::from_shape_fn((size, size), |(i, j)| inverse[(j, i)]))
}

fn require_finite(a: ArrayView2<f64>) -> Result<()> {
    match a.iter().all(|x| x.is_finite()) {
        true => Ok(()),
        false => Err(Breakdown("a matrix holds a value that is not finite".into())),
    }
}

fn no_convergence(cause: impl std::fmt::Debug) -> Breakdown {
    Breakdown(format!("a dense decomposition failed: {cause:?}"))
}

/// The columns of `left` and then those of `right`, in row-major order. ndarray's own
/// concatenation would transpose both as it copies.
pub fn beside(left: ArrayView2<f64>, right: ArrayView2<f64>) -> Array2<f64> {
    let (mut both, width) = (zeros(left.nrows(), left.ncols() + right.ncols()), left.ncols());
    in_pieces(both.view_mut(), |rows, mut both| {
        both.slice_mut(s![.., ..width]).assign(&left.slice(s![rows.clone(), ..]));
        both.slice_mut(s![.., width..]).assign(&right.slice(s![rows, ..]));
    });
    both
}

/// A matrix of zeros, on huge pages if it is large.
fn zeros(rows: usize, cols: usize) -> Array2<f64> {
    Array2::from_shape_vec((rows, cols), zeroed(rows * cols)).expect("the lengths agree")
}

/// Changes a tall matrix on all threads. `change` is given some rows' numbers, and those rows.
pub fn in_pieces(
    mut a: ArrayViewMut2<f64>,
    change: impl Fn(Range<usize>, ArrayViewMut2<f64>) + Sync,
) {
    let pieces: Vec<_> = a.axis_chunks_iter_mut(Axis(0), HALVED_FROM.1).collect();
    pieces.into_par_iter().enumerate().for_each(|(at, piece)| {
        change(at * HALVED_FROM.1..at * HALVED_FROM.1 + piece.nrows(), piece)
    });
}

/// Multiplies each column by its scale.
pub fn scale_columns(a: ArrayViewMut2<f64>, scales: &Array1<f64>) {
    in_pieces(a, |_, mut piece| piece *= scales);
}

/// The Euclidean norm of each column.
pub fn column_norms(a: ArrayView2<f64>) -> Array1<f64> {
    column_squares(a).mapv_into(f64::sqrt)
}

fn column_squares(a: ArrayView2<f64>) -> Array1<f64> {
    if a.nrows() >= 2 * HALVED_FROM.1 {
        let (top, bottom) = a.split_at(Axis(0), a.nrows() / 2);
        let (top, bottom) = join(|| column_squares(top), || column_squares(bottom));
        return top + bottom;
    }
    let mut squares = Array1::<f64>::zeros(a.ncols());
    for row in a.rows() {
        squares.zip_mut_with(&row, |sum, x| *sum += x * x);
    }
    squares
}

/// An orthonormal basis for the part of `block`'s span that is orthogonal to each of `bases`,
/// whose columns must be orthonormal. Directions lost to rounding are left out.
///
/// Whitens by the Gram matrix, twice, so all the work is matrix products (SVQB: Stathopoulos and
/// Wu, 2002).
pub fn orthonormalize(mut block: Array2<f64>, bases: &[ArrayView2<f64>]) -> Result<Array2<f64>> {
    // The first round keeps what stands above rounding; the second, what the first got right.
    for (least_norm, least_eigenvalue) in [(1e-10, 1e-12), (0.1, 0.01)] {
        let before = column_norms(block.view());
        for basis in bases {
            let overlap = product(basis.t(), block.view());
            add_product(block.view_mut(), -1.0, basis.view(), overlap.view());
        }
        let gram = product(block.t(), block.view());
        let scale = Array1::from_shape_fn(gram.nrows(), |k| match gram[(k, k)].sqrt() {
            norm if norm > least_norm * before[k] => 1.0 / norm,
            _ => 0.0,
        });
        let column_scale = scale.view().insert_axis(Axis(1));
        let (values, vectors) = symmetric_eigen((gram * &scale * column_scale).view())?;
        let kept = values.iter().take_while(|&&value| value > least_eigenvalue).count();
        let roots = values.slice(s![..kept]).mapv(f64::sqrt);
        let whitening = &vectors.slice(s![.., ..kept]) * &column_scale / roots;
        block = product(block.view(), whitening.view());
    }
    Ok(block)
}

#[cfg(test)]
mod tests {
    use ndarray::concatenate;

    use super::*;
    use crate::random::{normal_matrix, stream};

    fn largest(a: Array2<f64>) -> f64 {
        a.fold(0.0, |most, x| x.abs().max(most))
    }

    #[test]
    fn decompositions_rebuild_the_matrix_and_agree() {
        let a = normal_matrix(&mut stream(1, 0), 30, 7);
        let Svd { left, values, right } = svd(a.view()).unwrap();
        assert!(largest((&left * &values).dot(&right.t()) - &a) < 1e-12);
        let gram = product(a.t(), a.view());
        let (squares, vectors) = symmetric_eigen(gram.view()).unwrap();
        assert!(largest((&vectors * &squares).dot(&vectors.t()) - gram) < 1e-11);
        assert!(squares.iter().zip(&values).all(|(e, s)| (e.sqrt() - s).abs() < 1e-12));
    }

    #[test]
    fn long_products_are_right_and_the_same_on_any_threads() {
        let tall = normal_matrix(&mut stream(3, 0), 9001, 40);
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| product(tall.view(), product(tall.t(), tall.view()).view()))
        };
        assert_eq!(on(1), on(3));
        assert!(largest(on(1) - tall.dot(&tall.t().dot(&tall))) < 1e-8);
    }

    #[test]
    fn orthonormalize_leaves_out_dependent_and_deflated_directions() {
        let basis = orthonormalize(normal_matrix(&mut stream(2, 0), 20, 3), &[]).unwrap();
        let fresh = normal_matrix(&mut stream(2, 1), 20, 4);
        let zero = Array2::zeros((20, 1));
        let block = concatenate![Axis(1), fresh, &fresh * 1e6, basis, zero];
        let rest = orthonormalize(block, &[basis.view()]).unwrap();
        let all = concatenate![Axis(1), basis, rest];
        assert!(largest(all.t().dot(&all) - Array2::<f64>::eye(7)) < 1e-12);
        assert!(largest(all.dot(&all.t()).dot(&fresh) - fresh) < 1e-10);
    }
}
