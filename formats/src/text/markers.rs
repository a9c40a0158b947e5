//! The values that the user says are holes.

use super::Notation;

/// What `--missing` gives.
#[derive(Debug, Default)]
pub struct Markers {
    texts: Vec<String>,
    pub(crate) numbers: Vec<f32>,
}

impl Markers {
    pub fn new(texts: &[String]) -> Self {
        let numbers = texts.iter().filter_map(|text| Notation::Unknown.number(text.as_bytes()));
        Self { texts: texts.into(), numbers: numbers.map(|number| number as f32).collect() }
    }

    pub(crate) fn has_text(&self, field: &[u8]) -> bool {
        self.texts.iter().any(|marker| marker.as_bytes() == field)
    }

    /// Whether a field, which may hold this `number`, is marked.
    pub(crate) fn marks(&self, field: &[u8], number: Option<f64>) -> bool {
        self.has_text(field) || number.is_some_and(|x| self.numbers.contains(&(x as f32)))
    }

    /// `number` in single precision, or `None` for a hole.
    #[inline]
    pub(crate) fn value(&self, number: f64) -> Result<Option<f32>, String> {
        match number as f32 {
            value if value.is_nan() || self.numbers.contains(&value) => Ok(None),
            value if value.is_finite() => Ok(Some(value)),
            _ => Err(format!("expected a finite number within ±3.4e38, found {number:e}")),
        }
    }
}
