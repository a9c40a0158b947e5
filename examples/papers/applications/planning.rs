//! The applications that have examples of their own, in which no truth is recovered.

#[allow(dead_code, reason = "its main function is the example's own")]
#[path = "../../design.rs"]
mod design;
#[allow(dead_code, reason = "its main function is the example's own")]
#[path = "../../quadrature.rs"]
mod quadrature;
#[allow(dead_code, reason = "its main function is the example's own")]
#[path = "../../radiation.rs"]
mod radiation;

use anyhow::Result;
use ndarray::aview1;

use self::radiation::{Phantom, Tissue};
use crate::kit::{Report, Setup, figure, score::distance};

pub fn run(_: &Setup, report: &mut Report) -> Result<()> {
    let plan = design::design()?;
    let excess = (design::optimality(&plan) - 1.0).abs();
    report.application(
        "Bayesian experimental design",
        "ADCG",
        &format!(
            "Example design: {} points, within {} of optimality",
            plan.sources.len(),
            figure(excess)
        ),
        ("The equivalence theorem's condition, to 1e-6", excess < 1e-6),
    );

    let rule = quadrature::rule()?;
    let error = distance(&aview1(&rule.prediction), &aview1(&quadrature::moments()));
    report.application(
        "Quadrature rules",
        "ADCG",
        &format!(
            "Example quadrature: {} nodes match 10 moments to {}",
            rule.sources.len(),
            figure(error)
        ),
        ("At most 6 nodes, and 1e-10", rule.sources.len() <= 6 && error < 1e-10),
    );

    let phantom = Phantom::simulated();
    let (plan, _) = radiation::plan(&phantom)?;
    let furthest = |tissue, from: f64| {
        let doses = phantom.doses(tissue, &plan.prediction);
        doses.into_iter().map(|dose| (dose - from).abs()).fold(0.0, f64::max)
    };
    let (tumour, organ) = (furthest(Tissue::Tumour, 1.0), furthest(Tissue::Organ, 0.0));
    let beams = plan.sources.len();
    report.application(
        "Radiation therapy",
        "ADCG",
        &format!("Example radiation: {beams} beams give the tumour 1 ± {tumour:.2} and the organ {organ:.2}"),
        ("1 ± 0.2 in the tumour, and under 0.3 in the organ", tumour < 0.2 && organ < 0.3),
    );
    Ok(())
}
