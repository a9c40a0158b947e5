//! Standard errors, from the curvature of the loss at its minimum.

use super::{Atom, Fit, system::basis};
use crate::kernels::{add_scaled, norm};

/// The share of an atom's weight, or of an axis's step, that derivatives are taken over.
const NUDGE: f64 = 1e-4;

impl Fit<'_> {
    /// The derivatives of `describe` by one of an atom's variables. They are taken on the side where
    /// they are smaller, since a phase may wrap around on the other.
    fn slopes(
        &self,
        atom: &Atom,
        variable: usize,
        describe: &dyn Fn(&Atom) -> Vec<f64>,
    ) -> Vec<f64> {
        let (model, here) = (self.problem.model, describe(atom));
        let [ahead, behind] = [NUDGE, -NUDGE].map(|nudge| {
            let (mut theta, mut coefficients) = (atom.theta.clone(), atom.coefficients());
            let step = match variable.checked_sub(model.channels()) {
                Some(axis) => {
                    theta[axis] += nudge * model.axes()[axis].step;
                    theta[axis] - atom.theta[axis]
                }
                None => {
                    let direction = basis(&atom.direction, variable);
                    add_scaled(&mut coefficients, nudge * atom.weight, &direction);
                    nudge * atom.weight
                }
            };
            let there = describe(&Atom::with_coefficients(theta, coefficients));
            Vec::from_iter(there.iter().zip(&here).map(|(there, here)| (there - here) / step))
        });
        let smaller = |(a, b): (f64, f64)| if a.abs() <= b.abs() || b.is_nan() { a } else { b };
        ahead.into_iter().zip(behind).map(smaller).collect()
    }

    /// For each atom, the standard deviation of each quantity that `describe` gives of it, if the
    /// loss is a negative log-likelihood. It is NaN where the data do not determine the atom. Atoms
    /// that descend in groups are taken to be independent of those outside their own.
    pub fn deviations(&self, describe: &dyn Fn(&Atom) -> Vec<f64>) -> Vec<Vec<f64>> {
        let (model, atoms) = (self.problem.model, &self.measure.atoms);
        let stride = model.channels() + model.axes().len();
        let columns = |group, count: usize| self.system(&group, true)?.whitened(0..count * stride);
        let joint = self.is_joint().then(|| columns(self.everything(), atoms.len()));
        let neighbours = if joint.is_some() { Vec::new() } else { self.neighbours() };
        let of_atom = |(k, atom): (usize, &Atom)| {
            let own = match &joint {
                Some(all) => all.as_ref().map(|all| all[k * stride..][..stride].to_vec()),
                None => columns(self.group_around(k, &neighbours), 1),
            };
            let slopes: Vec<_> = (0..stride).map(|at| self.slopes(atom, at, describe)).collect();
            let deviation = |quantity: usize| {
                let Some(own) = &own else { return f64::NAN };
                let mut sum = vec![0.0; own[0].len()];
                own.iter()
                    .zip(&slopes)
                    .for_each(|(own, by)| add_scaled(&mut sum, by[quantity], own));
                norm(&sum)
            };
            (0..slopes[0].len()).map(deviation).collect()
        };
        atoms.iter().enumerate().map(of_atom).collect()
    }
}
