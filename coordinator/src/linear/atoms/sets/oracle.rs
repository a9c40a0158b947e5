//! Any atomic set, given by its oracle. The basis holds the atoms themselves, a weight for each.

use std::sync::Arc;

use cogent_common::{Result, linear::hash, require};
use cogent_kernels::{
    dense::{beside, column_norms},
    random::{normal_matrix, stream},
};
use ndarray::{Array1, Array2, ArrayView1, Axis, aview1};

use super::Built;
use crate::linear::atoms::{
    Ball, Basis, Cell, Intake, Offer, Sizes, StructuredSet,
    ball::{Plain, length},
};

/// The atoms of which x is a sum, with weights that are not negative. The atomic norm is the least
/// sum of such weights, so a symmetric set has each atom's opposite as an atom too.
///
/// With several columns of y, an atom has the coefficients of one task after another. With a basis
/// or a dictionary, it has coefficients in that.
pub trait AtomicSet: Send + Sync {
    /// The atom that has the greatest inner product with `direction`, and is as long. Equal
    /// directions must give equal atoms.
    fn oracle(&self, direction: ArrayView1<f64>) -> Array1<f64>;

    /// Whether the oracle always finds the very best atom. Only then is the gap certified.
    fn is_exact(&self) -> bool {
        false
    }
}

struct Spanned {
    set: Arc<dyn AtomicSet>,
    size: usize,
}

/// The set as the solver keeps it, for θ of this size.
pub fn spanned(set: Arc<dyn AtomicSet>, size: usize) -> Built {
    Ok(Box::new(Spanned { set, size }))
}

/// Makes the basis these atoms, a column each, with these weights.
fn lay_out(basis: &mut Basis, atoms: Array2<f64>, weights: Vec<f64>) {
    basis.cells =
        (0..weights.len()).map(|at| Cell { key: 0, weight: 1.0, span: at..at + 1 }).collect();
    basis.subspace = (!weights.is_empty()).then(|| (atoms, Array2::zeros((0, 0))));
    basis.values = weights;
}

impl StructuredSet for Spanned {
    fn ball(&self) -> &dyn Ball {
        &Plain(Sizes::PositivePart)
    }

    fn offer(&self, basis: &mut Basis, gradient: &[f64], intake: &Intake) -> Result<Offer> {
        let (size, atom) = (self.size, self.set.oracle(aview1(gradient)));
        require!(
            atom.len() == size,
            "the oracle gave an atom of {} values, for {size}",
            atom.len()
        );
        require!(atom.iter().all(|x| x.is_finite()), "the oracle gave an atom that is not finite");
        let none = Array2::zeros((size, 0));
        let held = basis.subspace.as_ref().map_or(none.view(), |(atoms, _)| atoms.view());
        let score = atom.dot(&aview1(gradient));
        let known = basis.gather(&[], gradient).into_iter().fold(f64::MIN, f64::max);
        let longest = column_norms(held).fold(atom.dot(&atom).sqrt(), |most, &norm| norm.max(most));
        require!(
            !self.set.is_exact() || score >= known - 1e-9 * longest * length(gradient),
            "the oracle is said to be exact, and gave an atom that is worse than an earlier one"
        );
        let is_new = score > 0.0 && held.columns().into_iter().all(|old| old != atom);
        let useful = is_new && score > intake.threshold;
        if is_new && intake.room > 0 {
            let atoms = beside(held, atom.view().insert_axis(Axis(1)));
            lay_out(basis, atoms, [&basis.values[..], &[0.0]].concat());
        }
        let dual = score.max(known).max(0.0);
        Ok(Offer { dual, lacking: useful.into(), crowded: useful && intake.room == 0 })
    }

    fn is_exact(&self) -> bool {
        self.set.is_exact()
    }

    /// An oracle cannot be asked for the worst signs, so this tries the two that are all alike.
    fn reach(&self, sizes: &[f64]) -> Result<f64> {
        let along = |sign: f64| {
            self.set
                .oracle((&aview1(sizes) * sign).view())
                .iter()
                .zip(sizes)
                .map(|(x, size)| x.abs() * size)
                .sum()
        };
        Ok(f64::max(along(1.0), along(-1.0)))
    }

    fn is_indexed(&self) -> bool {
        false
    }

    fn compact(&self, basis: &mut Basis) {
        if let Some((atoms, _)) = basis.subspace.take() {
            let (kept, weights): (Vec<usize>, Vec<f64>) = basis
                .values
                .iter()
                .copied()
                .enumerate()
                .filter(|(_, weight)| *weight != 0.0)
                .unzip();
            // A checkpoint gives the atoms back by rows, and the order of sums follows the layout.
            let atoms = atoms.select(Axis(1), &kept).as_standard_layout().into_owned();
            lay_out(basis, atoms, weights);
        }
    }

    fn square(&self, basis: &Basis, value: usize) -> f64 {
        basis.subspace.as_ref().map_or(1.0, |(atoms, _)| atoms.column(value).pow2().sum())
    }

    /// Code has no checksum, so this is that of the atom for a fixed direction.
    fn checksum(&self) -> u64 {
        let direction = normal_matrix(&mut stream(0, 0), 1, self.size);
        hash(self.set.oracle(direction.row(0)).view().insert_axis(Axis(0)))
    }
}
