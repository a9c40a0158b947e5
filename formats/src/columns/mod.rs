//! Decides what each column of a table is, from its name, its values and what its file declares.
//! Every command asks here, and so does the Python package.

mod arrangement;
mod name;

use std::{collections::HashSet, path::Path};

use self::name::Claim;
pub(crate) use self::{
    arrangement::{Fields, fields, is_list, is_wide},
    name::Part,
};
use crate::text::{Kind, Markers, Notation, find_column, shown};

// These values are judgements, with no measurement on record.
/// Fewer numbers may rise, or all differ, by chance.
const TELLING: usize = 6;
/// The most levels of a category.
pub const MOST_LEVELS: usize = 32;

/// What a column is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    /// It tells rows apart, and measures nothing.
    Id,
    Time,
    /// Numbers to be fitted.
    Value,
    /// A few labels, which recur.
    Category,
    /// Anything else, which is left out.
    Text,
}

/// What a file, or a data frame, says of a column besides its name.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub enum Declared {
    #[default]
    Nothing,
    /// It is a level of pandas's index.
    Index,
    /// Its type is categorical.
    Category,
    /// It is the key of a partitioned folder.
    Partition,
}

/// The roles that the user has given, each column by its name or its position from 1.
#[derive(Debug, Clone, Default)]
pub struct Given {
    pub ids: Vec<String>,
    pub values: Vec<String>,
    pub ignored: Vec<String>,
}

/// Counts over some of a column's cells.
#[derive(Debug, Clone, Default)]
struct Facts {
    cells: usize,
    /// Holes of any spelling, those that are empty, and apart from them those of `--missing`.
    holes: usize,
    empty: usize,
    marked: usize,
    times: usize,
    /// Other text, and how much of it begins with a letter.
    texts: usize,
    words: usize,
    fractions: usize,
    /// Distinct cells that are not holes.
    levels: usize,
    /// The least and the greatest step from one number to the next, if all cells are numbers.
    steps: Option<(f64, f64)>,
    /// Whether the numbers never fall, whatever is between them.
    is_sorted: bool,
    least: f64,
    /// Whether every number could count seconds, or thousandths of them and so on, since 1970.
    is_epoch: bool,
}

impl Facts {
    fn of<'a>(cells: impl Iterator<Item = &'a [u8]>, markers: &Markers) -> Self {
        let (mut facts, mut levels, mut numbers) = (Self::default(), HashSet::new(), Vec::new());
        for cell in cells {
            facts.cells += 1;
            let (kind, number) = (Kind::of(cell), Notation::Unknown.number(cell));
            if kind == Kind::Hole {
                facts.holes += 1;
                facts.empty += usize::from(cell.is_empty());
                continue;
            }
            levels.insert(cell);
            match kind {
                _ if markers.marks(cell, number) => facts.marked += 1,
                Kind::Time => facts.times += 1,
                Kind::Text => {
                    facts.texts += 1;
                    facts.words +=
                        usize::from(String::from_utf8_lossy(cell).starts_with(char::is_alphabetic));
                }
                _ => numbers.extend(number),
            }
        }
        facts.levels = levels.len();
        facts.fractions = numbers.iter().filter(|x| x.is_finite() && x.fract() != 0.0).count();
        let steps = numbers.windows(2).map(|two| (two[1] - two[0], two[1] - two[0]));
        facts.steps = steps
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .filter(|_| numbers.len() == facts.cells);
        facts.is_sorted = numbers.is_sorted() && numbers.first() < numbers.last();
        facts.least = numbers.iter().copied().fold(f64::MAX, f64::min);
        // From 1989 to 2039.
        let within = |unit: &f64| numbers.iter().all(|x| (6e8..2.2e9).contains(&(x / unit)));
        facts.is_epoch = !numbers.is_empty() && [1.0, 1e3, 1e6, 1e9].iter().any(within);
        facts
    }

    fn filled(&self) -> usize {
        self.cells - self.holes - self.marked
    }

    fn is_distinct(&self) -> bool {
        self.levels == self.cells
    }

    /// A few words among numbers are faults, which reading the numbers will name.
    fn is_wordy(&self) -> bool {
        10 * (self.texts + self.times) > 9 * self.filled()
    }

    /// Whether the cells are whole numbers that rise, in steps within `range`.
    fn rises(&self, range: std::ops::RangeInclusive<f64>) -> bool {
        let within = |(least, most)| range.contains(&least) && range.contains(&most);
        self.cells >= TELLING && self.fractions == 0 && self.steps.is_some_and(within)
    }
}

/// One column of a table.
#[derive(Debug, Clone)]
pub struct Column {
    /// From 0.
    pub position: usize,
    /// Absent if the table has no header.
    pub name: Option<String>,
    pub role: Role,
    /// Whether only the order of its numbers, or a name that may also be a measurement's, keeps it
    /// from being a value. A regression may well be on such a column.
    pub may_be_value: bool,
    claim: Claim,
    declared: Declared,
    is_given: bool,
    facts: Facts,
}

impl Column {
    /// The column that has these `cells`, which may be a sample in the table's order.
    pub fn new<'a>(
        position: usize,
        name: Option<&str>,
        declared: Declared,
        cells: impl Iterator<Item = &'a [u8]>,
        markers: &Markers,
    ) -> Self {
        let (facts, claim) = (Facts::of(cells, markers), name.map(Claim::of).unwrap_or_default());
        // An empty name marks an index only at the front, or beside an index's other levels.
        let claim = if claim == Claim::Index && position > 0 { Claim::Nothing } else { claim };
        let is_whole = facts.fractions == 0 && facts.filled() > 0;
        let is_sorted = facts.is_sorted && facts.steps.is_some() && facts.cells >= TELLING;
        let is_key = claim == Claim::Key && facts.is_distinct();
        let (role, may_be_value) = match (declared, claim) {
            _ if facts.is_wordy() && facts.times > facts.texts => (Role::Time, false),
            (Declared::Index, _) | (_, Claim::Index) => (Role::Id, false),
            (Declared::Category | Declared::Partition, _) => (Role::Category, false),
            (_, Claim::Id) if is_whole && facts.filled() > facts.holes => (Role::Id, false),
            _ if facts.is_wordy() => match facts.levels {
                _ if is_key || position == 0 && facts.is_distinct() => (Role::Id, false),
                levels if levels <= MOST_LEVELS.min(facts.filled() / 2) => (Role::Category, false),
                _ => (Role::Text, false),
            },
            // Small numbers under "Date Night" are a film's ratings.
            (_, Claim::Date) if facts.filled() > 0 && facts.least >= 1000.0 => (Role::Time, true),
            (_, Claim::Date | Claim::Clock) if facts.is_epoch || is_sorted => (Role::Time, true),
            _ if is_key && is_whole && (position == 0 || facts.rises(1.0..=f64::MAX)) => {
                (Role::Id, !facts.rises(1.0..=f64::MAX))
            }
            _ if position == 0 && facts.rises(1.0..=f64::MAX) => (Role::Id, true),
            _ => (Role::Value, false),
        };
        let name = name.map(String::from);
        Self { position, name, role, may_be_value, claim, declared, is_given: false, facts }
    }

    /// Whether it is an index without a name, as pandas and R write one.
    pub fn is_index(&self) -> bool {
        self.claim == Claim::Index
    }

    /// Whether its file says that it is an index, which may well hold times.
    pub fn is_declared_index(&self) -> bool {
        self.declared == Declared::Index
    }

    /// Whether its numbers can be a feature or a coordinate.
    pub fn is_measured(&self) -> bool {
        self.role == Role::Value || self.may_be_value
    }

    /// Whether it holds words or dates.
    pub fn is_wordy(&self) -> bool {
        self.facts.is_wordy()
    }

    /// Whether its text may be numbers that are badly written, such as `(2.5)` or `5 kg`.
    pub fn is_garbled(&self) -> bool {
        matches!(self.role, Role::Text | Role::Category)
            && self.facts.texts > 0
            && self.facts.words == 0
    }

    fn part(&self) -> Option<Part> {
        Part::named(self.name.as_deref()?)
    }

    /// The same, but for a name of one letter, which could as well be a variable's.
    fn sure_part(&self) -> Option<Part> {
        self.part().filter(|_| self.name.as_ref().is_some_and(|name| name.len() > 1))
    }
}

/// The column's name, or else its position, for a message.
impl std::fmt::Display for Column {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.name.as_ref().filter(|name| !name.is_empty()) {
            Some(name) => f.write_str(&shown(name.as_bytes())),
            None => write!(f, "column {}", self.position + 1),
        }
    }
}

impl Given {
    /// Settles the roles of a whole table's columns: by each other, and as the user has asked.
    pub fn apply(&self, columns: &mut [Column]) -> Result<(), String> {
        // Rising numbers say nothing where most columns have them, as in a multiplication table.
        let sorted = columns.iter().skip(1).filter(|own| own.facts.is_sorted).count();
        if let [first, others @ ..] = columns
            && (first.may_be_value, first.claim) == (true, Claim::Nothing)
            && 2 * sorted > others.len()
        {
            (first.role, first.may_be_value) = (Role::Value, false);
        }
        let names: Option<Vec<String>> = columns.iter().map(|own| own.name.clone()).collect();
        for (flag, list, role) in [
            ("id", &self.ids, Role::Id),
            ("value", &self.values, Role::Value),
            ("ignore", &self.ignored, Role::Text),
        ] {
            for asked in list {
                let found = find_column(names.as_deref(), columns.len(), asked);
                let column =
                    &mut columns[found.map_err(|cause| format!("{cause} (--{flag}-columns)"))?];
                if column.is_given && column.role != role {
                    return Err(format!("{column} is given two roles"));
                }
                (column.role, column.may_be_value, column.is_given) = (role, false, true);
            }
        }
        Ok(())
    }
}

/// The columns that could name a table's rows, each set being better than the next.
pub fn row_namers(columns: &[Column]) -> Vec<Vec<usize>> {
    let those = |test: &dyn Fn(&Column) -> bool| -> Vec<usize> {
        columns.iter().filter(|own| test(own)).map(|own| own.position).collect()
    };
    let given = those(&|own| own.is_given && own.role == Role::Id);
    if !given.is_empty() {
        return vec![given];
    }
    let is_free = |own: &Column| !own.is_given && columns.len() > 1;
    let names_rows = |own: &Column| is_free(own) && own.sure_part() == Some(Part::Row);
    let leads = |own: &Column| {
        is_free(own) && own.position == 0 && !matches!(own.role, Role::Value | Role::Category)
    };
    let is_id = |own: &Column| is_free(own) && own.role == Role::Id;
    // An index without a name only counts the lines, so any other id is better.
    let singles = [
        those(&|own| leads(own) && !own.is_index()),
        those(&|own| names_rows(own) && own.facts.fractions == 0),
        those(&|own| is_id(own) && !own.is_index() && !own.is_declared_index()),
        those(&leads),
    ];
    let levels = those(&|own| is_free(own) && own.is_declared_index() && !own.is_index());
    let together = those(&|own| is_id(own) || is_free(own) && own.role == Role::Time);
    let sets = [levels].into_iter().chain(singles.concat().into_iter().map(|at| vec![at]));
    sets.chain([together]).filter(|set| !set.is_empty()).collect()
}

/// Some columns, for a message.
pub fn list<'a>(columns: impl IntoIterator<Item = &'a Column>) -> String {
    const MOST: usize = 8;
    let mut columns = columns.into_iter();
    let first = Vec::from_iter(columns.by_ref().take(MOST).map(Column::to_string)).join(", ");
    match columns.count() {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

/// For each role that some of these columns have, other than that of values: it, what it is called,
/// and those columns.
pub fn kinds<'a>(
    columns: impl Iterator<Item = &'a Column> + Clone,
) -> impl Iterator<Item = (Role, &'static str, String)> {
    let kinds = [
        (Role::Id, "ids"),
        (Role::Time, "times"),
        (Role::Category, "categories"),
        (Role::Text, "text"),
    ];
    let listed =
        move |(role, kind)| (role, kind, list(columns.clone().filter(|own| own.role == role)));
    kinds.into_iter().map(listed).filter(|(.., names)| !names.is_empty())
}

/// Tells the user which columns are not fitted, and what each was taken for. `has_flags` says
/// whether the command takes [`Given`] roles.
pub fn tell_of_left_out<'a>(
    path: &Path,
    left_out: impl Iterator<Item = &'a Column> + Clone,
    has_flags: bool,
) {
    let (path, guessed) = (path.display(), left_out.filter(|own| !own.is_given));
    for (role, kind, names) in kinds(guessed.clone()) {
        let could_fit = |own: &Column| own.role == role && !own.is_wordy() && !own.is_index();
        let has_remedy = has_flags && guessed.clone().any(could_fit);
        let remedy = if has_remedy { "; --value-columns would fit them" } else { "" };
        match role {
            Role::Id | Role::Time => tracing::info!("{path}: left out {names}, as {kind}{remedy}"),
            _ => tracing::warn!("{path}: left out {names}, as {kind}{remedy}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Role::*, *};

    #[test]
    fn name_position_and_values_decide_together() {
        let markers = Markers::new(&[]);
        for (position, name, cells, role, may_be_value) in [
            (3, "store_id", "7 7 3 3 9 9", Id, false),
            (3, "valid_id", "0.5 0.7 0.1 0.2 0.3 0.9", Value, false),
            (0, "sample", "1 2 3 4 5 6", Id, false),
            (2, "sample", "30 10 20 70 50 60", Value, false),
            (0, "x", "1 2 3 4 5 6", Id, true),
            (1, "x", "1 2 3 4 5 6", Value, false),
            (1, "year", "1990 1990 1991 1992 1993 1994", Time, true),
            (1, "year", "1990 NA 1991 1992 1993 1994", Value, false),
            (1, "time", "31 12 45 8 90 4", Value, false),
            (1, "time", "1600350770 1503043346", Time, true),
            (1, "seen", "2024-01-02 2024-03-01", Time, false),
            (0, "sex", "F M M F F NA", Category, false),
            (0, "city", "Oslo Bern Rome", Id, false),
            (1, "city", "Oslo Bern Rome", Text, false),
            (0, "area", "$81.90 $7.50 $12.00", Value, false),
            (1, "mass", "1.5 2.5 heavy 3.5", Value, false),
        ] {
            let cells = cells.split(' ').map(str::as_bytes);
            let column = Column::new(position, Some(name), Declared::Nothing, cells, &markers);
            assert_eq!((column.role, column.may_be_value), (role, may_be_value), "{name}");
        }
    }
}
