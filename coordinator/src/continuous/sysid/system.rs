//! A measure of poles as matrices.

use std::f64::consts::PI;

use cogent_continuous::{Atom, Measure, models::Poles};
use ndarray::{Array1, Array2, ArrayView1, s};

use super::Asked;

/// The system `x ← A x + B u`, `y = C x + D u`, from the state `x0`.
pub struct Realisation {
    pub a: Array2<f64>,
    pub b: Array1<f64>,
    pub c: Array1<f64>,
    pub d: f64,
    pub x0: Array1<f64>,
    /// Each atom's weight, radius, angle, frequency, damping and time constant.
    pub rows: Vec<Vec<f64>>,
}

impl Realisation {
    /// The system of a measure that was fitted to `(input − level) / spread`, and to the
    /// outputs after the `first` few, which were on their way when the record began.
    pub(super) fn new(
        measure: &Measure,
        asked: &Asked,
        (level, spread): (f64, f64),
        first: &[f64],
    ) -> Self {
        let free =
            |is_fitted: bool, value: Option<&f64>| value.filter(|_| is_fitted).map_or(0.0, |x| *x);
        let mut d = free(!asked.no_feedthrough, measure.free.last()) / spread;
        let mut offset = free(!asked.no_offset, measure.free.first()) - d * level;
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
            + usize::from(!asked.no_offset);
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
        if !asked.no_offset {
            a[(order - 1, order - 1)] = 1.0;
            b.push(0.0);
            c.push(1.0);
            x0.push(offset);
        }
        Self { a, b: b.into(), c: c.into(), d, x0: x0.into(), rows }
    }
}
