//! What a column's name says of it.

use crate::text::normalised;

/// A field of a line that is an entry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Part {
    Row,
    Col,
    Value,
}

/// What a name claims.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) enum Claim {
    #[default]
    Nothing,
    /// It is the empty name of an index.
    Index,
    Id,
    /// It is an id if its values suit one: `sample` may also be a measurement.
    Key,
    Date,
    /// It is a time if its values suit one: `time` may also be a duration.
    Clock,
    Remark,
}

// Names are in lower case, and without punctuation or a final "id".
const ROWS: &str = "row user username u i customer cust reviewer member visitor";
const COLS: &str =
    "col column item j movie film product book song track isbn asin anime game joke business";
const VALUES: &str = "value rating ratings bookrating score stars rate val r y overall";
/// These name a column's id only beside other fields that could be one.
const TITLES: &str = "title artist album sku article video page post venue course";
const KEYS: &str = "index idx level0 name sample subject respondent participant patient person \
                    student employee case record obs observation serial rowname rownames";
const REMARKS: &str = "remark remarks note notes comment comments review text summary description";
const DATES: &str = "date datetime timestamp";
const CLOCKS: &str = "time ts year quarter month week day period";

fn among(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// A name in lower case, cut at punctuation and where a capital follows a small letter.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut after_small) = (String::new(), false);
    for letter in name.chars() {
        spaced.extend((after_small && letter.is_uppercase()).then_some(' '));
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
        after_small = letter.is_lowercase();
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

fn stem(plain: &str) -> &str {
    plain.strip_suffix("id").unwrap_or(plain)
}

impl Part {
    pub(crate) const ALL: [Self; 3] = [Self::Row, Self::Col, Self::Value];

    /// The part for which this is a usual name.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let plain = normalised(name);
        let mut parts = Self::ALL.into_iter().zip([ROWS, COLS, VALUES]);
        parts.find(|(_, names)| among(names, stem(&plain))).map(|(part, _)| part)
    }
}

pub(super) fn is_title(name: &str) -> bool {
    words(name).iter().any(|word| among(TITLES, word))
}

impl Claim {
    pub(super) fn of(name: &str) -> Self {
        let (plain, words) = (normalised(name), words(name));
        let (Some(first), Some(last)) = (words.first(), words.last()) else {
            return if name.is_empty() { Self::Index } else { Self::Key };
        };
        let stem = stem(&plain);
        let is_noun = stem.len() > 1 && [ROWS, COLS, KEYS].iter().any(|list| among(list, stem));
        if first == "unnamed" && last.parse::<u32>().is_ok() || plain.starts_with("indexlevel") {
            Self::Index
        } else if first == "id" || among("id uuid guid", last) || is_noun && stem != plain {
            Self::Id
        } else if among(DATES, first) || among(DATES, last) || last == "at" && words.len() > 1 {
            Self::Date
        } else if among(CLOCKS, &plain) || last == "time" {
            Self::Clock
        } else if is_noun || among("no nr number code key", last) {
            Self::Key
        } else if among(REMARKS, last) {
            Self::Remark
        } else {
            Self::Nothing
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Claim::{self, *};

    #[test]
    fn a_word_counts_only_where_it_stands_whole() {
        for (claim, names) in [
            (Id, "id,ID,respondent_id,PassengerId,userid,Listing ID,id_number,uuid"),
            (Key, "sample,Subject,order no.,#,zip_code"),
            (Date, "date,Order Date,created_at,timestamp_ms"),
            (Clock, "Year,unixReviewTime"),
            (Index, ",Unnamed: 0,__index_level_1__"),
            (Nothing, "malic_acid,paid,lipid,fat,width,price_index,updates,years,pid_gain"),
        ] {
            names.split(',').for_each(|name| assert_eq!(Claim::of(name), claim, "{name}"));
        }
    }
}
