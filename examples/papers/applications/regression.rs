//! Regressions whose coefficients have a structure.

use anyhow::Result;
use cogent_solver::{
    Atoms, Basis, Group, GroupWeights, LinearData, Operator, Shape, SolveOptions, SolverOptions,
    solve, solve_data,
};
use ndarray::{Array1, Array2, Axis, s};

use crate::kit::{
    Report, Setup, figure,
    score::nmse,
    simulate::{Random, Sensing},
};

const NOISE: f64 = 0.02;

/// An application: its name and papers, the truth as features × tasks, and the options that suit it.
struct Case {
    texts: [&'static str; 2],
    truth: Array2<f64>,
    rows: usize,
    options: SolveOptions,
    groups: Option<Vec<Group>>,
    dictionary: Option<Array2<f64>>,
}

impl Case {
    fn new(texts: [&'static str; 2], truth: Array2<f64>, rows: usize, atoms: Atoms) -> Self {
        let options = options!(SolveOptions, atoms = atoms);
        Self { texts, truth, rows, options, groups: None, dictionary: None }
    }

    /// Solves to the noise level, with the structure and with the plain lasso.
    fn report(mut self, report: &mut Report) -> Result<()> {
        let (mut random, (cols, tasks)) = (Random::new(1), self.truth.dim());
        let operator = random.operator(self.rows, cols);
        let y = operator.dot(&self.truth) + random.normals((self.rows, tasks)) * NOISE;
        let mut data = LinearData::multi_task(Operator::dense(operator), y);
        self.options.solver = options!(SolverOptions, noise = NOISE, tol = 1e-3);
        let plain = options!(SolveOptions, solver = self.options.solver.clone());
        let lasso = nmse(&solve_data(data.clone(), &plain)?.0.coefficients, &self.truth);
        (data.groups, data.dictionary) = (self.groups, self.dictionary);
        let (model, summary) = solve_data(data, &self.options)?;
        let error = nmse(&model.coefficients, &self.truth);
        let atoms = summary.details["atomic_set"].as_str().unwrap_or_default();
        let basis = if self.options.basis.is_some() { " --basis haar" } else { "" };
        let ours = format!(
            "solve --atoms {atoms}{basis}: NMSE {}; lasso {}",
            figure(error),
            figure(lasso)
        );
        let rule = ("Below 0.1 and below the lasso's", error < lasso.min(0.1));
        report.application(self.texts[0], self.texts[1], &ours, rule);
        Ok(())
    }
}

/// Values on `count` of the groups, and zeros elsewhere.
fn on_groups(
    groups: &[Group],
    (count, shape): (usize, (usize, usize)),
    value: fn(&mut Random) -> f64,
) -> Array2<f64> {
    let (mut truth, mut random) = (Array2::zeros(shape), Random::new(0));
    for group in random.choose(count, groups.len()) {
        for &feature in &groups[group].members {
            truth.row_mut(feature).mapv_inplace(|_| value(&mut random));
        }
    }
    truth
}

fn windows(count: usize, size: usize, step: usize) -> Vec<Group> {
    (0..count).map(|at| Group::new("", at * step..at * step + size)).collect()
}

fn cases() -> Vec<Case> {
    let (mut random, singles) = (Random::new(2), windows(200, 1, 1));
    let sign: fn(&mut Random) -> f64 = |random| random.normal().signum();
    let some: fn(&mut Random) -> f64 = |random| random.normal() * f64::from(random.below(3) == 0);
    let grouped = |texts, groups: Vec<Group>, sizes, rows, atoms, value| {
        let truth = on_groups(&groups, sizes, value);
        Case { groups: Some(groups), ..Case::new(texts, truth, rows, atoms) }
    };
    let multitask = |texts, atoms, value| {
        Case::new(texts, on_groups(&singles, (12, (200, 6)), value), 50, atoms)
    };

    // Each gene is in one pathway of its own stretch, and a few are borrowed by others.
    let mut pathways = windows(40, 10, 10);
    for pathway in &mut pathways {
        pathway.members.extend(random.choose(4, 400));
    }

    // A document's topics lie along a few paths from the root of a binary tree.
    let ancestry = |leaf: usize| Group::new("", (0..8).map(|up| ((leaf + 128) >> up) - 1));
    let paths = Vec::from_iter((0..128).map(ancestry));
    let topics = on_groups(&paths, (3, (255, 1)), |random| random.uniform(0.5, 1.5));
    let tree = (1..255).map(|child| Group::new("", [(child - 1) / 2, child])).collect();

    let dictionary = random.operator(128, 256).into_owned();
    let coded = dictionary.dot(&random.sparse(8, 256)).insert_axis(Axis(1));
    let subspaces = windows(32, 8, 8);
    let in_union = dictionary.dot(&on_groups(&subspaces, (2, (256, 1)), Random::normal));

    let mut picture = Array2::zeros((32, 32));
    picture.slice_mut(s![4..20, 6..18]).fill(1.0);
    picture.slice_mut(s![14..28, 12..30]).mapv_inplace(|shade| shade + 0.5);
    let mut image = Case::new(
        ["Images that are sparse in wavelets", "Journal, ICASSP, workshop"],
        Array1::from_iter(picture).insert_axis(Axis(1)),
        400,
        Atoms::L1,
    );
    (image.options.basis, image.options.shape) = (Some(Basis::Haar), Some(Shape(32, 32)));

    vec![
        multitask(["Multitask learning, ℓ2", "Journal, ICASSP"], Atoms::MultiTask, Random::normal),
        multitask(["Multitask learning, ℓ∞", "Journal"], Atoms::GroupLinf, sign),
        grouped(
            ["Genomics: overlapping pathways", "Journal, ICASSP"],
            pathways,
            (3, (400, 1)),
            140,
            Atoms::Group,
            Random::normal,
        ),
        grouped(
            ["Climate and oceans: a few variables at a few sites", "Journal"],
            windows(30, 12, 12),
            (5, (360, 1)),
            90,
            Atoms::SparseGroup,
            some,
        ),
        grouped(
            ["fMRI: overlapping sets of voxels, across subjects", "Journal"],
            windows(40, 10, 5),
            (3, (205, 4)),
            50,
            Atoms::SparseGroup,
            some,
        ),
        Case {
            groups: Some(tree),
            ..Case::new(["Topic modelling: a hierarchy", "Journal"], topics, 80, Atoms::Hierarchy)
        },
        Case {
            dictionary: Some(dictionary.clone()),
            ..Case::new(["Sparse coding", "ADCG"], coded, 64, Atoms::Dictionary)
        },
        Case {
            groups: Some(subspaces),
            dictionary: Some(dictionary),
            ..Case::new(["A union of subspaces", "ICASSP"], in_union, 64, Atoms::Group)
        },
        image,
    ]
}

/// On real data the check is the optimum, which CVXPY and Clarabel found independently.
fn real(setup: &Setup, report: &mut Report) -> Result<()> {
    let p53 = options!(
        SolveOptions,
        group_weights = GroupWeights::SqrtSize,
        standardize = true,
        solver.tau = 1.5
    );
    for (name, folder, mut options, optimum) in [
        ("Genetics: riboflavin", "riboflavin", options!(SolveOptions, solver.tau = 2.0), 2.8375294),
        ("Genomics: p53 pathways", "p53-pathways", p53, 0.7380116),
    ] {
        let files = ["X.csv", "y.csv", "pathways.gmt"].map(|file| format!("{folder}/{file}"));
        let [x, y, groups] = files.each_ref().map(String::as_str);
        let needed = if options.standardize { [x, y, groups] } else { [x, y, y] };
        let Some([x, y, groups]) = setup.find(needed) else {
            report.absent(name, "Journal, ICASSP", &[&format!("{folder}/")]);
            continue;
        };
        (options.operator, options.y, options.intercept) = (x, Some(y), true);
        options.groups = options.standardize.then_some(groups);
        let summary = solve(&options)?.1;
        let ours =
            format!("solve: objective {:.7} with {} atoms", summary.objective, summary.atoms);
        let rule = format!("Within 1e-5 of CVXPY's {optimum}");
        let holds = (summary.objective / optimum - 1.0).abs() < 1e-5;
        report.application(name, "Journal, ICASSP", &ours, (&rule, holds));
    }
    Ok(())
}

pub fn run(setup: &Setup, report: &mut Report) -> Result<()> {
    let problem = Sensing::sparse([150, 500, 20], NOISE, 0);
    let error = nmse(&problem.lasso(Default::default())?.0, &problem.truth);
    let ours = format!("solve, with no flags: NMSE {}", figure(error));
    report.application("Compressed sensing", "All", &ours, ("Below 0.01", error < 0.01));
    cases().into_iter().try_for_each(|case| case.report(report))?;
    real(setup, report)
}
