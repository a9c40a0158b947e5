//! Groups that a graph over the features gives: its paths, or each node with its ancestors.

use cogent_common::require;
use cogent_formats::groups::Group;

use super::{Built, groups, sorted::Sorted};
use crate::linear::atoms::{Ball, Recipe, Sizes, ball::Plain, graphs};

fn on_paths(recipe: &Recipe, ball: impl Ball + 'static) -> Built {
    let (edges, length) = (recipe.given_groups()?, recipe.path_length.unwrap_or(1));
    require!(length > 0, "--path-length must be at least 1");
    let paths = graphs::paths(edges, recipe.count, length, |at| recipe.name_of(at))?;
    groups::covering(recipe, &paths, ball)
}

pub fn paths(recipe: &Recipe) -> Built {
    on_paths(recipe, Plain(Sizes::Length))
}

pub fn linf(recipe: &Recipe) -> Built {
    on_paths(recipe, Sorted::largest())
}

pub fn hierarchy(recipe: &Recipe) -> Built {
    let lines = graphs::ancestries(recipe.given_groups()?, recipe.count, |at| recipe.name_of(at))?;
    groups::of(recipe, &lines, Plain(Sizes::Length))
}

/// The adjacency matrices of a grid, one for each cyclic shift of its nodes.
pub fn shifted_grids(recipe: &Recipe, grid: (usize, usize)) -> Built {
    let nodes = grid.0 * grid.1;
    let both = |(i, j): (usize, usize)| [i * nodes + j, j * nodes + i];
    let shifted =
        |shift| Group::new("", graphs::grid_edges(grid, shift).into_iter().flat_map(both));
    groups::of(recipe, &Vec::from_iter((0..nodes).map(shifted)), Plain(Sizes::Length))
}
