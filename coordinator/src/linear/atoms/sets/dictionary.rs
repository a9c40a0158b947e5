//! The columns of a dictionary: the ℓ1 norm of their coefficients.

use cogent_common::require;

use super::Built;
use crate::linear::atoms::Recipe;

pub fn build(recipe: &Recipe) -> Built {
    require!(recipe.has_dictionary, "--atoms dictionary needs --dictionary");
    super::singles::l1(recipe)
}
