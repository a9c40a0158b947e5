//! How a table holds a matrix: in a cell for each entry, or in some fields of a line for each.

use super::{
    Column, Declared, Part, Role, TELLING, list,
    name::{Claim, is_title},
};
use crate::text::find_column;

/// A scale of ratings has no more levels: 0 to 10, or half stars.
const RATING_LEVELS: usize = 11;

const USAGE: &str = "--columns takes ROW,COL, or ROW,COL,VALUE, or ROW,COL,VALUE,TIME";

/// The fields of the ids, and that of the value if there is one.
type Chosen = Result<([usize; 2], Option<usize>), String>;

/// The fields of a line that is an entry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Fields {
    pub(crate) ids: [usize; 2],
    pub(crate) value: Option<usize>,
    pub(crate) time: Option<usize>,
}

impl Column {
    fn can_be_value(&self) -> bool {
        self.role != Role::Time
            && self.claim != Claim::Date
            && !self.is_index()
            && !self.is_wordy()
            && !self.is_id_by_name()
    }

    fn is_id_by_name(&self) -> bool {
        self.role == Role::Id && self.claim == Claim::Id
    }

    /// Whether it only tells the lines of a log apart.
    fn numbers_lines(&self) -> bool {
        let is_plain = |name: &String| ["id", "index"].contains(&name.to_lowercase().as_str());
        self.is_index() || self.position == 0 && self.name.as_ref().is_some_and(is_plain)
    }

    /// Ids may be any mixture of numbers and words.
    fn is_mostly_words(&self) -> bool {
        2 * (self.facts.texts + self.facts.times) > self.facts.filled()
    }

    fn is_timely(&self) -> bool {
        self.role == Role::Time || matches!(self.claim, Claim::Clock | Claim::Date)
    }
}

/// Whether a table has a cell for each entry. It has if the fields that would be ids hold holes or
/// fractions, or if it is too broad for anything else.
pub(crate) fn is_wide(columns: &[Column]) -> Result<bool, String> {
    let width = columns.len();
    let has_part = |part| columns.iter().any(|own| own.sure_part() == Some(part));
    let is_level = |own: &Column| own.is_declared_index() || own.name.as_deref() == Some("");
    // A series under an index of two levels.
    let is_stacked = width == 3 && columns[..2].iter().all(is_level);
    if width < 3 || is_stacked || width < 8 && (has_part(Part::Col) || has_part(Part::Value)) {
        return Ok(false);
    }
    let (has_header, lines) = (columns[0].name.is_some(), columns[0].facts.cells);
    let named = columns.iter().find(|own| own.sure_part() == Some(Part::Row));
    let label = named.unwrap_or(&columns[0]);
    let is_labelled = label.facts.is_distinct() && (named.is_some() || label.role != Role::Value);
    let others = || columns.iter().filter(|own| own.position != label.position);
    let (remarks, values) = (
        others().filter(|own| own.is_mostly_words()).count(),
        others().filter(|own| own.role == Role::Value).count(),
    );
    if remarks > 0 && !(has_header && label.facts.is_distinct() && values >= remarks.max(4)) {
        return Ok(false);
    }

    let is_indexed = columns[0].is_index();
    let ids = &columns[usize::from(is_indexed)..][..2];
    let total = |count: &dyn Fn(&Column) -> usize| -> usize {
        ids.iter().filter(|own| !own.is_mostly_words()).map(count).sum()
    };
    // An id may equal the marker, but hardly on both sides. One empty id is more likely a fault.
    let believed = width > 4 || ids.iter().all(|own| own.facts.marked > 0);
    let holes = total(&|own| own.facts.holes + if believed { own.facts.marked } else { 0 });
    let is_lone = width < 5 && holes == 1 && total(&|own| own.facts.empty) == 1;
    let fractions = total(&|own| own.facts.fractions);
    if holes > 0 && !is_lone && 20 * holes >= lines || 4 * fractions > lines {
        return Ok(true);
    }
    let has_hole = columns[1..].iter().any(|own| own.facts.filled() < lines);
    let is_numbered = |own: &Column| own.name.as_ref().is_some_and(|x| x.parse::<f64>().is_ok());
    match has_header {
        true if is_indexed => Ok(columns[0].is_wordy() || width != 4 && has_hole || width > 6),
        true if named.is_some() && columns.iter().any(is_numbered) => Ok(true),
        true => Ok(width > 4 && is_labelled || width > 6 && has_hole),
        false if width < 5 => Ok(false),
        false if width > 6 && has_hole => Ok(true),
        false => Err(format!(
            "has {width} columns of numbers and no header: give --columns ROW,COL,VALUE if each \
             line is an entry, or --layout wide if each cell is"
        )),
    }
}

/// Whether the columns of an array are two of ids, and at most a value and a time.
pub(crate) fn is_list(columns: &[Column]) -> bool {
    let is_whole = |own: &Column| own.facts.holes + own.facts.fractions == 0;
    columns.iter().take(2).all(is_whole) && columns.iter().skip(3).all(|own| own.facts.is_epoch)
}

/// The fields that the user has `asked` for, or else those that the columns show.
pub(crate) fn fields(
    columns: &[Column],
    asked: &[String],
    wants_value: bool,
) -> Result<Fields, String> {
    let (ids, value) = match columns.first().is_some_and(|first| first.name.is_some()) {
        _ if !asked.is_empty() => as_asked(columns, &asked[..asked.len().min(3)], wants_value),
        true => by_names(columns, wants_value),
        false => by_order(columns, wants_value),
    }?;
    let others =
        || columns.iter().filter(|own| !ids.contains(&own.position) && Some(own.position) != value);
    let shown = others().find(|own| own.role == Role::Time || own.facts.is_epoch);
    let time = match asked {
        [_, _, _, time] => Some(find(columns, time)?),
        [_, _, _, _, ..] => return Err(USAGE.into()),
        _ => shown.or_else(|| others().find(|own| own.is_timely())).map(|own| own.position),
    };
    let has_fractions = |&at: &usize| columns.get(at).is_some_and(|own| own.facts.fractions > 0);
    if wants_value && value.is_none() && asked.is_empty() && ids.iter().any(has_fractions) {
        return Err("has fractions where ids would be, and no field of values: expected lines of \
                    row, column and value, or give --layout wide"
            .into());
    }
    Ok(Fields { ids, value, time })
}

fn find(columns: &[Column], asked: &str) -> Result<usize, String> {
    let names: Option<Vec<String>> = columns.iter().map(|own| own.name.clone()).collect();
    let names = names.filter(|names| !names.is_empty());
    find_column(names.as_deref(), columns.len().max(3), asked)
        .map_err(|cause| format!("{cause} (--columns)"))
}

fn as_asked(columns: &[Column], asked: &[String], wants_value: bool) -> Chosen {
    let [row, col, value @ ..] = asked else { return Err(USAGE.into()) };
    let ids = [find(columns, row)?, find(columns, col)?];
    let value =
        value.first().filter(|_| wants_value).map(|asked| find(columns, asked)).transpose()?;
    match ids[0] == ids[1] || value.is_some_and(|value| ids.contains(&value)) {
        true => Err("--columns names one field twice".into()),
        false => Ok((ids, value)),
    }
}

/// Without a header: the first fields, after an index if there is one.
fn by_order(columns: &[Column], wants_value: bool) -> Chosen {
    let is_time = |own: &Column| own.role == Role::Time || own.facts.is_epoch;
    let mut first = 0;
    if let [index, _, third, fourth, ..] = columns
        && !is_time(fourth)
        && !is_time(third)
        && !fourth.is_wordy()
        && fourth.facts.filled() > 0
        && third.facts.fractions == 0
    {
        let suits_ratings = |own: &Column| own.facts.levels <= RATING_LEVELS && !own.is_wordy();
        if index.facts.rises(1.0..=1.0) {
            first = 1;
        } else if index.facts.is_distinct() && suits_ratings(fourth) && !suits_ratings(third) {
            return Err(
                "has no header, and its first field may be an index: give --columns 2,3,4 \
                        if it is, or --columns 1,2,3"
                    .into(),
            );
        }
    }
    // Where there are no lines to go by, the first of them will say what is wrong.
    let has_value = columns.is_empty() || columns.get(first + 2).is_some_and(|own| !is_time(own));
    Ok(([first, first + 1], (wants_value && has_value).then_some(first + 2)))
}

/// By usual names. The other fields are taken in order, if that leaves nothing to choose.
fn by_names(columns: &[Column], wants_value: bool) -> Chosen {
    let only = |test: &dyn Fn(&Column) -> bool| {
        let mut found = columns.iter().filter(|own| test(own));
        found.next().filter(|_| found.next().is_none()).map(|own| own.position)
    };
    let [row, col, value] = Part::ALL.map(|part| only(&|own| own.part() == Some(part)));
    let title = only(&|own| own.part().is_none() && own.name.as_deref().is_some_and(is_title));
    let col = col.or(title.filter(|_| row.is_some() && value.is_some()));
    let mut rest: Vec<&Column> =
        columns.iter().filter(|own| ![row, col, value].contains(&Some(own.position))).collect();
    let ids = [row, col].iter().filter(|field| field.is_none()).count();
    let has_value =
        |rest: &[&Column]| value.is_none() && rest.iter().skip(ids).any(|own| own.can_be_value());

    let is_remark = |own: &Column| {
        let follows = value.is_some_and(|value| own.position > value);
        let is_idle = own.facts.holes > 0 || follows && own.facts.levels == 1;
        own.claim == Claim::Remark || own.is_wordy() && is_idle
    };
    let is_partition = |own: &Column| own.declared == Declared::Partition;
    // An index that numbers the lines cannot name the rows, even if that leaves no value.
    let is_counter = |own: &Column| own.facts.is_distinct() && own.facts.cells >= TELLING;
    if rest.len() > ids && rest[0].numbers_lines() && is_counter(rest[0]) {
        rest.remove(0);
    }
    let spares: [&dyn Fn(&Column) -> bool; 4] =
        [&Column::is_timely, &Column::numbers_lines, &is_partition, &is_remark];
    for is_spare in spares {
        let kept: Vec<&Column> = rest.iter().copied().filter(|own| !is_spare(own)).collect();
        if kept.len() >= ids && has_value(&kept) == has_value(&rest) {
            rest = kept;
        }
    }
    if value.is_none() && rest.len() > ids {
        let values = rest.split_off(ids).into_iter().filter(|own| own.can_be_value());
        rest.extend(values);
    }
    let is_settled = ids == 0 && (value.is_some() || !wants_value);
    if !is_settled && !(ids..=ids + usize::from(value.is_none())).contains(&rest.len()) {
        return Err(format!(
            "cannot tell the row, column and value among {}: name them with --columns, or give \
             --layout wide",
            list(columns)
        ));
    }
    let ids = [row, col].map(|known| known.unwrap_or_else(|| rest.remove(0).position));
    let value = value.or(rest.first().map(|own| own.position));
    Ok((ids, value.filter(|_| wants_value)))
}
