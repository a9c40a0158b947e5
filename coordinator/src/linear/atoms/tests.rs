//! Oracles against brute force, and proximal steps against their optimality conditions.

use cogent_common::solver::Regulariser;
use cogent_formats::groups::Group;
use cogent_kernels::{
    dense::svd,
    random::{normal_matrix, stream},
};
use ndarray::{Array1, aview1};

use super::{
    ball::Plain,
    basis::matrix,
    sets::{nuclear::Nuclear, sorted::Sorted, sparse_group::Mixed, trees::Trees, *},
    *,
};

const SIZE: usize = 6;
const WEIGHTS: [f64; SIZE] = [3.0, 2.5, 2.5, 1.0, 0.2, 0.0];

fn draws(seed: u64, size: usize) -> Array1<f64> {
    normal_matrix(&mut stream(seed, 0), 1, size).row(0).to_owned()
}

fn set(build: fn(&Recipe) -> Built, l1_share: Option<f64>) -> Set {
    let group = |(members, weight): (Vec<u32>, f64)| {
        let mut group = Group::new("", members.into_iter().map(|at| at as usize));
        group.weight = weight;
        group
    };
    let groups = Vec::from_iter(groups().into_iter().map(group));
    let (groups, owl_weights) = (Some(&groups[..]), Some(&WEIGHTS[..]));
    let recipe =
        Recipe { count: SIZE, tasks: 1, groups, owl_weights, l1_share, ..Recipe::default() };
    Set { atoms: build(&recipe).unwrap(), synthesis: None, size: SIZE }
}

fn of_size(atoms: impl StructuredSet + 'static, size: usize) -> Set {
    Set { atoms: Box::new(atoms), synthesis: None, size }
}

fn groups() -> Vec<(Vec<u32>, f64)> {
    vec![(vec![0, 1, 2], 1.5), (vec![2, 3], 1.0), (vec![5], 0.7)]
}

/// The oracle's value, after checking that the atom that it offers has that value and norm 1.
fn oracle(set: &Set, gradient: &Array1<f64>) -> f64 {
    let (mut basis, gradient) = (Basis::empty(Regulariser::Bound(1.0)), gradient.to_vec());
    let intake = Intake { block: 1, room: usize::MAX, values: 1, threshold: 1e-3, seed: 0 };
    let dual = set.atoms.offer(&mut basis, &gradient, &intake).unwrap().dual;
    let slopes = basis.gather(&basis.indices, &gradient);
    basis.values = Spectrum::new(set.ball(), &basis.cells, &slopes).unwrap().best_atom();
    let attained = aview1(&basis.values).dot(&aview1(&slopes));
    basis.prune(set).unwrap();
    let slack = if basis.subspace.is_some() { 1e-2 } else { 1e-9 };
    assert!(dual == 0.0 || (basis.norm - 1.0).abs() < 1e-9);
    assert!((-1e-9..=slack * dual).contains(&(dual - attained)), "{dual} {attained}");
    dual
}

/// Every vector of −1, 0 and 1 but zero.
fn patterns() -> impl Iterator<Item = Array1<f64>> {
    let pattern = |code: usize| {
        Array1::from_shape_fn(SIZE, |k| ((code / 3_usize.pow(k as u32) + 1) % 3) as f64 - 1.0)
    };
    (1..3_usize.pow(SIZE as u32)).map(pattern)
}

fn best(gradient: &Array1<f64>, atoms: impl Iterator<Item = Array1<f64>>) -> f64 {
    atoms.map(|atom| atom.dot(gradient)).fold(0.0, f64::max)
}

fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * expected, "{found} is not {expected}");
}

#[test]
fn polyhedral_oracles_match_a_search_of_all_vertices() {
    let count = |atom: &Array1<f64>| atom.abs().sum() as usize;
    for gradient in (0..30).map(|seed| draws(seed, SIZE)) {
        let single = |atom: &Array1<f64>| count(atom) == 1;
        let found = |build| oracle(&set(build, None), &gradient);
        assert_close(found(singles::l1), best(&gradient, patterns().filter(single)));
        let positive = patterns().filter(|atom| single(atom) && atom.sum() > 0.0);
        assert_close(found(singles::nonneg), best(&gradient, positive));

        let sorted = patterns().map(|atom| &atom / WEIGHTS[..count(&atom)].iter().sum::<f64>());
        assert_close(found(sorted::owl), best(&gradient, sorted));

        let cubes = groups().into_iter().flat_map(|(members, weight)| {
            let inside = move |atom: &Array1<f64>| {
                (0..SIZE).all(|k| atom[k] == 0.0 || members.contains(&(k as u32)))
            };
            patterns().filter(inside).map(move |atom| atom / weight)
        });
        assert_close(found(groups::linf), best(&gradient, cubes));
    }
}

#[test]
fn round_and_mixed_oracles_match_a_search_of_the_sphere() {
    let steps = 400;
    let angle = |step: usize| step as f64 / steps as f64 * std::f64::consts::FRAC_PI_2;
    for (seed, alpha) in (0..8).zip([0.0, 0.3, 0.8, 1.0].into_iter().cycle()) {
        let (gradient, mut most) = (draws(seed, SIZE), 0.0_f64);
        for (members, weight) in groups() {
            for (a, b) in (0..=steps).flat_map(|a| (0..=steps).map(move |b| (angle(a), angle(b)))) {
                let sizes = &[a.cos(), a.sin() * b.cos(), a.sin() * b.sin()][..members.len()];
                let value: f64 = members
                    .iter()
                    .zip(sizes)
                    .map(|(&k, size)| gradient[k as usize].abs() * size)
                    .sum();
                let norm = alpha * sizes.iter().sum::<f64>()
                    + (1.0 - alpha) * weight * ball::length(sizes);
                most = most.max(value / norm);
            }
        }
        let build = if alpha == 0.0 { groups::group } else { sparse_group::build };
        let found = oracle(&set(build, Some(alpha)), &gradient);
        assert!((-1e-12..1e-4).contains(&(found / most - 1.0)), "{found} {most}");
    }
}

#[test]
fn the_tree_oracle_matches_a_search_of_all_trees() {
    const NODES: usize = 5;
    let pairs = Vec::from_iter((0..NODES).flat_map(|i| (0..i).map(move |j| (i, j))));
    for gradient in (0..10).map(|seed| draws(seed, NODES * NODES)) {
        let mut most = 0.0_f64;
        for chosen in (0_u32..1 << pairs.len()).filter(|chosen| chosen.count_ones() == 4) {
            let (mut component, mut squares): ([usize; NODES], _) =
                (std::array::from_fn(|k| k), 0.0);
            for (_, &(i, j)) in pairs.iter().enumerate().filter(|(k, _)| chosen >> k & 1 == 1) {
                component =
                    component.map(|own| if own == component[i] { component[j] } else { own });
                squares += gradient[i * NODES + j].powi(2) + gradient[j * NODES + i].powi(2);
            }
            if component.iter().all(|&own| own == component[0]) {
                most = most.max(f64::sqrt(squares));
            }
        }
        assert_close(oracle(&of_size(Trees(NODES), NODES * NODES), &gradient), most);
    }
}

#[test]
fn the_nuclear_oracle_bounds_the_top_singular_value_closely() {
    for (seed, (rows, cols)) in (0..).zip([(1, 5), (7, 4), (70, 90), (130, 66)]) {
        let gradient = draws(seed, rows * cols);
        let top = svd(matrix(gradient.as_slice().unwrap(), cols)).unwrap().values[0];
        let found = oracle(&of_size(Nuclear(rows, cols), rows * cols), &gradient);
        assert!((-1e-12..1e-2).contains(&(found / top - 1.0)), "{found} {top}");
    }
}

#[test]
fn a_proximal_step_leaves_a_subgradient_behind() {
    let whole = vec![Cell { key: 0, weight: 1.0, span: 0..SIZE }];
    let cell = |(span, weight)| Cell { key: 0, weight, span };
    let three = Vec::from([(0..3, 1.5), (3..5, 1.0), (5..6, 0.7)].map(cell));
    let singles = Vec::from_iter((0..SIZE).map(|k| cell((k..k + 1, 1.0))));
    let cases: [(&dyn Ball, _); 6] = [
        (&Plain(Sizes::Length), &three),
        (&Plain(Sizes::PositivePart), &singles),
        (&Sorted(WEIGHTS.into()), &whole),
        (&Sorted::largest(), &three),
        (&Mixed(0.4), &three),
        (&Nuclear(2, 0), &whole),
    ];
    let regularisers = [1e-9, 0.5, 2.0, 100.0]
        .map(Regulariser::Bound)
        .into_iter()
        .chain([Regulariser::Penalty(0.3)]);
    for ((ball, cells), regulariser) in
        regularisers.flat_map(|each| cases.into_iter().map(move |case| (case, each)))
    {
        for aim in (0..20).map(|seed| draws(seed, SIZE).to_vec()) {
            let shrunk = Spectrum::new(ball, cells, &aim).unwrap().shrink(
                &vec![0.5; cells.len()],
                regulariser,
                1.0,
            );
            let rest = ((&aview1(&aim) - &aview1(&shrunk.values)) * 2.0).to_vec();
            let norm: f64 = Spectrum::new(ball, cells, &shrunk.values).unwrap().norms().sum();
            assert!(Spectrum::new(ball, cells, &rest).unwrap().dual() <= shrunk.multiplier + 1e-9);
            assert!(
                (aview1(&rest).dot(&aview1(&shrunk.values)) - shrunk.multiplier * norm).abs()
                    < 1e-9
            );
            if let Regulariser::Bound(bound) = regulariser {
                assert!(norm <= bound * (1.0 + 1e-12) && shrunk.multiplier * (bound - norm) < 1e-9);
            }
        }
    }
}
