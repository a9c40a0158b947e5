//! The oracle for spanning trees.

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
