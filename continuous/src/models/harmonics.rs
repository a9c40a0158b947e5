//! A periodic signal of any form: some harmonics of one frequency.

use std::{f64::consts::TAU, ops::Range};

use cogent_common::continuous::Peak;

use crate::{
    Axis, ForwardModel, Probe, Response, Window,
    kernels::{cos_sin, vectorised},
};

/// `Σ a_k cos 2πkνt + b_k sin 2πkνt` over some multiples k, with times as for [`super::Tones`]. It
/// has no grid: its frequency comes from a search for tones.
pub struct Harmonics<'a> {
    pub times: &'a [f64],
    pub multiples: &'a [u32],
    pub frequency: [Axis; 1],
}

impl ForwardModel for Harmonics<'_> {
    fn frame(&self) -> Window {
        Window::whole(1, self.times.len())
    }

    fn axes(&self) -> &[Axis] {
        &self.frequency
    }

    fn channels(&self) -> usize {
        2 * self.multiples.len()
    }

    fn is_signed(&self) -> bool {
        true
    }

    fn response(&self, theta: &[f64]) -> Response {
        let (mut response, count) =
            (Response::zeros(self.frame(), self.channels(), 1), self.times.len());
        let (values, slopes) = response.values.split_at_mut(self.channels() * count);
        let pairs = values.chunks_exact_mut(2 * count).zip(slopes.chunks_exact_mut(2 * count));
        for ((values, slopes), &multiple) in pairs.zip(self.multiples) {
            let ((a, b), (a_slope, b_slope)) =
                (values.split_at_mut(count), slopes.split_at_mut(count));
            sinusoid(self.times, f64::from(multiple), theta[0], [a, b, a_slope, b_slope]);
        }
        response
    }

    fn lines(&self) -> usize {
        0
    }

    fn sweep(&self, _: Range<usize>, _: &Probe) -> Vec<Peak> {
        Vec::new()
    }
}

/// Fills in the cosine and the sine at a multiple of a frequency, and their derivatives by that frequency.
pub(super) fn sinusoid(times: &[f64], multiple: f64, frequency: f64, into: [&mut [f64]; 4]) {
    let [a, b, a_slope, b_slope] = into;
    vectorised(
        #[inline(always)]
        || {
            let outputs = a.iter_mut().zip(b).zip(a_slope.iter_mut().zip(b_slope));
            for (((a, b), (a_slope, b_slope)), time) in outputs.zip(times) {
                let time = multiple * time;
                (*a, *b) = cos_sin(frequency * time);
                (*a_slope, *b_slope) = (-TAU * time * *b, TAU * time * *a);
            }
        },
    );
}
