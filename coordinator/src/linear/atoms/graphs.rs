//! Graphs over the features, and the groups that they give.

use std::collections::BTreeSet;

use cogent_common::{Error, Result, require};
use cogent_formats::groups::Group;

/// The most members, over all groups, that a graph or a hierarchy may unfold to.
const MOST_MEMBERS: usize = 20_000_000;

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
pub fn paths(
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
pub fn ancestries(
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
pub fn wavelet_tree(count: usize) -> Vec<Group> {
    (1..count).map(|child| Group::new("", [child / 2, child])).collect()
}

/// The edges of a grid, between the nodes `(shift + row · cols + col) mod (rows · cols)`.
pub fn grid_edges((rows, cols): (usize, usize), shift: usize) -> Vec<(usize, usize)> {
    let nodes = rows * cols;
    let across = (0..nodes).filter(|node| (node + 1) % cols > 0).map(|node| (node, node + 1));
    let down = (cols..nodes).map(|node| (node - cols, node));
    across.chain(down).map(|(a, b)| ((a + shift) % nodes, (b + shift) % nodes)).collect()
}

/// The edges `(i, j)`, with `i < j` and in order, of the spanning tree of greatest weight in the
/// complete graph. Prim's algorithm, in `nodes²` steps.
pub fn heaviest_tree(nodes: usize, weight: impl Fn(usize, usize) -> f64) -> Vec<(usize, usize)> {
    // Each node outside the tree, with its heaviest edge into it.
    let mut outside: Vec<_> = (1..nodes).map(|node| (weight(0, node), 0, node)).collect();
    let mut edges = Vec::new();
    while let Some(best) = (0..outside.len()).max_by(|&a, &b| outside[a].0.total_cmp(&outside[b].0))
    {
        let (_, inside, joined) = outside.swap_remove(best);
        edges.push((inside.min(joined), inside.max(joined)));
        for link in &mut outside {
            let through = weight(joined, link.2);
            if through > link.0 {
                *link = (through, joined, link.2);
            }
        }
    }
    edges.sort_unstable();
    edges
}
