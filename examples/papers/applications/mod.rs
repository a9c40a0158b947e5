//! The applications that the papers name and give no figure for, each on a small simulated problem.
//! They show that the problem can be posed and solved, and are not models of the field's real data.

pub mod imaging;
pub mod learning;
pub mod mixtures;
pub mod networks;
pub mod planning;
pub mod regression;
pub mod signals;

use crate::kit::{Report, score::matched};

/// The row of an application that looks for some planted sources. `texts` are its name, the papers
/// that name it, and how it was solved.
fn sources(report: &mut Report, texts: [&str; 3], [found, truth]: [&[Vec<f64>]; 2], radius: f64) {
    let ([name, papers, how], right) = (texts, matched(found, truth, radius));
    let ours =
        format!("{how}: {right} of {} found, and {} others", truth.len(), found.len() - right);
    let rule = format!("Every source within {radius}, and no other");
    report.application(name, papers, &ours, (&rule, right == truth.len() && right == found.len()));
}
