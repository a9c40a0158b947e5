//! A column's units in a model, and the values that it can hold.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// A logarithm's origin lies this many deviations short of the column's extreme. On the real tables
/// of `bench/impute.py`, a nearer one did more harm where it did not help.
const MARGIN: f64 = 0.3;
/// A column is skewed if a logarithm raises its likelihood by this much for each value.
const SKEWED: f64 = 0.1;
/// Whole numbers within this span are a scale, such as a survey's answers.
const WIDEST_SCALE: f64 = 20.0;

/// `ln(sign · x − origin)`, which never falls below that of `floor`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Bend {
    sign: f64,
    origin: f64,
    floor: f64,
}

impl Bend {
    fn of(self, value: f64) -> f64 {
        (self.sign * value - self.origin).clamp(self.floor, f64::MAX).ln()
    }
}

/// How a column is standardised, perhaps after a logarithm.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Axis {
    pub(super) column: usize,
    bend: Option<Bend>,
    centre: f64,
    deviation: f64,
}

impl Axis {
    pub(super) fn new(column: usize, centre: f64, deviation: f64) -> Self {
        Self { column, bend: None, centre, deviation }
    }

    fn standard(&self, value: f64) -> f64 {
        (self.bend.map_or(value, |bend| bend.of(value)) - self.centre) / self.deviation
    }

    pub(super) fn value(&self, standard: f64) -> f64 {
        let bent = self.centre + self.deviation * standard;
        self.bend.map_or(bent, |bend| bend.sign * (bent.exp() + bend.origin))
    }
}

/// Some rows on these axes. Holes stay NaN.
pub(super) fn standardised(axes: &[Axis], rows: ArrayView2<f64>) -> Array2<f32> {
    let mut values = vec![0.0; rows.nrows() * axes.len()];
    values.par_chunks_mut(axes.len().max(1)).enumerate().with_min_len(1024).for_each(
        |(row, to)| {
            let standard = |axis: &Axis| axis.standard(rows[(row, axis.column)]).clamp(-1e30, 1e30);
            to.iter_mut().zip(axes).for_each(|(to, axis)| *to = standard(axis) as f32);
        },
    );
    Array2::from_shape_vec((rows.nrows(), axes.len()), values).expect("the lengths agree")
}

/// What is observed of one column.
pub struct Observed {
    pub count: usize,
    /// NaN if there are no values.
    pub mean: f64,
    /// Zero if the values are one and the same.
    pub deviation: f64,
    /// The least and the greatest value, and how often each occurs.
    pub ends: [(f64, usize); 2],
    pub is_whole: bool,
    /// Its axis under a logarithm, if it is skewed.
    pub(super) bent: Option<Axis>,
}

impl Observed {
    pub(super) fn of(column: usize, cells: ArrayView1<f64>) -> Self {
        let values = Array1::from_iter(cells.iter().copied().filter(|x| !x.is_nan()));
        let ends =
            [values.fold(f64::MAX, |a, &b| a.min(b)), values.fold(f64::MIN, |a, &b| a.max(b))];
        let (mean, deviation) = match values.mean() {
            Some(mean) if ends[0] < ends[1] => (mean, spread(&values, mean)),
            mean => (mean.map_or(f64::NAN, |_| ends[0]), 0.0),
        };
        // Only the longer tail is worth a try, and a column of two values has none.
        let (sign, end) =
            if ends[1] - mean > mean - ends[0] { (1.0, ends[0]) } else { (-1.0, ends[1]) };
        let margin = MARGIN * deviation;
        let bend = Bend { sign, origin: sign * end - margin, floor: 0.5 * margin };
        let ends = ends.map(|end| (end, values.iter().filter(|&&x| x == end).count()));
        let bent = (deviation > 0.0 && ends[0].1 + ends[1].1 < values.len()).then(|| {
            let logarithms = values.mapv(|x| bend.of(x));
            let centre = logarithms.sum() / values.len() as f64;
            Axis { column, bend: Some(bend), centre, deviation: spread(&logarithms, centre) }
        });
        Self {
            count: values.len(),
            mean,
            deviation,
            ends,
            is_whole: values.iter().all(|&x| x as i64 as f64 == x),
            bent: bent.filter(|bent| (deviation / bent.deviation).ln() - bent.centre > SKEWED),
        }
    }

    /// The range of its values.
    pub(super) fn range(&self) -> (f64, f64) {
        (self.ends[0].0, self.ends[1].0)
    }

    /// The range that no true value is likely to leave: that of a scale, a share or a sign.
    pub(super) fn natural_range(&self) -> (f64, f64) {
        match self.range() {
            (least, most) if self.is_whole && most - least <= WIDEST_SCALE => (least, most),
            (0.0.., 0.9..=1.0) => (0.0, 1.0),
            (0.0.., _) => (0.0, f64::MAX),
            (_, ..=0.0) => (f64::MIN, 0.0),
            _ => (f64::MIN, f64::MAX),
        }
    }
}

/// The deviation from `mean`, at any magnitude.
fn spread(values: &Array1<f64>, mean: f64) -> f64 {
    let reach = values.fold(f64::MIN_POSITIVE, |most, x| (x - mean).abs().max(most));
    reach
        * (values.fold(0.0, |sum, x| sum + ((x - mean) / reach).powi(2)) / values.len() as f64)
            .sqrt()
}
