//! Beam planning on a simulated phantom: `cargo run --release --example radiation`.
//!
//! A C-shaped tumour wraps around an organ that must be spared. A beam is a source with an angle
//! and a sideways offset, and its response is the dose in each voxel. This is a toy, not a planner.

use std::f64::consts::TAU;

use cogent_solver::{
    Summary,
    custom::{Loss, Model, Objective, Options, Parameter, Solution, solve},
};

/// The body is the unit disc, in voxels of this side.
const VOXEL: f64 = 1.0 / 16.0;
const BEAM_WIDTH: f64 = 0.07;
const ATTENUATION: f64 = 0.4;

#[derive(Clone, Copy, PartialEq)]
pub enum Tissue {
    Tumour,
    Organ,
    Other,
}

/// Each voxel's centre and tissue.
pub struct Phantom(pub Vec<(f64, f64, Tissue)>);

impl Phantom {
    pub fn simulated() -> Self {
        let line = || (-16..16).map(|k| (f64::from(k) + 0.5) * VOXEL);
        let voxel = |(x, y): (f64, f64)| match x.hypot(y) {
            ..0.13 => Some((x, y, Tissue::Organ)),
            0.3..0.5 if y < 0.15 => Some((x, y, Tissue::Tumour)),
            ..1.0 => Some((x, y, Tissue::Other)),
            _ => None,
        };
        Self(line().flat_map(|x| line().map(move |y| (x, y))).filter_map(voxel).collect())
    }

    /// The doses of one tissue.
    pub fn doses(&self, tissue: Tissue, doses: &[f64]) -> Vec<f64> {
        self.0.iter().zip(doses).filter(|(voxel, _)| voxel.2 == tissue).map(|at| *at.1).collect()
    }

    /// For each voxel, the importance of its tissue and how far its dose is from acceptable: 1 in
    /// the tumour, at most 0.2 in the organ, and at most 0.7 elsewhere.
    fn misses(&self, doses: &[f64]) -> impl Iterator<Item = (f64, f64)> {
        self.0.iter().zip(doses).map(|(voxel, dose)| match voxel.2 {
            Tissue::Tumour => (10.0, dose - 1.0),
            Tissue::Organ => (20.0, (dose - 0.2).max(0.0)),
            Tissue::Other => (0.5, (dose - 0.7).max(0.0)),
        })
    }
}

impl Model for Phantom {
    fn observations(&self) -> usize {
        self.0.len()
    }

    fn parameters(&self) -> Vec<Parameter> {
        let angle = Parameter::new("angle", 0.0..=TAU).periodic().with_grid(72);
        vec![angle, Parameter::new("offset", -0.6..=0.6).with_grid(25)]
    }

    fn response(&self, beam: &[f64], out: &mut [f64]) {
        let ((sin, cos), offset) = (beam[0].sin_cos(), beam[1]);
        for (dose, &(x, y, _)) in out.iter_mut().zip(&self.0) {
            let aside = (y * cos - x * sin - offset) / BEAM_WIDTH;
            let depth = x * cos + y * sin + (1.0 - offset * offset).sqrt();
            if aside.abs() < 8.0 {
                *dose = (-0.5 * aside * aside - ATTENUATION * depth).exp();
            }
        }
    }
}

impl Loss for Phantom {
    fn value(&self, doses: &[f64]) -> f64 {
        self.misses(doses).map(|(importance, miss)| 0.5 * importance * miss * miss).sum()
    }

    fn gradient(&self, doses: &[f64], out: &mut [f64]) {
        for (slope, (importance, miss)) in out.iter_mut().zip(self.misses(doses)) {
            *slope = importance * miss;
        }
    }

    fn is_nonnegative(&self) -> bool {
        true
    }
}

/// A plan of at most 16 beams, whose total intensity is bounded.
pub fn plan(phantom: &Phantom) -> cogent_solver::Result<(Solution, Summary)> {
    let mut options = Options::default();
    options.solver.tau = Some(12.0);
    options.solver.max_atoms = Some(16);
    options.solver.tol = Some(1e-3);
    solve(phantom, Objective::Loss(phantom), &options)
}

fn main() -> cogent_solver::Result<()> {
    let phantom = Phantom::simulated();
    let (plan, _) = plan(&phantom)?;
    for beam in &plan.sources {
        let (angle, offset) = (beam.parameters[0].to_degrees(), beam.parameters[1]);
        println!("intensity {:.3} from {angle:5.1}°, offset {offset:+.3}", beam.weight);
    }
    for (name, tissue) in
        [("tumour", Tissue::Tumour), ("organ", Tissue::Organ), ("other", Tissue::Other)]
    {
        let doses = phantom.doses(tissue, &plan.prediction);
        let (least, most) = doses.iter().fold((f64::MAX, 0.0), |(a, b), &x| (x.min(a), x.max(b)));
        println!("{name}: dose from {least:.2} to {most:.2}");
    }
    Ok(())
}
