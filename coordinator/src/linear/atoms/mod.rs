//! Atomic sets, and bases drawn from them.
//!
//! A set is a family of supports with a [`Ball`] on each. A basis keeps one *cell* of latent
//! values for each support in use, so atoms with one support are merged as they arrive, and
//! overlapping groups share Φ's columns. The atomic norm is at most the sum of the cells' norms,
//! and equal to it at an optimum.

mod ball;
mod basis;
pub mod graphs;
mod offer;
pub mod sets;
mod spectrum;
mod synthesis;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use cogent_common::{Result, solver::Regulariser};

pub use self::{
    ball::{Ball, Sizes},
    basis::{Basis, Cell},
    offer::{Intake, Offer},
    sets::Recipe,
    spectrum::Spectrum,
    synthesis::Synthesis,
};

/// An atomic set whose structure the solver uses: its supports, and the proximal step on each.
/// One that has only an oracle is a [`sets::oracle::AtomicSet`].
pub trait StructuredSet: Send + Sync {
    /// The norm on each cell.
    fn ball(&self) -> &dyn Ball;

    /// The oracle: adds cells of zeros to `basis`, for the downhill direction `gradient` of θ.
    fn offer(&self, basis: &mut Basis, gradient: &[f64], intake: &Intake) -> Result<Offer>;

    /// Whether [`Offer::dual`] is never too low, so that the gap is certified.
    fn is_exact(&self) -> bool {
        true
    }

    /// Where [`Offer::dual`] is only an estimate for this gradient: a bound on it from above, at a
    /// greater cost.
    fn ceiling(&self, _gradient: &[f64]) -> Option<Result<f64>> {
        None
    }

    /// The greatest inner product of an atom with `direction`.
    fn dual(&self, direction: &[f64]) -> Result<f64> {
        let intake = Intake { block: 1, room: 0, values: 0, threshold: f64::MAX, seed: 0 };
        Ok(self.offer(&mut Basis::empty(Regulariser::Penalty(0.0)), direction, &intake)?.dual)
    }

    /// The same for any direction whose magnitudes are at most `sizes`.
    fn reach(&self, sizes: &[f64]) -> Result<f64> {
        self.dual(sizes)
    }

    /// Whether each value adds to one coefficient, and a basis never has a subspace.
    fn is_indexed(&self) -> bool {
        true
    }

    /// Whether each coefficient is an atom, so that shards can run the oracle on their own columns.
    fn is_separable(&self) -> bool {
        false
    }

    /// Whether one cell holds all the coefficients, and so many atoms.
    fn is_whole(&self) -> bool {
        false
    }

    /// Drops what is zero from a basis.
    fn compact(&self, basis: &mut Basis) {
        basis.drop_zeros(self.is_whole());
    }

    /// The sum of squares of the signal of a value that has no index.
    fn square(&self, _basis: &Basis, _value: usize) -> f64 {
        1.0
    }

    /// The number of supports, as far as it matters to an information criterion.
    fn supports(&self, coefficients: usize) -> usize {
        coefficients
    }

    /// A basis with fewer cells that may fit as well, where the norm cannot tell the two apart.
    fn sparser(&self, _basis: &Basis) -> Option<Basis> {
        None
    }

    /// The name of each support that the results list, by its cell's key.
    fn names(&self) -> &[String] {
        &[]
    }

    /// A checksum of what the set was built from beside the options, for a checkpoint.
    fn checksum(&self) -> u64 {
        0
    }
}

/// The atoms `Ψθ`, for the atoms θ of a set.
pub struct Set {
    pub atoms: Box<dyn StructuredSet>,
    /// Without one, θ is x.
    pub synthesis: Option<Synthesis>,
    /// The length of θ.
    pub size: usize,
}

impl Set {
    pub(super) fn ball(&self) -> &dyn Ball {
        self.atoms.ball()
    }

    /// A gradient of x as one of θ.
    pub(super) fn analyse<'a>(&self, gradient: &'a [f64]) -> Cow<'a, [f64]> {
        self.synthesis.as_ref().map_or(gradient.into(), |map| map.analyse(gradient).into())
    }

    /// The greatest inner product of an atom with a vector whose magnitudes are at most `sizes`.
    pub(super) fn reach(&self, sizes: &[f64]) -> Result<f64> {
        let Some(synthesis) = &self.synthesis else { return self.atoms.reach(sizes) };
        let length = ball::length(sizes);
        self.atoms
            .reach(&Vec::from_iter((0..self.size).map(|at| synthesis.square(at).sqrt() * length)))
    }

    /// The numbers that were fitted for one atom, which has this many `values`.
    pub(super) fn freedom(&self, values: usize) -> usize {
        match self.ball().sizes() {
            Sizes::Length => values,
            Sizes::SingularValues(rows) => rows + self.size / rows - 1,
            _ => 1,
        }
    }

    /// Whether each value belongs to one column of Φ, so that few columns carry a small basis.
    pub(super) fn is_direct(&self) -> bool {
        self.synthesis.is_none() && self.atoms.is_indexed()
    }

    /// Whether only the positive part of the gradient matters.
    pub(super) fn is_one_sided(&self) -> bool {
        self.is_direct() && self.ball().sizes() == Sizes::PositivePart
    }

    /// Adds the signal of `values`, which are laid out as `basis` is, to `signal`. `slots` stand in
    /// for the basis's indices.
    pub(super) fn add_signal(
        &self,
        basis: &Basis,
        slots: &[u32],
        values: &[f64],
        signal: &mut [f64],
    ) {
        let Some(synthesis) = &self.synthesis else { return basis.spread(slots, values, signal) };
        let mut coefficients = vec![0.0; self.size];
        basis.spread(slots, values, &mut coefficients);
        signal.iter_mut().zip(synthesis.synthesise(&coefficients)).for_each(|(sum, x)| *sum += x);
    }

    /// The adjoint of [`Self::add_signal`].
    pub(super) fn pull(&self, basis: &Basis, slots: &[u32], signal: &[f64]) -> Vec<f64> {
        basis.gather(slots, &self.analyse(signal))
    }
}
