//! What a system has besides its damped poles, and the problem that this leaves for them.

use cogent_continuous::{Atom, Measure, Patch, Problem, Window, models::Poles};
use serde::{Deserialize, Serialize};

use super::Asked;

/// The parts of a system that are not atoms. A pole at one has no finite gain to scale an atom by,
/// so an integrator is a free column.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Form {
    pub(super) delay: usize,
    /// At most two.
    pub(super) integrators: usize,
    /// Whether the input at which the integrators rest is fitted. Otherwise it is zero.
    pub(super) is_loaded: bool,
}

/// Samples to train on.
#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    /// Less its `level`, in units of its spread.
    pub(super) input: &'a [f64],
    pub(super) level: f64,
    pub(super) output: &'a [f64],
    pub(super) asked: &'a Asked,
}

/// A record under a form.
pub(super) struct Setting<'a> {
    pub(super) poles: Poles,
    /// The offset and D, if they are fitted; the sums of the input; and those of a constant.
    pub(super) free: Vec<Patch>,
    pub(super) data: &'a [f64],
}

/// For each sample, the sum of those before it.
fn summed(values: &[f64]) -> Vec<f64> {
    values.iter().scan(0.0, |sum, value| Some(std::mem::replace(sum, *sum + value))).collect()
}

impl Form {
    /// The order of the system that has these atoms.
    pub(super) fn states(self, atoms: &[Atom]) -> usize {
        self.integrators + atoms.iter().map(Poles::states).sum::<usize>()
    }

    /// The sums of a constant that are columns: the second integrator's start, and the load.
    pub(super) fn ramps(self) -> usize {
        (self.integrators + usize::from(self.is_loaded)).saturating_sub(1)
    }
}

impl<'a> Record<'a> {
    pub(super) fn first(self, count: usize) -> Self {
        Self { input: &self.input[..count], output: &self.output[..count], ..self }
    }

    /// Whether the output has a constant: an offset, or an integrator's start.
    pub(super) fn has_constant(&self, form: Form) -> bool {
        !self.asked.no_offset || form.integrators > 0
    }

    pub(super) fn under(&self, form: Form) -> Setting<'a> {
        let input = &self.input[..self.input.len() - form.delay];
        let ones = vec![1.0; input.len()];
        let level = if form.is_loaded { 0.0 } else { self.level };
        let sums = |first: &[f64], count| {
            std::iter::successors(Some(summed(first)), |last| Some(summed(last))).take(count)
        };
        let plain = [
            self.has_constant(form).then(|| ones.clone()),
            (!self.asked.no_feedthrough).then(|| input.into()),
        ];
        let driven =
            sums(&Vec::from_iter(input.iter().map(|value| value + level)), form.integrators);
        let columns = plain.into_iter().flatten().chain(driven).chain(sums(&ones, form.ramps()));
        let window = Window::whole(1, input.len());
        let free = columns.map(|values| Patch { window, values }).collect();
        Setting { poles: Poles::new(input.into()), free, data: &self.output[form.delay..] }
    }
}

impl Setting<'_> {
    /// A problem like another, on this record.
    pub(super) fn problem<'a>(&'a self, like: Problem<'a>) -> Problem<'a> {
        Problem { model: &self.poles, data: self.data, free: &self.free, ..like }
    }

    /// What a measure leaves of the output.
    pub(super) fn errors(&self, measure: &Measure) -> Vec<f64> {
        self.data.iter().zip(measure.predict(&self.poles, &self.free)).map(|(y, p)| y - p).collect()
    }
}
