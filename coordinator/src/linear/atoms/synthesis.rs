//! Maps from coefficients θ to a signal `x = Ψθ`: orthonormal bases, which are never formed, and
//! dictionaries.

use std::{f64::consts::FRAC_1_SQRT_2, sync::Arc};

use cogent_kernels::fourier::{Cosine, Planner};
use ndarray::{Array2, ArrayViewMut2, Axis, aview1};

/// Ψ. A vector that is several signals long is mapped one signal at a time.
#[derive(Clone)]
pub struct Synthesis(Map);

#[derive(Clone)]
enum Map {
    /// One transform down the columns and one along the rows of a row-major image.
    Separable([Line; 2]),
    /// A column for each atom.
    Dictionary(Arc<Array2<f64>>),
}

#[derive(Clone)]
enum Line {
    Cosine(Arc<dyn Cosine<f64>>),
    Haar(usize),
}

impl Line {
    fn len(&self) -> usize {
        match self {
            Self::Cosine(plan) => plan.len(),
            Self::Haar(length) => *length,
        }
    }

    fn transform(&self, line: &mut [f64], analysing: bool) {
        match self {
            Self::Cosine(plan) => {
                // The library's transforms are plain cosine sums, and its type III halves the
                // first term.
                let scale = (2.0 / line.len() as f64).sqrt();
                if analysing {
                    plan.process_dct2(line);
                    line[0] *= FRAC_1_SQRT_2;
                } else {
                    line[0] /= FRAC_1_SQRT_2;
                    plan.process_dct3(line);
                }
                line.iter_mut().for_each(|x| *x *= scale);
            }
            Self::Haar(length) => {
                let halved = |&length: &usize| Some(length.div_ceil(2));
                let levels = std::iter::successors(Some(*length), halved);
                let mut levels: Vec<usize> = levels.take_while(|&length| length > 1).collect();
                if !analysing {
                    levels.reverse();
                }
                levels.into_iter().for_each(|length| haar_level(&mut line[..length], analysing));
            }
        }
    }
}

/// Turns pairs into their sums followed by their differences, or back. An odd last value joins the
/// sums as it is, which keeps the map orthonormal at any length.
fn haar_level(line: &mut [f64], analysing: bool) {
    let (old, sums, last) = (line.to_vec(), line.len().div_ceil(2), line.len() - 1);
    let places = |k: usize| {
        let (pair, split) = ([2 * k, 2 * k + 1], [k, sums + k]);
        if analysing { (pair, split) } else { (split, pair) }
    };
    for ([a, b], [sum, difference]) in (0..line.len() / 2).map(places) {
        line[sum] = (old[a] + old[b]) * FRAC_1_SQRT_2;
        line[difference] = (old[a] - old[b]) * FRAC_1_SQRT_2;
    }
    if last.is_multiple_of(2) {
        let ([from, _], [to, _]) = places(last / 2);
        line[to] = old[from];
    }
}

impl Synthesis {
    /// The orthonormal DCT-II basis of an image; a signal is an image with one row.
    pub fn cosine(shape: [usize; 2]) -> Self {
        let mut planner = Planner::default();
        Self(Map::Separable(shape.map(|length| Line::Cosine(planner.cosine(length)))))
    }

    /// The orthonormal Haar basis, coarsest first along each side.
    pub fn haar(shape: [usize; 2]) -> Self {
        Self(Map::Separable(shape.map(Line::Haar)))
    }

    /// The columns of `atoms`.
    pub fn dictionary(atoms: Arc<Array2<f64>>) -> Self {
        Self(Map::Dictionary(atoms))
    }

    /// Whether [`Self::analyse`] is the inverse of [`Self::synthesise`].
    pub fn is_orthonormal(&self) -> bool {
        matches!(self.0, Map::Separable(_))
    }

    /// The sum of squares of the atom with this coefficient.
    pub fn square(&self, coefficient: usize) -> f64 {
        match &self.0 {
            Map::Separable(_) => 1.0,
            Map::Dictionary(atoms) => atoms.column(coefficient % atoms.ncols()).pow2().sum(),
        }
    }

    /// `Ψθ`.
    pub fn synthesise(&self, coefficients: &[f64]) -> Vec<f64> {
        self.apply(coefficients, false)
    }

    /// `Ψᵀx`.
    pub fn analyse(&self, signal: &[f64]) -> Vec<f64> {
        self.apply(signal, true)
    }

    fn apply(&self, vector: &[f64], analysing: bool) -> Vec<f64> {
        match &self.0 {
            Map::Dictionary(atoms) if analysing => (vector.chunks(atoms.nrows()))
                .flat_map(|signal| {
                    let mut sums = ndarray::Array1::zeros(atoms.ncols());
                    let rows = atoms.rows().into_iter().zip(signal);
                    rows.for_each(|(row, &x)| sums.scaled_add(x, &row));
                    sums
                })
                .collect(),
            Map::Dictionary(atoms) => {
                vector.chunks(atoms.ncols()).flat_map(|each| atoms.dot(&aview1(each))).collect()
            }
            Map::Separable(lines) => {
                let (mut out, shape) = (vector.to_vec(), (lines[0].len(), lines[1].len()));
                for image in out.chunks_exact_mut(shape.0 * shape.1) {
                    let mut image = ArrayViewMut2::from_shape(shape, image).expect("a whole image");
                    for (axis, line) in lines.iter().enumerate().filter(|(_, line)| line.len() > 1)
                    {
                        for mut lane in image.lanes_mut(Axis(axis)) {
                            let mut values = lane.to_vec();
                            line.transform(&mut values, analysing);
                            lane.assign(&aview1(&values));
                        }
                    }
                }
                out
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use cogent_kernels::random::{normal_matrix, stream};

    #[test]
    fn bases_are_orthonormal_at_every_shape() {
        for shape in [[1, 1], [1, 2], [1, 13], [1, 16], [5, 6], [7, 1]] {
            for basis in [Synthesis::cosine(shape), Synthesis::haar(shape)] {
                let draws = normal_matrix(&mut stream(0, 0), 2, 2 * shape[0] * shape[1]);
                let (a, b) = (draws.row(0).to_vec(), draws.row(1).to_vec());
                let (signal, analysed) = (basis.synthesise(&a), basis.analyse(&b));
                let adjoint = aview1(&signal).dot(&aview1(&b)) - aview1(&a).dot(&aview1(&analysed));
                assert!(adjoint.abs() < 1e-12);
                assert!(basis.analyse(&signal).iter().zip(&a).all(|(x, y)| (x - y).abs() < 1e-12));
            }
        }
    }

    #[test]
    fn atoms_have_their_textbook_values() {
        let second = [0.0, 1.0, 0.0, 0.0];
        let cosine =
            |i: usize| (std::f64::consts::PI * (i as f64 + 0.5) / 4.0).cos() / 2_f64.sqrt();
        let found = Synthesis::cosine([1, 4]).synthesise(&second);
        assert!(found.iter().enumerate().all(|(i, x)| (x - cosine(i)).abs() < 1e-15));
        let found = Synthesis::haar([1, 4]).synthesise(&second);
        assert!(found.iter().zip([0.5, 0.5, -0.5, -0.5]).all(|(x, y)| (x - y).abs() < 1e-15));
    }
}
