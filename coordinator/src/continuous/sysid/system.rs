//! A measure of poles as matrices.

use std::f64::consts::PI;

use cogent_continuous::{Atom, Measure, models::Poles};
use ndarray::{Array1, Array2, ArrayView1, s};

use super::form::{Form, Record};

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
    /// The system of a measure that was fitted to a record whose input has this `spread`. The outputs
    /// within the delay were on their way when the record began.
    pub(super) fn new(measure: &Measure, form: Form, record: Record, spread: f64) -> Self {
        let (level, first, mut free) =
            (record.level * spread, &record.output[..form.delay], measure.free.iter());
        let mut next =
            |is_fitted: bool| if is_fitted { free.next().copied().unwrap_or(0.0) } else { 0.0 };
        let (mut offset, mut d) =
            (next(record.has_constant(form)), next(!record.asked.no_feedthrough) / spread);
        let gains = [1, 2].map(|count| next(form.integrators >= count) / spread);
        let ramps = [1, 2].map(|count| next(form.ramps() >= count));
        offset -= d * level;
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
            + form.integrators
            + first.len()
            + usize::from(!record.asked.no_offset);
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
        // The first integrator holds the offset, and the constant state then holds the load.
        let (mut constant, rest) = (offset, if form.is_loaded { level } else { 0.0 });
        for k in 0..form.integrators {
            let state = b.len();
            a.slice_mut(s![state - k..=state, state]).fill(1.0);
            b.push(gains[k]);
            c.push([1.0, 0.0][k]);
            x0.push([std::mem::take(&mut offset), constant][k]);
            constant = ramps[k] - gains[k] * rest;
            if k + 1 == form.integrators && form.is_loaded {
                a[(state, order - 1)] = 1.0;
            }
            rows.push(vec![(gains[k] * spread).abs(), 1.0, 0.0, 0.0, 1.0, f64::INFINITY]);
        }
        for output in first.iter().rev() {
            let state = b.len();
            a.slice_mut(s![state, ..state]).assign(&ArrayView1::from(&c));
            b.push(std::mem::take(&mut d));
            c.fill(0.0);
            c.push(1.0);
            x0.push(output - offset);
        }
        if !record.asked.no_offset {
            a[(order - 1, order - 1)] = 1.0;
            b.push(0.0);
            c.push(f64::from(form.integrators == 0));
            x0.push(constant);
        }
        Self { a, b: b.into(), c: c.into(), d, x0: x0.into(), rows }
    }
}
