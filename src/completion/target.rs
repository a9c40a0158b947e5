//! What a completion fits: the values as they are, in other units, or as implicit feedback.

use cogent_common::{
    Result,
    completion::{Pass, Rescaling, Statistics},
    require,
    shards::{Request, Shards},
};
use cogent_coordinator::{
    Checkpoints,
    completion::{
        Implicit,
        checks::Values,
        scale::{Scale as Units, spreads},
    },
    convex::Goal,
};
use cogent_formats::ratings::Dataset;

use super::warm_start::Earlier;
use crate::{CompleteOptions, Scale};

/// Fewer entries may have one value by chance.
const TELLING: u64 = 20;

pub(super) enum Target {
    Plain,
    Scaled(Units),
    /// With whether the values are counts.
    Implicit(Implicit, bool),
}

impl Target {
    /// Checks the values, and has the shards change them if that is asked for or called for. A run
    /// that resumes from a checkpoint, or starts from an `earlier` model, goes on as that began.
    pub(super) fn settle(
        options: &CompleteOptions,
        (dataset, shards): (&Dataset, &mut dyn Shards),
        saved: Option<&Checkpoints>,
        earlier: Option<&Earlier>,
    ) -> Result<Self> {
        let began_without = |flag| saved.map_or(Ok(false), |saved| saved.lacks(flag));
        let (all, transposed) = (&dataset.statistics(), dataset.transposed);
        let is_uniform = all.least == all.most;
        let is_sparse = (TELLING..all.rows as u64 * all.cols as u64).contains(&all.entries);
        let is_implicit = match earlier {
            _ if options.implicit || all.counted => true,
            Some(earlier) => earlier.unobserved.is_some(),
            None => is_uniform && is_sparse && !options.no_implicit && !began_without("implicit")?,
        };
        require!(
            !(is_implicit && options.no_implicit),
            "--no-implicit needs values, and no earlier model of implicit feedback"
        );
        require!(
            earlier.is_none_or(|earlier| earlier.unobserved.is_some() == is_implicit),
            "--warm-start cannot turn a model of ratings into one of implicit feedback"
        );
        if is_implicit {
            options.check_implicit()?;
            require!(
                all.least >= 0.0 || is_uniform,
                "implicit feedback needs counts, and {} is negative",
                all.least as f32
            );
            match options.implicit {
                true => {}
                false if all.counted => tracing::info!(
                    "there are no values, so this is implicit feedback, as with --implicit"
                ),
                false if is_uniform => tracing::warn!(
                    "every value is {}, so this is implicit feedback, as with --implicit; --no-implicit fits them as ratings",
                    all.least as f32
                ),
                false => {}
            }
            let popularity =
                spreads(shards, all, transposed)?.iter().map(|own| own.count).collect();
            let counts = !is_uniform || all.least == 1.0;
            shards.run(&Request::Completion(Pass::Rescale(Rescaling::Confidence { counts })))?;
            let unobserved = options.unobserved_weight.or(earlier.and_then(|own| own.unobserved));
            return Ok(Self::Implicit(Implicit { unobserved, popularity, transposed }, counts));
        }
        require!(options.unobserved_weight.is_none(), "--unobserved-weight needs --implicit");

        let values = Values::check(shards, all)?;
        let units = match options.scale.or(earlier.map(|earlier| earlier.scale)) {
            Some(Scale::Columns) => Some(Units::columns(shards, &values, all, transposed)?),
            Some(Scale::Log) => Some(Units::logarithm(shards, &values, all)?),
            None if options.goal() == Goal::Validation && options.can_scale() => {
                match Units::choose(shards, &values, all, transposed)? {
                    Some(_) if began_without("scale")? => None,
                    chosen => chosen.inspect(|units| announce(units, all)),
                }
            }
            _ => None,
        };
        match units {
            Some(units) => units.apply(shards).map(|()| Self::Scaled(units)),
            None => values.check_tails(shards, all).map(|()| Self::Plain),
        }
    }

    /// The flag and the value that would ask for it, for a checkpoint's fingerprint.
    pub(super) fn setting(&self) -> Option<(String, String)> {
        let (flag, value) = match self {
            Self::Plain => return None,
            Self::Scaled(units) if units.is_logarithm() => ("scale", serde_json::json!(Scale::Log)),
            Self::Scaled(_) => ("scale", serde_json::json!(Scale::Columns)),
            Self::Implicit(..) => ("implicit", true.into()),
        };
        Some((flag.into(), value.to_string()))
    }

    pub(super) fn has_biases(&self) -> bool {
        match self {
            Self::Plain => true,
            Self::Scaled(units) => units.is_logarithm(),
            Self::Implicit(..) => false,
        }
    }
}

fn announce(units: &Units, all: &Statistics) {
    match units.is_logarithm() {
        true => tracing::warn!(
            "heavy tails: the {} values have a mean of {:.3} and reach {}, so their logarithms are \
             fitted, as with --scale log; --scale none fits them as they are, and --implicit ranks items",
            all.entries,
            all.mean,
            all.most as f32
        ),
        false => tracing::info!(
            "the columns differ in their units, so each is standardised, as with --scale columns"
        ),
    }
}
