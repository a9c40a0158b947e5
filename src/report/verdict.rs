//! What a run came to, in plain words and a few numbers.

use serde_json::Value;

use super::text::rounded;
use crate::{GapKind, Status, Summary};

pub(super) struct Verdict {
    /// Whether the run did all that it was asked to.
    pub(super) finished: bool,
    pub(super) headline: &'static str,
    pub(super) sentences: Vec<String>,
}

/// What a command's atoms are to its user.
fn atom_noun(command: &str) -> &'static str {
    match command {
        "complete" | "tensor" => "rank",
        "spectrum" => "frequencies",
        "localize" => "localisations",
        "mixture" => "components",
        _ => "atoms",
    }
}

/// A number in two digits, rounded up so that a bound stays one.
fn above(value: f64) -> String {
    let unit = 10_f64.powf(value.max(1e-300).log10().floor() - 1.0);
    rounded((value / unit).ceil() * unit, 2)
}

pub(super) fn of(summary: &Summary) -> Verdict {
    let (headline, advice) = match summary.status {
        Status::Converged => ("Solved.", "The run reached the tolerance that was asked for."),
        Status::Selected => {
            ("Model chosen.", "Its size was chosen from the data; test data had no part in that.")
        }
        Status::Stalled => {
            ("Stopped early.", "The objective had stopped falling before the gap was within --tol.")
        }
        Status::IterationLimit => {
            ("Stopped early.", "The run used all of --max-iters; raise that to go further.")
        }
        Status::AtomLimit => (
            "Stopped early.",
            "The optimum needs more atoms than --max-atoms or --max-rank allows.",
        ),
        Status::TimeLimit => {
            ("Stopped early.", "The run used all of --time-limit; --resume goes on from here.")
        }
        _ => ("Interrupted.", "This is the model as it stood; --resume goes on from here."),
    };
    let mut sentences = vec![advice.to_string()];
    let subject = if summary.debiased { "convex solution's objective" } else { "objective" };
    let debiasing = match summary.details.contains_key("noise_level") {
        _ if summary.details.contains_key("implicit") => {
            "The model itself is the one that ranked held-out entries best, which the bound does not cover."
        }
        true => {
            "The model itself has penalties that were learned from the data, and the bound does not cover those."
        }
        false => "The model was then refitted, to undo the penalty's shrinkage.",
    };
    let how = match summary.gap_kind {
        GapKind::Certified => "proven",
        GapKind::Estimated => "estimated, but not proven,",
    };
    let problem =
        if summary.status == Status::Selected { " at the chosen bound or penalty" } else { "" };
    sentences.push(match summary.relative_gap.zip(summary.lower_bound) {
        None => "There is no bound on its distance from the optimum.".into(),
        Some((_, bound)) if summary.gap_floor.is_some() => {
            let distance = above(summary.objective - bound);
            format!("The {subject} is all but zero. It is {how} to be within {distance} of the best possible, which may be a large share of it.")
        }
        Some((1.0.., _)) => "The bound on its distance from the optimum is too loose to be of use.".into(),
        Some((gap, _)) => {
            // The gap is a share of the objective, and this sentence's is one of the optimum.
            let percent = above(100.0 * (gap / (1.0 - gap)).max(1e-14));
            format!("The {subject} is {how} to be within {percent}% of the best possible{problem}.")
        }
    });
    let remarks = [
        (summary.debiased, debiasing.into()),
        (
            summary.atoms == 0,
            "It has no atoms: at this setting, none improves the fit enough.".into(),
        ),
        (
            summary.recoveries > 0,
            format!(
                "{} lost worker(s) cost time, and did not change the result.",
                summary.recoveries
            ),
        ),
    ];
    sentences.extend(remarks.into_iter().filter_map(|(holds, remark)| holds.then_some(remark)));
    let warnings = summary.details.get("warnings").and_then(Value::as_array).into_iter().flatten();
    sentences
        .extend(warnings.filter_map(Value::as_str).map(|doubt| format!("Take care: {doubt}.")));
    let shortfall = summary.shortfall();
    let finished = matches!(summary.status, Status::Converged | Status::Selected);
    if let Some(shortfall) = shortfall {
        sentences.insert(0, format!("Take care: {shortfall}."));
        let headline = if finished { "No better than the baseline." } else { headline };
        return Verdict { finished: false, headline, sentences };
    }
    Verdict { finished, headline, sentences }
}

/// The few numbers that matter most.
pub(super) fn highlights(summary: &Summary) -> Vec<(String, String)> {
    let numbers = [
        ("test RMSE", summary.test_rmse, 4),
        ("baseline's test RMSE", summary.test_baseline, 4),
        ("test fit", summary.details.get("test_fit").and_then(Value::as_f64), 4),
        ("validation RMSE", summary.validation_rmse, 4),
        ("baseline's validation RMSE", summary.validation_baseline, 4),
        (atom_noun(&summary.command), Some(summary.atoms as f64), 15),
        ("relative gap", summary.relative_gap, 2),
        ("iterations", Some(summary.iterations as f64), 15),
        ("seconds", Some(summary.seconds.total), 3),
    ];
    let shown = |(name, value, digits): (&str, Option<f64>, _)| {
        Some((name.into(), rounded(value?, digits)))
    };
    let measure = |(name, own, plain)| {
        (format!("{name} (popularity: {})", rounded(plain, 3)), rounded(own, 3))
    };
    let loss = |(name, own, plain)| {
        (format!("{name} (a constant: {})", rounded(plain, 4)), rounded(own, 4))
    };
    summary
        .measures()
        .into_iter()
        .map(measure)
        .chain(summary.losses().map(loss))
        .chain(numbers.into_iter().filter_map(shown))
        .collect()
}

/// The summary's plain values and short lists.
pub(super) fn facts(summary: &Summary) -> Vec<(String, String)> {
    fn shown(value: &Value) -> Option<String> {
        match value {
            Value::Number(number) if number.is_f64() => Some(rounded(number.as_f64()?, 6)),
            Value::String(text) => Some(text.clone()),
            Value::Array(items) if (1..=4).contains(&items.len()) && !items[0].is_array() => {
                Some(items.iter().map(shown).collect::<Option<Vec<_>>>()?.join(", "))
            }
            Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
            _ => None,
        }
    }
    let Ok(Value::Object(fields)) = serde_json::to_value(summary) else { return Vec::new() };
    fields
        .into_iter()
        .filter(|field| field.0 != "warnings")
        .filter_map(|(name, value)| Some((name, shown(&value)?)))
        .collect()
}
