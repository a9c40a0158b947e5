//! The sizes of the parts of a mixture that have no bound.
//!
//! Each such part is penalised in proportion to the dual norm that white noise has for it, so that
//! noise is equally unlikely to enter any. The penalties are halved together, and the BIC picks a level.

use cogent_common::{
    Result,
    linear::Scope,
    solver::{Iterate, Regulariser},
};
use cogent_kernels::random::{normal_matrix, stream};
use ndarray::aview1;
use serde::{Deserialize, Serialize};

use super::{Linear, atoms::Basis};

// These four values are judgements that no measurement on record supports.
/// The draws of noise whose dual norms are averaged.
const DRAWS: u64 = 4;
/// The search ends after this many levels that add atoms in vain, or at about 1e-7 of the first level.
const PATIENCE: usize = 3;
const LEVELS: usize = 23;
/// The criterion needs the loss, which is an ever smaller share of the objective. A level is solved to
/// a hundredth of that share, within these limits.
const TOLERANCE: (f64, f64) = (1e-8, 1e-4);

#[derive(Serialize, Deserialize)]
pub(super) struct Sizing {
    /// The levels that have been solved, and those in vain since the best.
    counts: (usize, usize),
    /// The gap to which the next level is solved.
    pub(super) tolerance: f64,
    /// The degrees of freedom at the last level.
    freedom: usize,
    /// The least criterion, the bases that had it, and their degrees of freedom.
    best: (f64, Vec<Basis>, usize),
}

impl Sizing {
    /// Sets the first penalties, at which the parts without one of these `bounds` are zero.
    pub(super) fn begin(iterate: &mut Linear, bounds: &[Option<f64>]) -> Result<Self> {
        let (problem, mut levels) = (iterate.problem, vec![0.0; bounds.len()]);
        for draw in 0..DRAWS {
            let noise =
                normal_matrix(&mut stream(problem.seed, draw), 1, problem.data.weights.len());
            let gradient =
                iterate.design.adjoint(noise * aview1(&problem.data.weights).sqrt(), Scope::All)?;
            for (level, set) in levels.iter_mut().zip(&problem.sets) {
                *level += set.atoms.dual(&set.analyse(&gradient))?;
            }
        }
        let bases = &mut iterate.point.bases;
        let open = bases.iter().zip(&levels).zip(bounds).filter(|own| own.1.is_none());
        let first = open.fold(0.0, |most: f64, ((basis, level), _)| most.max(basis.dual / level));
        for ((basis, level), bound) in bases.iter_mut().zip(levels).zip(bounds) {
            basis.regulariser =
                bound.map_or(Regulariser::Penalty(first * level), Regulariser::Bound);
        }
        Ok(Self {
            counts: (0, 0),
            tolerance: TOLERANCE.1,
            freedom: 0,
            best: (f64::INFINITY, bases.clone(), 0),
        })
    }

    /// Takes in a level that has been solved, and says whether it has set up another.
    pub(super) fn advance(&mut self, iterate: &mut Linear) -> bool {
        let share = iterate.point.fit.loss / iterate.objective().max(f64::MIN_POSITIVE);
        self.tolerance = (0.01 * share).clamp(TOLERANCE.0, TOLERANCE.1);
        let (problem, point) = (iterate.problem, &mut iterate.point);
        let observed = problem.data.weights.iter().filter(|&&weight| weight > 0.0).count();
        let (mut atoms, mut freedom) = (0, 0);
        for (set, basis) in problem.sets.iter().zip(&point.bases) {
            atoms += basis.atoms;
            freedom += basis.atoms * set.freedom(basis.values.len() / basis.cells.len().max(1));
        }
        // As in debiasing, an atom's weight has the BIC's penalty, and the rest of it the AIC's.
        let count = observed as f64;
        let criterion = count * point.fit.loss.max(f64::MIN_POSITIVE).ln()
            + atoms as f64 * count.ln()
            + 2.0 * (freedom - atoms) as f64;
        // Near saturation the residual vanishes, and the criterion with it. Only an exact mixture's
        // residual falls there with no new atoms.
        let has_grown = freedom > std::mem::replace(&mut self.freedom, freedom);
        let is_fair = 2 * freedom <= observed || !has_grown || self.counts.0 == 0;
        let is_saturated = 10 * freedom > 9 * observed && self.counts.0 > 0;
        self.counts.0 += 1;
        if criterion < self.best.0 && is_fair && !is_saturated {
            (self.best, self.counts.1) = ((criterion, point.bases.clone(), freedom), 0);
        } else {
            self.counts.1 += usize::from(freedom > self.best.2 && criterion >= self.best.0);
        }
        for basis in &mut point.bases {
            if let Regulariser::Penalty(penalty) = &mut basis.regulariser {
                *penalty *= 0.5;
            }
        }
        !is_saturated && self.counts.1 < PATIENCE && self.counts.0 <= LEVELS
    }

    /// Goes back to the best level.
    pub(super) fn conclude(self, iterate: &mut Linear) -> Result<()> {
        iterate.point.bases = self.best.1;
        iterate.settle()
    }
}
