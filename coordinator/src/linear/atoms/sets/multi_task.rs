//! Each feature's coefficients in all the tasks, as one group.

use super::{Built, groups};
use crate::linear::atoms::{Recipe, Sizes, ball::Plain};

pub fn build(recipe: &Recipe) -> Built {
    groups::of(recipe, &groups::features(recipe), Plain(Sizes::Length))
}
