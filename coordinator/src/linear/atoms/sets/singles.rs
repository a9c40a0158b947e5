//! Each coefficient alone: the ℓ1 norm, with or without negative values.

use cogent_common::Result;

use super::Built;
use crate::linear::atoms::{
    Ball, Basis, Intake, Offer, Recipe, Sizes, StructuredSet, ball::Plain, offer::admit,
};

struct Singles(Plain);

pub fn l1(_: &Recipe) -> Built {
    Ok(Box::new(Singles(Plain(Sizes::Length))))
}

pub fn nonneg(_: &Recipe) -> Built {
    Ok(Box::new(Singles(Plain(Sizes::PositivePart))))
}

impl StructuredSet for Singles {
    fn ball(&self) -> &dyn Ball {
        &self.0
    }

    fn offer(&self, basis: &mut Basis, gradient: &[f64], intake: &Intake) -> Result<Offer> {
        let signed = self.0.sizes() == Sizes::PositivePart;
        let scores = gradient.iter().map(|&x| if signed { x } else { x.abs() });
        Ok(admit(basis, scores, intake, |key| (key.into(), 1.0, vec![key])))
    }

    fn is_separable(&self) -> bool {
        true
    }
}
