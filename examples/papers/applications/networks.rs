//! Faults in a network, from probes that walk through it at random.

use anyhow::Result;
use cogent_solver::{Atoms, Group, LinearData, Operator, SolveOptions};
use ndarray::{Array1, Array2};

use crate::kit::{
    Report, Setup,
    simulate::{Random, estimate},
};

const SIDE: usize = 12;
const NOISE: f64 = 0.01;

/// The links of a square grid of nodes.
fn links() -> Vec<[usize; 2]> {
    let line = |a: usize| {
        (1..SIDE).flat_map(move |b| {
            [[a * SIDE + b - 1, a * SIDE + b], [(b - 1) * SIDE + a, b * SIDE + a]]
        })
    };
    (0..SIDE).flat_map(line).collect()
}

/// For each of some walks of 40 steps: the nodes that it visits, and how often it takes each link.
fn walks(links: &[[usize; 2]], count: usize, random: &mut Random) -> [Array2<f64>; 2] {
    let [mut visits, mut uses] =
        [SIDE * SIDE, links.len()].map(|size| Array2::zeros((count, size)));
    for walk in 0..count {
        let mut node = random.below(SIDE * SIDE);
        for _ in 0..40 {
            let exits =
                Vec::from_iter((0..links.len()).filter(|&link| links[link].contains(&node)));
            let link = exits[random.below(exits.len())];
            node = links[link][0] + links[link][1] - node;
            visits[(walk, node)] = 1.0;
            uses[(walk, link)] += 1.0;
        }
    }
    [visits, uses]
}

pub fn run(_: &Setup, report: &mut Report) -> Result<()> {
    let (links, mut random) = (links(), Random::new(0));
    let [visits, uses] = walks(&links, 80, &mut random);
    // Nodes fail in neighbouring pairs, and a test counts the failed nodes on its walk.
    let failed = Vec::from_iter(random.choose(3, links.len()).into_iter().flat_map(|at| links[at]));
    let graph = Vec::from_iter(links.iter().map(|&ends| Group::new("", ends)));
    let slow = random.choose(4, links.len());
    for (texts, operator, faults, atoms, groups) in [
        (
            [
                "Group testing and group learning on graphs",
                "Journal, workshop",
                "solve --atoms graph",
            ],
            visits,
            failed,
            Atoms::Graph,
            Some(graph),
        ),
        (
            ["Network tomography: slow links", "Journal", "solve --atoms nonneg"],
            uses,
            slow,
            Atoms::Nonneg,
            None,
        ),
    ] {
        let truth = Array1::from_shape_fn(operator.ncols(), |at| f64::from(faults.contains(&at)));
        let y = operator.dot(&truth) + random.normals(operator.nrows()) * NOISE;
        let mut data = LinearData::new(Operator::dense(operator), y);
        data.groups = groups;
        let (found, _) =
            estimate(data, &options!(SolveOptions, atoms = atoms, solver.noise = NOISE))?;
        let [found, truth] = [found, truth].map(|values| {
            Vec::from_iter(
                values.indexed_iter().filter(|at| *at.1 > 0.5).map(|at| vec![at.0 as f64]),
            )
        });
        super::sources(report, texts, [&found, &truth], 0.5);
    }
    Ok(())
}
