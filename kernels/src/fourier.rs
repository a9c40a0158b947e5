//! Fourier and cosine transforms.
//!
//! The libraries are generic, and compiled wherever they are planned. So that is only here, and by
//! a planner that leaves out their SSE code, which is more than half of it and which no processor
//! with AVX runs.

use std::sync::Arc;

pub use rustdct::TransformType2And3 as Cosine;
use rustdct::algorithm::{Type2And3ConvertToFft, Type2And3SplitRadix, type2and3_butterflies::*};
pub use rustfft::FftDirection;
use rustfft::{Fft, FftPlannerAvx, FftPlannerNeon, FftPlannerScalar};

/// Plans transforms, and keeps what they can share.
pub enum Planner {
    Avx(FftPlannerAvx<f64>),
    Neon(FftPlannerNeon<f64>),
    Scalar(FftPlannerScalar<f64>),
}

impl Default for Planner {
    fn default() -> Self {
        let vectors = FftPlannerAvx::new().map(Self::Avx).or(FftPlannerNeon::new().map(Self::Neon));
        vectors.unwrap_or_else(|()| Self::Scalar(FftPlannerScalar::new()))
    }
}

impl Planner {
    /// The discrete Fourier transform, not normalised.
    pub fn fourier(&mut self, length: usize, direction: FftDirection) -> Arc<dyn Fft<f64>> {
        match self {
            Self::Avx(planner) => planner.plan_fft(length, direction),
            Self::Neon(planner) => planner.plan_fft(length, direction),
            Self::Scalar(planner) => planner.plan_fft(length, direction),
        }
    }

    /// The cosine transforms of types II and III, not normalised.
    pub fn cosine(&mut self, length: usize) -> Arc<dyn Cosine<f64>> {
        match length {
            2 => Arc::new(Type2And3Butterfly2::new()),
            3 => Arc::new(Type2And3Butterfly3::new()),
            4 => Arc::new(Type2And3Butterfly4::new()),
            8 => Arc::new(Type2And3Butterfly8::new()),
            16 => Arc::new(Type2And3Butterfly16::new()),
            32.. if length.is_power_of_two() => {
                let (mut quarter, mut half) = (self.cosine(8), self.cosine(16));
                while half.len() < length {
                    (quarter, half) =
                        (half.clone(), Arc::new(Type2And3SplitRadix::new(half, quarter)));
                }
                half
            }
            _ => Arc::new(Type2And3ConvertToFft::new(self.fourier(length, FftDirection::Forward))),
        }
    }
}

#[cfg(test)]
mod tests {
    use rustfft::num_complex::Complex64;

    use super::*;
    use crate::random::{normal, stream};

    #[test]
    fn cosine_transforms_are_the_sums_that_define_them() {
        for length in (1..20).chain([32, 64, 100, 256]) {
            let mut random = stream(0, length as u64);
            let signal = Vec::from_iter((0..length).map(|_| normal(&mut random)));
            let mut found = signal.clone();
            Planner::default().cosine(length).process_dct2(&mut found);
            for (k, found) in found.into_iter().enumerate() {
                let step = std::f64::consts::PI * k as f64 / length as f64;
                let terms =
                    signal.iter().zip(0..).map(|(x, i)| x * (step * (f64::from(i) + 0.5)).cos());
                assert!((found - terms.sum::<f64>()).abs() < 1e-10, "{k} of {length}");
            }
        }
    }

    /// Each thread keeps a planner, whose history must not show in a model.
    #[test]
    fn a_transform_has_the_same_bits_whatever_was_planned_before() {
        let lengths = Vec::from_iter((2..16).flat_map(|power| [3 << power, 4 << power]));
        let mut used = Planner::default();
        for length in lengths {
            let mut random = stream(1, length as u64);
            let signal = Vec::from_iter((0..length).map(|_| Complex64::from(normal(&mut random))));
            let [fresh, later] = [&mut Planner::default(), &mut used].map(|planner| {
                let mut values = signal.clone();
                planner.fourier(length, FftDirection::Forward).process(&mut values);
                values
            });
            assert!(fresh == later, "{length}");
        }
    }
}
