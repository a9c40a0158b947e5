//! From options and lists of groups to atomic sets.

use std::{collections::BTreeSet, sync::Arc};

use cogent_common::{Error, Result, linear::Synthesis, require};
use cogent_coordinator::linear::{AtomicSet, Ball, Family};
use cogent_formats::groups::Group;

use super::{
    data::LinearData,
    options::{Atoms, Basis, GroupWeights, Shape, SolveOptions},
};

/// The most members, over all groups, that a graph or a hierarchy may unfold to.
const MOST_MEMBERS: usize = 20_000_000;

impl Basis {
    /// The basis of a signal with `size` values, which is an image if it has a shape.
    pub(super) fn synthesis(self, size: usize, shape: Option<Shape>) -> Synthesis {
        let Shape(rows, cols) = shape.unwrap_or(Shape(1, size));
        match self {
            Self::Dct => Synthesis::cosine([rows, cols]),
            Self::Haar => Synthesis::haar([rows, cols]),
        }
    }
}

/// The family of these groups of `count` features, each taken in all of `tasks`.
pub(super) fn family(
    groups: &[Group],
    count: usize,
    tasks: usize,
    rule: Option<GroupWeights>,
) -> Result<Family> {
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
        let factor = match rule.unwrap_or(GroupWeights::One) {
            GroupWeights::One => 1.0,
            GroupWeights::SqrtSize => (members.len() as f64).sqrt(),
            GroupWeights::Size => members.len() as f64,
        };
        let indices =
            (0..tasks).flat_map(|task| members.iter().map(move |at| (task * count + at) as u32));
        lists.push((indices.collect(), weight * factor));
    }
    Ok(Family::Groups(lists))
}

pub(super) fn warn_of_uncovered(groups: &[Group], count: usize) {
    let covered: BTreeSet<&usize> = groups.iter().flat_map(|group| &group.members).collect();
    if covered.len() < count {
        tracing::warn!(
            "{} of the {count} features are in no group, and stay at zero",
            count - covered.len()
        );
    }
}

/// For each node, the other ends of the edges that name it second or, with `both`, at all.
fn neighbours(edges: &[Group], count: usize, both: bool) -> Result<Vec<Vec<(usize, f64)>>> {
    let mut neighbours = vec![Vec::new(); count];
    for edge in edges {
        let &[from, to] = &edge.members[..] else {
            return Err(Error::Usage(format!("the edge {:?} must have two ends", edge.name)));
        };
        require!(
            from.max(to) < count,
            "the ends of the edge {:?} must be from 0 to {}",
            edge.name,
            count - 1
        );
        neighbours[to].push((from, edge.weight));
        if both {
            neighbours[from].push((to, edge.weight));
        }
    }
    for list in &mut neighbours {
        list.sort_by_key(|(node, _)| *node);
        list.dedup_by_key(|(node, _)| *node);
    }
    Ok(neighbours)
}

/// The simple paths of up to `length` edges, each weighted by the mean of its edges' weights.
pub(super) fn paths(
    edges: &[Group],
    count: usize,
    length: usize,
    name: impl Fn(usize) -> String,
) -> Result<Vec<Group>> {
    let neighbours = neighbours(edges, count, true)?;
    let (mut groups, mut members) = (Vec::new(), 0);
    let mut open: Vec<(Vec<usize>, f64)> = (0..count).rev().map(|node| (vec![node], 0.0)).collect();
    while let Some((path, total)) = open.pop() {
        let (last, steps) = (path[path.len() - 1], path.len() - 1);
        members += path.len();
        require!(
            members <= 2 * MOST_MEMBERS + count,
            "the graph's paths have more than {MOST_MEMBERS} members in all: lower --path-length"
        );
        for &(next, weight) in neighbours[last].iter().rev().filter(|_| steps < length) {
            if !path.contains(&next) {
                open.push(([&path[..], &[next]].concat(), total + weight));
            }
        }
        // Each path is met from both ends.
        if path[0] < last {
            let mut group =
                Group::new(Vec::from_iter(path.iter().map(|&node| name(node))).join(" - "), path);
            group.weight = total / steps as f64;
            groups.push(group);
        }
    }
    require!(!groups.is_empty(), "the graph has no edge between two different features");
    Ok(groups)
}

/// For each feature, the group of it and its ancestors.
pub(super) fn ancestries(
    edges: &[Group],
    count: usize,
    name: impl Fn(usize) -> String,
) -> Result<Vec<Group>> {
    let parents = neighbours(edges, count, false)?;
    let (mut groups, mut members) = (Vec::new(), 0);
    for node in 0..count {
        let (mut found, mut open) = (BTreeSet::from([node]), vec![node]);
        while let Some(child) = open.pop() {
            for &(parent, _) in &parents[child] {
                require!(parent != node, "the hierarchy has a cycle through {:?}", name(node));
                open.extend(found.insert(parent).then_some(parent));
            }
        }
        members += found.len();
        require!(
            members <= MOST_MEMBERS + count,
            "the hierarchy's ancestries have more than {MOST_MEMBERS} members in all"
        );
        groups.push(Group::new(name(node), found));
    }
    Ok(groups)
}

/// Parent and child among the Haar coefficients of a signal whose length is a power of two.
pub(super) fn wavelet_tree(count: usize) -> Vec<Group> {
    (1..count).map(|child| Group::new("", [child / 2, child])).collect()
}

/// The edges of a grid, between the nodes `(shift + row · cols + col) mod (rows · cols)`.
pub(super) fn grid_edges(Shape(rows, cols): Shape, shift: usize) -> Vec<(usize, usize)> {
    let nodes = rows * cols;
    let across = (0..nodes).filter(|node| (node + 1) % cols > 0).map(|node| (node, node + 1));
    let down = (cols..nodes).map(|node| (node - cols, node));
    across.chain(down).map(|(a, b)| ((a + shift) % nodes, (b + shift) % nodes)).collect()
}

/// The weights of the sorted norm that is OSCAR's.
pub(super) fn oscar_weights(size: usize, c: Option<f64>) -> Arc<[f64]> {
    (0..size).rev().map(|below| 1.0 + c.unwrap_or(1.0 / size as f64) * below as f64).collect()
}

impl SolveOptions {
    /// The atomic set that is named, or that the other options imply.
    fn kind(&self, data: &LinearData) -> Result<Atoms> {
        use Atoms::*;
        let implied = [
            (
                data.groups.is_some(),
                "groups",
                &[Group, GroupLinf, SparseGroup, Graph, GraphLinf, Hierarchy][..],
            ),
            (data.owl_weights.is_some(), "owl-weights", &[Owl]),
            (self.oscar_c.is_some(), "oscar-c", &[Oscar]),
            (self.l1_share.is_some(), "l1-share", &[SparseGroup]),
            (self.path_length.is_some(), "path-length", &[Graph, GraphLinf]),
            (
                self.group_weights.is_some(),
                "group-weights",
                &[Group, GroupLinf, SparseGroup, Graph, GraphLinf, Hierarchy],
            ),
        ];
        let mut given = implied.iter().filter(|(given, ..)| *given);
        let kind = self.atoms.or(given.clone().next().map(|(.., kinds)| kinds[0]));
        let kind = kind.unwrap_or(if data.dictionary.is_some() { Dictionary } else { L1 });
        match given.find(|(.., kinds)| !kinds.contains(&kind)) {
            Some((_, flag, kinds)) => {
                let names: Vec<String> = kinds.iter().map(|kind| kind.name()).collect();
                Err(Error::Usage(format!("--{flag} needs --atoms {}", names.join(" or "))))
            }
            None => Ok(kind),
        }
    }

    fn synthesis(&self, data: &LinearData, kind: Atoms) -> Result<(Option<Synthesis>, usize)> {
        let cols = data.operator.shape().1;
        if let Some(Shape(rows, width)) = self.shape {
            let fits = rows.checked_mul(width) == Some(cols);
            require!(fits, "--shape {rows}x{width} does not fit the operator's {cols} columns");
            require!(data.targets.ncols() == 1, "--shape needs y to be a vector");
        }
        let mapped = usize::from(self.basis.is_some()) + usize::from(data.dictionary.is_some());
        require!(
            mapped + usize::from(self.standardize) <= 1,
            "give only one of --basis, --dictionary and --standardize"
        );
        let Some(atoms) = &data.dictionary else {
            require!(kind != Atoms::Dictionary, "--atoms dictionary needs --dictionary");
            return Ok((self.basis.map(|basis| basis.synthesis(cols, self.shape)), cols));
        };
        let (rows, count) = atoms.dim();
        require!(
            rows == cols && count > 0,
            "the dictionary is {rows} × {count}, and needs a row for each of the operator's {cols} columns"
        );
        require!(
            atoms.iter().all(|x| x.is_finite()),
            "the dictionary has a missing or infinite value"
        );
        require!(
            data.start.is_none() && kind != Atoms::Nuclear,
            "--dictionary goes with neither --start nor --atoms nuclear"
        );
        Ok((Some(Synthesis::dictionary(Arc::new(atoms.as_standard_layout().into_owned()))), count))
    }

    /// The groups of a set that has some.
    fn supports(
        &self,
        data: &LinearData,
        kind: Atoms,
        count: usize,
        own: bool,
    ) -> Result<Vec<Group>> {
        let names = data.names.as_ref().filter(|_| own);
        let name = |at: usize| names.map_or_else(|| at.to_string(), |names| names[at].clone());
        let wavelets =
            self.basis == Some(Basis::Haar) && self.shape.is_none() && count.is_power_of_two();
        let tree = (wavelets && data.groups.is_none()).then(|| wavelet_tree(count));
        let groups = match (kind, data.groups.as_ref().or(tree.as_ref())) {
            (Atoms::Graph | Atoms::GraphLinf, Some(edges)) => {
                require!(self.path_length != Some(0), "--path-length must be at least 1");
                paths(edges, count, self.path_length.unwrap_or(1), name)?
            }
            (Atoms::Hierarchy, Some(edges)) => ancestries(edges, count, name)?,
            (Atoms::Group | Atoms::GroupLinf | Atoms::SparseGroup, Some(groups)) => groups.clone(),
            _ => {
                let by_rows = data.targets.ncols() > 1
                    && !matches!(kind, Atoms::Graph | Atoms::GraphLinf | Atoms::Hierarchy);
                require!(
                    by_rows || kind == Atoms::MultiTask,
                    "--atoms {} needs --groups",
                    kind.name()
                );
                (0..count).map(|at| Group::new(name(at), [at])).collect()
            }
        };
        require!(!groups.is_empty(), "there is no group");
        Ok(groups)
    }

    /// The atomic set, with its kind and its groups.
    pub(super) fn atomic_set(&self, data: &LinearData) -> Result<(AtomicSet, Atoms, Vec<Group>)> {
        let (kind, tasks) = (self.kind(data)?, data.targets.ncols());
        let (synthesis, count) = self.synthesis(data, kind)?;
        let (size, mut groups) = (count * tasks, Vec::new());
        let ball = match kind {
            Atoms::Nonneg => Ball::Positive,
            Atoms::GroupLinf | Atoms::GraphLinf => Ball::Sorted([1.0].into()),
            Atoms::SparseGroup => {
                let share = self.l1_share.unwrap_or(0.5);
                require!(
                    (0.0..=1.0).contains(&share),
                    "--l1-share must be from 0 to 1, and is {share}"
                );
                Ball::Mixed(share)
            }
            Atoms::Oscar => {
                require!(
                    self.oscar_c.is_none_or(|c| (0.0..=1e100).contains(&c)),
                    "--oscar-c must be from 0 to 1e100"
                );
                Ball::Sorted(oscar_weights(size, self.oscar_c))
            }
            Atoms::Owl => {
                let weights = data.owl_weights.as_deref().unwrap_or_default();
                require!(
                    weights.len() == size,
                    "--atoms owl needs --owl-weights with {size} weights, and has {}",
                    weights.len()
                );
                let ordered = weights.is_sorted_by(|a, b| a >= b) && weights[size - 1] >= 0.0;
                require!(
                    ordered && weights[0] > 0.0 && weights[0].is_finite(),
                    "--owl-weights must start above 0, never rise, and not go below 0"
                );
                Ball::Sorted(weights.into())
            }
            Atoms::Nuclear => {
                require!(
                    tasks > 1 || self.shape.is_some(),
                    "--atoms nuclear needs --shape, or a matrix y"
                );
                Ball::Nuclear(self.shape.map_or(tasks, |shape| shape.0))
            }
            _ => Ball::Round,
        };
        let family = match kind {
            Atoms::L1 | Atoms::Nonneg | Atoms::Dictionary => Family::Singles,
            Atoms::Oscar | Atoms::Owl | Atoms::Nuclear => Family::Whole,
            _ => {
                groups = self.supports(data, kind, count, synthesis.is_none())?;
                let family = family(&groups, count, tasks, self.group_weights)?;
                warn_of_uncovered(&groups, count);
                family
            }
        };
        Ok((AtomicSet { family, ball, synthesis, size }, kind, groups))
    }
}

impl Atoms {
    /// The word for it on the command line.
    pub(super) fn name(self) -> String {
        clap::ValueEnum::to_possible_value(&self)
            .map(|value| value.get_name().into())
            .unwrap_or_default()
    }
}
