//! Groups of coefficients, which may overlap, with any ball on each.

use std::collections::BTreeSet;

use cogent_common::{
    Result, require,
    wire::{checksum, encode},
};
use cogent_formats::groups::Group;

use super::{Built, sorted::Sorted};
use crate::linear::atoms::{
    Ball, Basis, Cell, Intake, Offer, Recipe, Sizes, Spectrum, StructuredSet, ball::Plain,
    offer::admit,
};

struct Groups {
    /// Each group's distinct coefficients, and its weight.
    lists: Vec<(Vec<u32>, f64)>,
    names: Vec<String>,
    ball: Box<dyn Ball>,
}

pub fn group(recipe: &Recipe) -> Built {
    with_ball(recipe, Plain(Sizes::Length))
}

pub fn linf(recipe: &Recipe) -> Built {
    with_ball(recipe, Sorted::largest())
}

/// The groups that are given or, for several tasks, one for each feature.
pub(super) fn with_ball(recipe: &Recipe, ball: impl Ball + 'static) -> Built {
    match recipe.groups.is_none() && recipe.tasks > 1 {
        true => covering(recipe, &features(recipe), ball),
        false => covering(recipe, recipe.given_groups()?, ball),
    }
}

/// A group for each feature.
pub(super) fn features(recipe: &Recipe) -> Vec<Group> {
    (0..recipe.count).map(|at| Group::new(recipe.name_of(at), [at])).collect()
}

/// These groups, with a warning if they leave a feature out.
pub(super) fn covering(recipe: &Recipe, groups: &[Group], ball: impl Ball + 'static) -> Built {
    let set = of(recipe, groups, ball)?;
    let members = groups.iter().flat_map(|group| group.members.iter().copied());
    let covered: BTreeSet<usize> =
        members.chain(recipe.unpenalized.iter().map(|&at| at as usize)).collect();
    let (count, left) = (recipe.count, recipe.count - covered.len());
    if left > 0 {
        tracing::warn!("{left} of the {count} features are in no group, and stay at zero");
    }
    Ok(set)
}

/// These groups of features, each taken in all the tasks.
pub(super) fn of(recipe: &Recipe, groups: &[Group], ball: impl Ball + 'static) -> Built {
    require!(!groups.is_empty(), "there is no group");
    let Recipe { count, tasks, .. } = *recipe;
    let mut lists = Vec::new();
    for Group { name, members, weight, .. } in groups {
        let members: BTreeSet<usize> = members.iter().copied().collect();
        require!(
            members.last().is_some_and(|&last| last < count),
            "the group {name:?} must have members, each from 0 to {}",
            count - 1
        );
        require!(
            weight.is_finite() && *weight > 0.0,
            "the group {name:?} must have a weight above 0"
        );
        let factor = recipe.group_weight.map_or(1.0, |of_size| of_size(members.len() as f64));
        let indices =
            (0..tasks).flat_map(|task| members.iter().map(move |at| (task * count + at) as u32));
        lists.push((indices.collect(), weight * factor));
    }
    let names = groups.iter().map(|group| group.name.clone()).collect();
    Ok(Box::new(Groups { lists, names, ball: Box::new(ball) }))
}

/// The dual norm of the gradient on one support.
pub(super) fn score(
    ball: &dyn Ball,
    gradient: &[f64],
    indices: &[u32],
    weight: f64,
) -> Result<f64> {
    let values: Vec<f64> = indices.iter().map(|&at| gradient[at as usize]).collect();
    let cells = [Cell { key: 0, weight, span: 0..values.len() }];
    Ok(Spectrum::new(ball, &cells, &values)?.dual())
}

impl StructuredSet for Groups {
    fn ball(&self) -> &dyn Ball {
        &*self.ball
    }

    fn offer(&self, basis: &mut Basis, gradient: &[f64], intake: &Intake) -> Result<Offer> {
        let scores =
            self.lists.iter().map(|(list, weight)| score(self.ball(), gradient, list, *weight));
        let scores = scores.collect::<Result<Vec<_>>>()?;
        Ok(admit(basis, scores.into_iter(), intake, |key| {
            let (indices, weight) = &self.lists[key as usize];
            (key.into(), *weight, indices.clone())
        }))
    }

    fn supports(&self, coefficients: usize) -> usize {
        if self.ball.sizes() == Sizes::Length { self.lists.len() } else { coefficients }
    }

    fn names(&self) -> &[String] {
        &self.names
    }

    fn checksum(&self) -> u64 {
        checksum(&encode(&self.lists))
    }
}
