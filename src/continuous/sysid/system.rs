//! A measure of poles as matrices.

use std::f64::consts::PI;

use cogent_common::{
    Result,
    continuous::{Atom, Measure, models::Poles},
};
use cogent_formats::output::Staging;
use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::SysidOptions;
use crate::Sources;

/// The system `x ← A x + B u`, `y = C x + D u`, in the record's own units.
///
/// Each atom is a block of two states, or one if its pole is real. A delay is a chain of states
/// that the output passes along. A fitted offset is a last state that stays as it starts, so these
/// five alone reproduce the model's output.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct StateSpace {
    /// A, which is block diagonal but for a delay.
    pub a: Array2<f64>,
    /// B.
    pub b: Array1<f64>,
    /// C.
    pub c: Array1<f64>,
    /// D.
    pub d: f64,
    /// The state at the record's first sample.
    pub x0: Array1<f64>,
    /// The atoms, with the columns `weight`, `radius`, `angle`, `frequency`, `damping` and
    /// `time_constant`, and the simulated output over the whole record.
    pub atoms: Sources,
}

impl StateSpace {
    /// The output for an input that begins at the record's first sample.
    pub fn simulate(&self, input: ArrayView1<f64>) -> Array1<f64> {
        let mut state = self.x0.clone();
        let step = |&input: &f64| {
            let output = self.c.dot(&state) + self.d * input;
            state = self.a.dot(&state);
            state.scaled_add(input, &self.b);
            output
        };
        input.iter().map(step).collect()
    }

    /// The system of a measure that was fitted to `(input − level) / spread`, and to the
    /// outputs after the `first` few, which were on their way when the record began.
    pub(super) fn new(
        measure: &Measure,
        options: &SysidOptions,
        (level, spread): (f64, f64),
        first: &[f64],
    ) -> Self {
        let free =
            |is_fitted: bool, value: Option<&f64>| value.filter(|_| is_fitted).map_or(0.0, |x| *x);
        let mut d = free(!options.no_feedthrough, measure.free.last()) / spread;
        let mut offset = free(!options.no_offset, measure.free.first()) - d * level;
        let mut atoms: Vec<&Atom> = measure.atoms.iter().collect();
        atoms.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let (mut blocks, mut rows) = (Vec::new(), Vec::new());
        for atom in atoms {
            let (radius, angle) = (atom.theta[0], atom.theta[1]);
            let [pole, gain, start] = Poles::realise(atom);
            // The state that the input's mean holds up.
            let held = gain * level / spread / (1.0 - pole);
            offset -= held.re;
            blocks.push((Poles::states(atom), [pole, gain / spread, start + held]));
            let damping = if radius > 0.0 { -radius.ln() / radius.ln().hypot(angle) } else { 1.0 };
            rows.push(vec![
                atom.weight,
                radius,
                angle,
                0.5 * angle / PI,
                damping,
                -radius.ln().recip(),
            ]);
        }
        let order = blocks.iter().map(|block| block.0).sum::<usize>()
            + first.len()
            + usize::from(!options.no_offset);
        let (mut a, [mut b, mut c, mut x0]) =
            (Array2::zeros((order, order)), [(); 3].map(|()| Vec::new()));
        for (states, [pole, gain, start]) in blocks {
            let (at, turn) = (
                b.len()..b.len() + states,
                ndarray::array![[pole.re, -pole.im], [pole.im, pole.re]],
            );
            a.slice_mut(s![at.clone(), at]).assign(&turn.slice(s![..states, ..states]));
            b.extend(&[gain.re, gain.im][..states]);
            c.extend(&[1.0, 0.0][..states]);
            x0.extend(&[start.re, start.im][..states]);
        }
        for output in first.iter().rev() {
            let state = b.len();
            a.slice_mut(s![state, ..state]).assign(&ArrayView1::from(&c));
            b.push(std::mem::take(&mut d));
            c.fill(0.0);
            c.push(1.0);
            x0.push(output - offset);
        }
        if !options.no_offset {
            a[(order - 1, order - 1)] = 1.0;
            b.push(0.0);
            c.push(1.0);
            x0.push(offset);
        }
        let names = ["weight", "radius", "angle", "frequency", "damping", "time_constant"];
        let atoms = Sources::new(&names, rows, Array2::zeros((0, 1)));
        Self { a, b: b.into(), c: c.into(), d, x0: x0.into(), atoms }
    }

    pub(super) fn write(&self, staging: &Staging) -> Result<()> {
        self.atoms.write(staging)?;
        staging.array("A.npy", &self.a)?;
        staging.array("B.npy", &self.b.view().insert_axis(Axis(1)))?;
        staging.array("C.npy", &self.c.view().insert_axis(Axis(0)))?;
        staging.array("D.npy", &Array2::from_elem((1, 1), self.d))?;
        staging.array("x0.npy", &self.x0)
    }
}
