//! The errors of cross-validation along a path of penalties, and where that path ends.

use serde::{Deserialize, Serialize};

use super::frames::Form;

// These values are judgements that no measurement on record supports.
/// The levels in which the penalty falls tenfold.
const PER_DECADE: f64 = 10.0;
/// Beyond the ratio of the columns' lengths, a path covers this many decades unless it overfits, and
/// at most that many while its error keeps falling.
const DECADES: (f64, f64) = (4.0, 12.0);
/// The levels over which the error is watched, and the share by which it must fall in them.
const PATIENCE: usize = 6;
const WORTHWHILE: f64 = 1e-3;
/// A path overfits if, since its least error, it has lost this share of the training loss or taken in
/// this many atoms.
const OVERFIT: (f64, usize) = (0.2, 16);
/// A fit has nothing more to learn once its loss is this share of the held-out rows'.
const SATURATED: f64 = 1e-3;
/// A gain is clear if its mean over the folds is this many standard errors: with five folds, chance
/// gives that once in fifty times.
const CLEAR: f64 = 3.0;

/// The errors at one penalty.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Level {
    pub lambda: f64,
    /// The root of twice the mean loss over the folds, which for squares is the RMSE: of the convex
    /// solution, and after debiasing, which is infinite where that was not tried.
    pub errors: [f64; 2],
}

/// What cross-validation came to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Chosen {
    pub(super) form: Form,
    pub(super) level: Level,
    pub(super) debias: bool,
    pub(super) levels: Vec<Level>,
}

/// One fold at one level.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Outcome {
    /// Twice the held-out loss, of the convex solution and after debiasing.
    pub(super) squares: [f64; 2],
    /// Twice the training loss, as it would be on rows with the held-out ones' weight.
    pub(super) trained: f64,
    pub(super) atoms: usize,
    /// Whether every column is in use.
    pub(super) is_full: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Validation {
    pub(super) form: Form,
    /// The least penalty whose solution is zero, and the ratio of the columns' lengths in decades.
    largest: f64,
    pub(super) spread: f64,
    /// Each fold's held-out weight, and its path. A path that ended with nothing more to gain stands for
    /// the later levels too.
    folds: Vec<(f64, Vec<Outcome>)>,
    /// The levels that are still in the running.
    reach: usize,
}

impl Validation {
    pub(super) fn new(form: Form, largest: f64, spread: f64) -> Self {
        let reach = (PER_DECADE * (spread + DECADES.1)) as usize;
        Self { form, largest, spread, folds: Vec::new(), reach }
    }

    pub(super) fn penalty(&self, level: usize) -> f64 {
        self.largest * 0.1_f64.powf(level as f64 / PER_DECADE)
    }

    /// The number of folds that have begun, and the levels that the last has done.
    pub(super) fn position(&self) -> (usize, usize) {
        (self.folds.len(), self.folds.last().map_or(0, |fold| fold.1.len()))
    }

    pub(super) fn begin_fold(&mut self, weight: f64) {
        self.folds.push((weight, Vec::new()));
    }

    /// Each fold's squares at a level, of the convex model or of the debiased one.
    fn squares(&self, level: usize, debiased: bool) -> impl Iterator<Item = f64> + Clone {
        let paths = self.folds.iter().filter_map(move |(_, path)| path.get(level).or(path.last()));
        paths.map(move |outcome| outcome.squares[usize::from(debiased)])
    }

    /// The level with the least error, among the first `count`.
    fn least(&self, count: usize, debiased: bool) -> usize {
        let sums = (0..count).map(|level| (level, self.squares(level, debiased).sum::<f64>()));
        sums.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
    }

    /// Adds the present fold's next level, and says whether the fold should go on. With `may_cut`, a
    /// path that overfits ends the later folds' too.
    pub(super) fn add(&mut self, outcome: Outcome, may_cut: bool) -> bool {
        self.folds.last_mut().into_iter().for_each(|fold| fold.1.push(outcome));
        let Some((_, path)) = self.folds.last() else { return false };
        let (level, best) = (path.len() - 1, self.least(path.len(), false));
        let decades = level as f64 / PER_DECADE - self.spread;
        let sum = |level| self.squares(level, false).sum::<f64>();
        // Long columns come first, so a path that has found little must wait for the short ones.
        let has_begun =
            sum(best) < (1.0 - OVERFIT.0) * sum(0) || decades * PER_DECADE >= PATIENCE as f64;
        let overfits = outcome.trained < (1.0 - OVERFIT.0) * path[best].trained
            || outcome.atoms >= path[best].atoms + OVERFIT.1;
        if may_cut && has_begun && overfits && level >= best + PATIENCE {
            self.reach = level + 1;
        }
        let is_gaining = level < PATIENCE
            || outcome.squares[0] < (1.0 - WORTHWHILE) * path[level - PATIENCE].squares[0];
        let is_over = !is_gaining
            && (decades >= DECADES.0
                || outcome.is_full
                || outcome.trained < SATURATED * outcome.squares[0]);
        level + 1 < self.reach && !is_over
    }

    fn count(&self) -> usize {
        self.folds.iter().map(|fold| fold.1.len()).max().unwrap_or(0).min(self.reach)
    }

    pub(super) fn levels(&self) -> Vec<Level> {
        let level = |level: usize| {
            let weight: f64 =
                self.folds.iter().filter(|fold| !fold.1.is_empty()).map(|fold| fold.0).sum();
            let errors = [false, true]
                .map(|debiased| (self.squares(level, debiased).sum::<f64>() / weight).sqrt());
            Level { lambda: self.penalty(level), errors }
        };
        (0..self.count()).map(level).collect()
    }

    /// The best level, and whether the model is debiased there: as the user has said, or if that is
    /// clearly better.
    fn best(&self, debias: Option<bool>) -> (usize, bool) {
        let [convex, debiased] = [false, true].map(|debiased| self.least(self.count(), debiased));
        let is_clear =
            || is_clearly_below(self.squares(debiased, true), self.squares(convex, false));
        if debias.unwrap_or_else(is_clear) { (debiased, true) } else { (convex, false) }
    }

    pub(super) fn clearly_beats(&self, other: &Self, debias: Option<bool>) -> bool {
        let [own, other] = [self, other].map(|each| {
            let (level, debiased) = each.best(debias);
            each.squares(level, debiased)
        });
        is_clearly_below(own, other)
    }

    pub(super) fn choose(&self, debias: Option<bool>) -> Chosen {
        let ((best, debias), levels) = (self.best(debias), self.levels());
        Chosen { form: self.form, level: levels[best], debias, levels }
    }
}

/// A paired test over the folds. It takes each fold's gain as a share of its errors, since one with a large
/// error would otherwise drown the rest.
fn is_clearly_below(own: impl Iterator<Item = f64>, other: impl Iterator<Item = f64>) -> bool {
    let pairs = Vec::from_iter(own.zip(other));
    let gains = ndarray::Array1::from_iter(
        pairs.iter().map(|(own, other)| (other - own) / (other + own).max(f64::MIN_POSITIVE)),
    );
    let is_lower = pairs.iter().map(|(own, other)| other - own).sum::<f64>() > 0.0;
    is_lower
        && gains.len() > 1
        && gains.sum() > CLEAR * gains.std(1.0) * (gains.len() as f64).sqrt()
}
