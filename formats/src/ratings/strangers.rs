//! Pairs of ids that a model lacks: how many there are, and the likely cause.

use crate::{ids::Ids, text::shown};

/// So many pairs are examined for a cause.
const EXAMPLES: usize = 64;

/// Counts pairs as they are looked up.
#[derive(Debug, Default)]
pub struct Strangers {
    pub pairs: u64,
    /// The pairs with an unknown row, and those with an unknown column.
    pub by_side: [u64; 2],
    /// The pairs with either.
    pub unknown: u64,
    pub examples: Vec<[String; 2]>,
}

/// The id among `ids` that is `id` written otherwise, and how it is.
fn twin(id: &str, ids: &Ids) -> Option<(String, &'static str)> {
    let width = ids.id(ids.count() / 2).len();
    let spellings = [
        (format!("{id}.0"), "one side was saved as floats"),
        (id.strip_suffix(".0").unwrap_or(id).into(), "one side was saved as floats"),
        (id.trim_start_matches('0').into(), "one side has lost its leading zeros"),
        (format!("{id:0>width$}"), "one side has lost its leading zeros"),
        (id.trim().into(), "blanks count"),
        (id.to_lowercase(), "case counts"),
        (id.to_uppercase(), "case counts"),
    ];
    spellings.into_iter().find(|(other, _)| ids.index(other.as_bytes()).is_some())
}

impl Strangers {
    /// Counts a pair, whose row and column may be `known`.
    pub fn count(&mut self, known: [bool; 2], ids: impl FnOnce() -> [String; 2]) {
        self.pairs += 1;
        if known != [true; 2] {
            self.unknown += 1;
            self.by_side = [0, 1].map(|side| self.by_side[side] + u64::from(!known[side]));
            self.examples.extend((self.examples.len() < EXAMPLES).then(ids));
        }
    }

    /// What explains most of the examples.
    pub fn cause(&self, ids: [&Ids; 2]) -> Option<String> {
        let has = |side: usize, id: &String| ids[side].index(id.as_bytes()).is_some();
        let respelt = |pair: &[String; 2]| {
            let side = usize::from(has(0, &pair[0]));
            let (other, why) = twin(&pair[side], ids[side])?;
            let (id, other) = (shown(pair[side].as_bytes()), shown(other.as_bytes()));
            Some(format!("the model has {other} and not {id}: ids are text, and {why}"))
        };
        let respelt = Vec::from_iter(self.examples.iter().filter_map(respelt));
        let swapped = self.examples.iter().filter(|[row, col]| has(0, col) && has(1, row)).count();
        // Where both sides are small numbers, a few new ids are known on the other side by chance.
        let is_swapped = 2 * swapped > self.examples.len() && 4 * self.unknown > self.pairs;
        match 2 * respelt.len() > self.examples.len() {
            true => respelt.into_iter().next(),
            false => is_swapped.then(|| "rows and columns seem to be swapped".into()),
        }
    }

    /// What to tell the user, if anything, and whether it is a warning. A few new ids are usual.
    pub fn remark(&self, ids: [&Ids; 2]) -> Option<(bool, String)> {
        let Self { pairs, unknown, by_side: [rows, cols], .. } = *self;
        let cause = (unknown > 0).then(|| self.cause(ids))?;
        let count = match rows == pairs && cols == pairs {
            true => format!("no id of the {pairs} pairs is in the model, so each gets the mean"),
            false => format!(
                "{unknown} of {pairs} pairs have an id that the model lacks: the row in {rows}, \
                 and the column in {cols}"
            ),
        };
        let is_warning = cause.is_some() || 2 * unknown > pairs;
        Some((is_warning, cause.map_or(count.clone(), |cause| format!("{count}; {cause}"))))
    }

    /// Logs the remark on the pairs of the file at `path`.
    pub fn tell(&self, ids: [&Ids; 2], path: &std::path::Path) {
        match self.remark(ids) {
            Some((true, remark)) => tracing::warn!("{remark} ({})", path.display()),
            Some((false, remark)) => tracing::info!("{remark} ({})", path.display()),
            None => {}
        }
    }
}
