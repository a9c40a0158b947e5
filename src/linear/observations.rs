//! From the options to the loss, and to what is fitted outside the norm.

use cogent_common::{Error, Result, require};
use cogent_coordinator::linear::{
    Data, Storage,
    losses::{self, huber::usual_delta},
};
use cogent_formats::text::find_column;

use super::{
    data::LinearData,
    kinds::LossFunction,
    model::Source,
    options::SolveOptions,
    table::{column_names, signs, two_labels},
};

/// The most unpenalised columns, which the coordinator holds whole.
const MOST_UNPENALIZED: usize = 512;

/// The observations, with Huber's δ if it has one, and a checksum of a loss that is not squares.
pub(super) struct Observations {
    pub(super) data: Data,
    pub(super) huber_delta: Option<f64>,
    pub(super) checksum: u64,
}

impl SolveOptions {
    /// The features that `unpenalized` names. A position counts the columns of the file.
    fn unpenalized_features(&self, data: &LinearData, source: &Source) -> Result<Vec<u32>> {
        let (cols, mut found) = (data.operator.shape().1, Vec::new());
        let names = data.names.as_ref().map(|names| column_names(names, &data.categories));
        let (width, places) = match source {
            Source::Table { width, features, .. } => (*width, features.clone()),
            _ if self.unpenalized.is_empty() => (cols, Vec::new()),
            _ => (cols, (0..cols).collect()),
        };
        let header = names.map(|names| {
            let mut header = vec![String::new(); width];
            places.iter().zip(names).for_each(|(&place, name)| header[place] = name);
            header
        });
        for asked in &self.unpenalized {
            let column = find_column(header.as_deref(), width, asked)
                .map_err(|cause| Error::Usage(format!("--unpenalized: the operator {cause}")))?;
            require!(
                places.contains(&column),
                "--unpenalized: the column {asked:?} is not a feature"
            );
            found.extend((0..cols as u32).filter(|&at| places[at as usize] == column));
        }
        found.sort_unstable();
        found.dedup();
        require!(
            found.len() <= MOST_UNPENALIZED,
            "--unpenalized takes at most {MOST_UNPENALIZED} features"
        );
        Ok(found)
    }

    /// Whether to fit an intercept, and to scale the columns. Both are open in the cross-validation of a
    /// regression, which an inverse problem with a basis or a shape is not.
    fn form(&self, data: &LinearData, storage: Storage) -> Result<[Option<bool>; 2]> {
        let is_chosen = self.solver.regulariser().is_none() && self.solver.noise.is_none();
        let is_mapped = self.basis.is_some()
            || self.shape.is_some()
            || data.dictionary.is_some()
            || data.atoms.is_some();
        let is_open = is_chosen && !is_mapped && storage != Storage::Sampling;
        let flags = [
            ("intercept", self.intercept, self.no_intercept),
            ("standardize", self.standardize, self.no_standardize),
        ];
        for (name, yes, no) in flags {
            require!(!(yes && no), "give only one of --{name} and --no-{name}");
        }
        require!(
            !self.standardize || storage != Storage::MatrixFree,
            "--standardize needs the columns of a matrix, and this operator has only products"
        );
        let [intercept, standardize] =
            flags.map(|(_, yes, no)| (yes || no || !is_open).then_some(yes));
        Ok([intercept, standardize.or((storage == Storage::MatrixFree).then_some(false))])
    }

    /// Takes a classifier's labels in `given` to −1 and 1.
    pub(super) fn observations(
        &self,
        given: &mut LinearData,
        source: &Source,
    ) -> Result<Observations> {
        require!(
            self.loss.is_none() || given.loss.is_none(),
            "--loss does not go with a loss of your own"
        );
        let (kind, ridge) = (self.loss.unwrap_or(LossFunction::Squares), self.ridge.unwrap_or(0.0));
        require!(
            self.huber_delta.is_none() || kind == LossFunction::Huber,
            "--huber-delta needs --loss huber"
        );
        require!((0.0..=1e150).contains(&ridge), "--ridge must be from 0 to 1e150, and is {ridge}");
        if kind == LossFunction::Logistic && given.labels.is_none() {
            let mut values =
                Vec::from_iter(given.targets.iter().map(|y| y + 0.0).filter(|y| !y.is_nan()));
            values.sort_unstable_by(f64::total_cmp);
            values.dedup();
            let labels = two_labels(values.iter().map(f64::to_string).collect())?;
            (given.targets, given.labels) = (signs(given.targets.view(), &labels)?, Some(labels));
        }
        let data = given.observations(self.shard_by)?;
        let weighted = data.targets.indexed_iter().filter(|((_, row), _)| data.weights[*row] > 0.0);
        let observed = Vec::from_iter(weighted.map(|(_, &y)| y));
        require!(
            kind != LossFunction::Logistic || observed.iter().any(|&y| y != observed[0]),
            "--loss logistic needs two labels, and the rows that are used are of one class"
        );
        let huber_delta = (kind == LossFunction::Huber)
            .then(|| self.huber_delta.unwrap_or_else(|| usual_delta(&observed)));
        let recipe =
            losses::Recipe { observed: &observed, huber_delta: huber_delta.unwrap_or(0.0) };
        let loss = given.loss.clone().map_or_else(|| kind.build(&recipe), |own| Ok(own.0))?;
        require!(
            loss.is_squares() && ridge == 0.0 || self.solver.noise.is_none() && !self.solver.debias,
            "--noise and --debias need the loss of squares, with no --ridge"
        );
        let checksum = if loss.is_squares() { 0 } else { losses::test(&*loss, &observed)? };
        let ([intercept, standardize], unpenalized) =
            (self.form(given, data.storage)?, self.unpenalized_features(given, source)?);
        require!(
            unpenalized.is_empty() || data.storage != Storage::Sampling,
            "--unpenalized needs an operator"
        );
        Ok(Observations {
            data: Data { intercept, standardize, unpenalized, loss, ridge, ..data },
            huber_delta,
            checksum,
        })
    }
}
