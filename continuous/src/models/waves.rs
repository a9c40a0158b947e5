//! Sawtooth and triangle waves.

use std::{f64::consts::TAU, ops::Range};

use cogent_common::continuous::Peak;
use serde::{Deserialize, Serialize};

use super::Tones;
use crate::{Axis, ForwardModel, Probe, Response, Window, search::peak_at};

/// A periodic shape from −1 to 1.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Wave {
    /// Starts at −1, rises through the period, and drops.
    Sawtooth,
    /// Starts at −1, and is at 1 halfway.
    Triangle,
}

impl Wave {
    /// The value and the slope after this many periods.
    pub fn at(self, turns: f64) -> (f64, f64) {
        let part = turns - turns.floor();
        match self {
            Self::Sawtooth => (2.0 * part - 1.0, 2.0),
            Self::Triangle => (1.0 - 4.0 * (part - 0.5).abs(), 4f64.copysign(0.5 - part)),
        }
    }

    /// Where the first harmonic peaks, in periods.
    fn crest(self) -> f64 {
        if self == Self::Sawtooth { 0.75 } else { 0.5 }
    }
}

/// `wave(νt − φ)`, scaled to unit norm, with θ = (ν, φ) and times as for [`Tones`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Waves {
    wave: Wave,
    is_signed: bool,
    /// The first harmonic holds most of either shape, so its spectrum says where to look.
    fundamental: Tones,
    axes: [Axis; 2],
}

impl Waves {
    pub fn new(wave: Wave, is_signed: bool, times: Vec<f64>, low: f64, high: f64) -> Self {
        let fundamental = Tones::new(times, false, low, high, false);
        let phase = Axis { low: 0.0, high: 1.0, step: 0.06, periodic: true };
        Self { wave, is_signed, axes: [fundamental.axes()[0], phase], fundamental }
    }

    pub(super) fn is_sound(&self) -> bool {
        self.fundamental.is_sound()
            && self.fundamental.axes()[0].is_sound()
            && self.fundamental.frame().rows == 1
    }

    /// The response, and the weight of a wave of amplitude one.
    pub fn scaled(&self, theta: &[f64]) -> (Response, f64) {
        let mut response = Response::zeros(self.frame(), 1, 2);
        let [shape, by_frequency, by_phase] = response.blocks_mut();
        for (k, time) in self.fundamental.times.iter().enumerate() {
            let (value, slope) = self.wave.at(theta[0] * time - theta[1]);
            (shape[k], by_frequency[k], by_phase[k]) = (value, slope * time, -slope);
        }
        let divisor = response.normalise(0.25);
        (response, divisor)
    }
}

impl ForwardModel for Waves {
    fn frame(&self) -> Window {
        self.fundamental.frame()
    }

    fn axes(&self) -> &[Axis] {
        &self.axes
    }

    fn is_signed(&self) -> bool {
        self.is_signed
    }

    fn response(&self, theta: &[f64]) -> Response {
        self.scaled(theta).0
    }

    fn lines(&self) -> usize {
        self.fundamental.lines()
    }

    fn sweep(&self, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
        let mut peaks = Vec::new();
        for (frequency, sum) in lines.flat_map(|line| self.fundamental.local_maxima(line, probe)) {
            let phase = -sum.arg() / TAU - self.wave.crest();
            // Half a period on, a wave of the other sign has the same first harmonic.
            for shift in [0.0, 0.5].into_iter().take(1 + usize::from(self.is_signed)) {
                let theta = vec![frequency, self.axes[1].confine(phase + shift)];
                peaks.push(peak_at(self, theta, probe.gradient));
            }
        }
        peaks
    }

    fn has_fine_grid(&self) -> bool {
        false
    }

    fn has_jumps(&self) -> bool {
        self.wave == Wave::Sawtooth
    }
}
