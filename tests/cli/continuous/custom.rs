//! The examples, which use only the public API.

#[allow(dead_code, reason = "its main function is the example's own")]
#[path = "../../../examples/design.rs"]
mod design;
#[allow(dead_code, reason = "its main function is the example's own")]
#[path = "../../../examples/quadrature.rs"]
mod quadrature;
#[allow(dead_code, reason = "its main function is the example's own")]
#[path = "../../../examples/radiation.rs"]
mod radiation;
#[allow(dead_code, reason = "its main function is the example's own")]
#[path = "../../../examples/rankings.rs"]
mod rankings;

use cogent_solver::{
    Algorithm, GapKind, Status,
    custom::{
        Loss, Model, Objective, Options, Parameter, Source, derivative_error, solve, solve_set,
    },
};

use self::{quadrature::Powers, radiation::Tissue, rankings::Rankings};
use super::assert_near;

#[test]
fn the_quadrature_rule_integrates_ten_moments_with_few_nodes() {
    let rule = quadrature::rule().unwrap();
    assert!(rule.sources.len() <= 6, "{:?}", rule.sources);
    for (moment, degree) in quadrature::moments().into_iter().zip(0..) {
        let terms = rule.sources.iter().map(|node| node.weight * node.parameters[0].powi(degree));
        assert_near(terms.sum(), moment, 1e-10);
    }
    assert!([-1.0, 0.3, 1.0].iter().all(|&node| derivative_error(&Powers, &[node]) < 1e-8));
}

#[test]
fn the_design_meets_the_equivalence_theorem() {
    let design = design::design().unwrap();
    assert_near(design::optimality(&design), 1.0, 1e-6);
    assert_near(design.sources.iter().map(|point| point.weight).sum(), design::MEASUREMENTS, 1e-9);
    // The classical design for a quadratic on a square is the 3 × 3 factorial.
    assert_eq!(design.sources.len(), 9);
    design
        .sources
        .iter()
        .flat_map(|point| &point.parameters)
        .for_each(|&x| assert_near(x, x.round(), 1e-3));
}

#[test]
fn the_examples_gradients_match_differences() {
    let phantom = radiation::Phantom::simulated();
    let mut information = vec![0.0; 36];
    design::Measurement.response(&[0.3, -0.8], &mut information);
    let doses: Vec<f64> = (0..phantom.0.len()).map(|k| 0.013 * (k % 97) as f64).collect();
    for (loss, at) in [(&design::Entropy as &dyn Loss, information), (&phantom, doses)] {
        let mut gradient = vec![0.0; at.len()];
        loss.gradient(&at, &mut gradient);
        for (k, slope) in gradient.into_iter().enumerate() {
            let value = |by: f64| {
                let mut moved = at.clone();
                moved[k] += by;
                loss.value(&moved)
            };
            assert_near((value(1e-5) - value(-1e-5)) / 2e-5, slope, 1e-6);
        }
    }
}

#[test]
fn the_plan_covers_the_tumour_and_spares_the_organ() {
    let phantom = radiation::Phantom::simulated();
    let (plan, _) = radiation::plan(&phantom).unwrap();
    assert!(plan.sources.len() <= 16);
    assert!(
        phantom
            .doses(Tissue::Tumour, &plan.prediction)
            .iter()
            .all(|dose| (0.8..1.2).contains(dose))
    );
    assert!(phantom.doses(Tissue::Organ, &plan.prediction).iter().all(|&dose| dose < 0.3));
}

#[test]
fn an_atomic_set_is_certified_and_never_has_more_atoms_than_observations() {
    let (mixture, summary) = rankings::mixture().unwrap();
    assert_eq!((summary.status, summary.gap_kind), (Status::Converged, GapKind::Certified));
    mixture
        .prediction
        .iter()
        .zip(rankings::MEAN_PLACES)
        .for_each(|(found, mean)| assert_near(*found, mean, 1e-5));

    let mut options = Options::default();
    (options.solver.tau, options.solver.algorithm) = (Some(1.0), Some(Algorithm::Fw));
    options.solver.max_iters = Some(300);
    let (plain, summary) =
        solve_set(&Rankings, Objective::Squares(&rankings::MEAN_PLACES), &options).unwrap();
    assert!(
        summary.trace.len() > 50 && summary.trace.iter().all(|iteration| iteration.atoms <= 10)
    );
    assert!(
        summary.objective < 1e-2
            && plain.sources.iter().map(|at| at.weight).sum::<f64>() <= 1.0 + 1e-9
    );
}

#[test]
fn a_start_outside_the_ball_reaches_the_same_optimum() {
    let (moments, mut options) = (quadrature::moments(), Options::default());
    options.solver.tau = Some(1.0);
    let cold = solve(&Powers, Objective::Squares(&moments), &options).unwrap().1;
    options.start = vec![Source::new(40.0, vec![0.9]), Source::new(3.0, vec![-0.2])];
    let warm = solve(&Powers, Objective::Squares(&moments), &options).unwrap().1;
    assert_eq!((cold.status, warm.status), (Status::Converged, Status::Converged));
    assert_near(warm.objective / cold.objective, 1.0, 2e-6);
}

#[test]
fn a_faulty_model_is_named() {
    struct Faulty;
    impl Model for Faulty {
        fn observations(&self) -> usize {
            2
        }
        fn parameters(&self) -> Vec<Parameter> {
            vec![Parameter::new("x", -1.0..=1.0)]
        }
        fn response(&self, at: &[f64], out: &mut [f64]) {
            out.fill(at[0].sqrt());
        }
        fn derivative(&self, _: &[f64], _: usize, out: &mut [f64]) {
            out.fill(1.0);
        }
    }
    let message = |data: &[f64]| {
        solve(&Faulty, Objective::Squares(data), &Options::default()).unwrap_err().to_string()
    };
    assert!(message(&[1.0, 1.0]).contains("not finite"));
    assert!(message(&[1.0]).contains("2 observations, and 1 values"));
    assert!(derivative_error(&Faulty, &[0.9]) > 0.1);
}
