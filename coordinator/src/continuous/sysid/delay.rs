//! The dead time of a record. Poles can only mimic one, at the price of many.

use cogent_continuous::kernels::dot;
use cogent_kernels::dense::solve_positive;
use ndarray::{Array1, Array2};

// These two values are judgements that no measurement on record supports.
/// The longest delay that is looked for, and the orders that it is looked for with.
pub(super) const LONGEST: usize = 20;
const ORDERS: [usize; 7] = [1, 2, 3, 4, 6, 8, 10];
/// The rise of BIC, from one sample more of delay, that shows a sharp beginning: 8 standard errors.
const SHARP: f64 = 64.0;

/// The samples by which the output can safely be taken to lag, from regressions of each output on
/// earlier outputs and delayed inputs. The signals are standardised.
///
/// Too long a delay does far more harm than too short a one. So this is one less than the shortest
/// whose BIC is within two parameters of the best, or than the longest if the response begins sharply.
pub(super) fn likely(input: &[f64], output: &[f64]) -> usize {
    let (longest, highest) = (LONGEST.min(input.len() / 10), input.len() / 20);
    let start = longest + highest.min(ORDERS[ORDERS.len() - 1]);
    // A step test may be over before the regressions begin, and then they know nothing of it.
    if input[start..].windows(2).filter(|pair| pair[0] != pair[1]).count() < 3 {
        return 0;
    }
    let (count, ones) = (input.len() - start, vec![1.0; input.len()]);
    let (target, penalty) = (&output[start..], (input.len() as f64).ln());
    let criterion = |delay: usize, order: usize| {
        let earlier = (1..=order).map(|lag| &output[start - lag..][..count]);
        let delayed = (delay..=delay + order).map(|lag| &input[start - lag..][..count]);
        let columns: Vec<&[f64]> = earlier.chain(delayed).chain([&ones[..count]]).collect();
        let gram = Array2::from_shape_fn((columns.len(), columns.len()), |(i, j)| {
            dot(columns[i], columns[j]) + if i == j { 1e-10 * count as f64 } else { 0.0 }
        });
        let right: Array1<f64> = columns.iter().map(|column| dot(column, target)).collect();
        let explained = solve_positive(gram.view(), right.view()).map_or(0.0, |x| x.dot(&right));
        let left = (dot(target, target) - explained).max(1e-9 * count as f64);
        count as f64 * left.ln() + penalty * columns.len() as f64
    };
    let of_delay = |delay| {
        let orders = ORDERS.into_iter().filter(|&order| order <= highest);
        orders.map(|order| criterion(delay, order)).fold(f64::MAX, f64::min)
    };
    let criteria: Vec<f64> = (0..=longest).map(of_delay).collect();
    let least = criteria.iter().copied().fold(f64::MAX, f64::min);
    let is_good = |&criterion: &f64| criterion <= least + 2.0 * penalty;
    let first = criteria.iter().position(is_good).unwrap_or(0);
    let end = first + criteria[first..].iter().take_while(|at| is_good(at)).count();
    let is_sharp = criteria.get(end).is_some_and(|&next| next > least + SHARP);
    let onset = if is_sharp { end - 1 } else { first };
    onset.saturating_sub(1)
}
