//! What a table's columns are, and which of them name its rows.

use std::collections::HashSet;

use cogent_common::{Error, Result};
use rayon::prelude::*;

use super::Table;
use crate::{
    array::Shaped,
    columns::{self, Column, Given, Role},
    text::is_missing,
};

/// About this many rows, evenly spaced, show what a column is.
const SAMPLE_ROWS: usize = 1000;

impl Table {
    /// One column, as it shows itself.
    pub fn column(&self, at: usize) -> Column {
        let cells = |step| (0..self.rows()).step_by(step).map(|row| self.cell(row, at));
        let step = self.rows().div_ceil(SAMPLE_ROWS).max(1);
        let step = if cells(step).all(is_missing) { 1 } else { step };
        let name = self.names.as_ref().map(|names| names[at].as_str());
        let declared = self.declared.get(self.columns.start + at).copied().unwrap_or_default();
        Column::new(at, name, declared, cells(step), &self.markers)
    }

    /// Each column, in the role that the user has `given` it or else in the one that it shows.
    pub fn roles(&self, given: &Given) -> Result<Vec<Column>> {
        let mut columns: Vec<Column> =
            (0..self.width()).into_par_iter().map(|at| self.column(at)).collect();
        given.apply(&mut columns).map_err(|cause| Error::input(&self.path, cause))?;
        Ok(columns)
    }

    /// The cells of these columns, joined by `/` in each row.
    fn labels(&self, columns: &[usize]) -> Vec<String> {
        let cell = |row, &at: &usize| String::from_utf8_lossy(self.cell(row, at));
        let label = |row| Vec::from_iter(columns.iter().map(|at| cell(row, at))).join("/");
        (0..self.rows()).map(label).collect()
    }

    /// The columns that name the rows, and the names. Without any, a row is known by its position,
    /// so those that have only empty cells get their places back.
    ///
    /// A name that a few rows share is a repeat. One that most of them share cannot be meant.
    pub fn name_rows(&mut self, all: &[Column]) -> (Vec<usize>, Option<Vec<String>>) {
        let sets = columns::row_namers(all);
        let distinct = |set: &&Vec<usize>| HashSet::<String>::from_iter(self.labels(set)).len();
        let best = sets.iter().find(|set| distinct(set) == self.rows());
        let best = best.or_else(|| sets.iter().find(|set| 2 * distinct(set) > self.rows()));
        if let Some(set) = best {
            return (set.clone(), Some(self.labels(set)));
        }
        if let Some(set) = sets.first() {
            tracing::warn!(
                "{}: {} cannot name the rows, since most names recur: --id-columns takes columns \
                 that do so together",
                self.path.display(),
                columns::list(set.iter().map(|&at| &all[at]))
            );
        }
        self.restore_blank_rows();
        (Vec::new(), None)
    }

    fn restore_blank_rows(&mut self) {
        let Some(&(_, first)) = self.blanks.first() else { return };
        let (path, count) = (self.path.display(), self.blanks.len());
        tracing::warn!("{path}: kept the place of {count} empty row(s), from line {first}");
        let mut blanks = std::mem::take(&mut self.blanks).into_iter().peekable();
        let (mut starts, mut lines) = (Vec::new(), Vec::new());
        for row in 0..=self.rows() {
            let own = &self.starts[row * self.stride..];
            while let Some((_, line)) = blanks.next_if(|&(before, _)| before <= row) {
                starts.extend(std::iter::repeat_n(own[0], self.stride));
                lines.push(line);
            }
            starts.extend(own.iter().take(self.stride));
            lines.extend(self.lines.get(row));
        }
        (self.starts, self.lines) = (starts, lines);
    }

    /// The numbers, with the names of the columns and of the rows.
    pub(crate) fn shaped(self) -> Result<Shaped> {
        let all = self.roles(&Given::default())?;
        let measured = all.iter().filter(|own| own.is_measured()).count();
        // Beside one column of numbers, text is only remarks. Among several, it may be a feature.
        let is_label = |own: &&Column| {
            !own.is_measured() && (measured == 1 || own.position == 0 || own.role == Role::Id)
        };
        let (labels, kept): (Vec<_>, Vec<_>) =
            all.iter().partition(|own| measured > 0 && is_label(own));
        columns::tell_of_left_out(&self.path, labels.iter().copied(), false);
        let positions = Vec::from_iter(kept.iter().map(|own| own.position));
        Ok(Shaped {
            row_names: labels.first().map(|own| self.texts(own.position)),
            column_names: kept.iter().map(|own| own.name.clone()).collect(),
            ..Shaped::from(self.matrix(&positions)?.into_dyn())
        })
    }
}
