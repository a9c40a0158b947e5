//! Groups of features: lists of members, `.gmt` files, one label for each feature, and edge lists.

use std::{
    collections::{BTreeSet, HashMap},
    path::Path,
};

use cogent_common::{Error, Result};

use crate::text::{Blocks, listing, shown};

/// Some features that are used or left out together. An edge is a group of two.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Group {
    /// What results call it.
    pub name: String,
    /// Its columns, counted from 0.
    pub members: Vec<usize>,
    /// What its norm is multiplied by.
    pub weight: f64,
}

impl Group {
    /// A group of weight 1.
    pub fn new(name: impl Into<String>, members: impl IntoIterator<Item = usize>) -> Self {
        Self { name: name.into(), members: members.into_iter().collect(), weight: 1.0 }
    }
}

/// One line, before its members are looked up.
struct Line {
    number: u64,
    name: Option<String>,
    weight: Option<f64>,
    members: Vec<String>,
}

/// The whole number that `text` spells, even as `3.0` or `3e0`.
fn whole_number(text: &str) -> Option<usize> {
    let value: f64 = text.parse().ok()?;
    (value >= 0.0 && value.fract() == 0.0).then_some(value as usize)
}

fn weight(text: &str) -> Result<f64, String> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.is_finite() && *value > 0.0);
    value.ok_or_else(|| format!("expected a weight above 0, found {}", shown(text.as_bytes())))
}

/// The fields of a line. White space parts them only where no other separator does, and in lists
/// of numbers.
fn fields(text: &str) -> Vec<String> {
    let separators: &[char] = if text.contains('\t') { &['\t'] } else { &[',', ';'] };
    let plain = |word: &str| word.starts_with("weight=") || word.parse::<f64>().is_ok();
    let parted = text.contains(separators);
    let words = text.split(separators).flat_map(|field| {
        let spaced = !parted || field.split_whitespace().all(plain);
        field.split(move |c: char| spaced && c.is_whitespace())
    });
    let bare = words.map(|word| word.trim().trim_matches(['"', '[', ']', '{', '}']));
    bare.filter(|word| !word.is_empty()).map(Into::into).collect()
}

fn parse(text: &str, number: u64, gmt: bool, edges: bool) -> Result<Line, String> {
    let mut line = Line { number, name: None, weight: None, members: Vec::new() };
    if gmt {
        let mut parts = text.splitn(3, if text.contains('\t') { '\t' } else { ',' });
        let (Some(name), Some(_description)) = (parts.next(), parts.next()) else {
            return Err("expected a name, a description and members, parted by tabs".into());
        };
        let members = parts.next().unwrap_or_default();
        line.name = Some(name.trim().trim_matches('"').into());
        line.members =
            fields(&if text.contains('\t') { format!("{members}\t") } else { members.into() });
        return Ok(line);
    }
    let named = text.split_once(": ").or_else(|| text.split_once(":\t"));
    line.name = named.map(|(name, _)| name.trim().into());
    for field in fields(named.map_or(text, |(_, rest)| rest)) {
        match field.strip_prefix("weight=") {
            Some(value) => line.weight = Some(weight(value)?),
            None if edges && line.members.len() == 2 && line.weight.is_none() => {
                // A header's third name is no weight.
                let heading =
                    field.starts_with(char::is_alphabetic) && field.parse::<f64>().is_err();
                line.weight = Some(if heading && number == 1 { 1.0 } else { weight(&field)? });
            }
            None => line.members.push(field),
        }
    }
    match line.members.len() {
        count if edges && count != 2 => Err(format!("expected an edge's two ends, found {count}")),
        _ => Ok(line),
    }
}

/// The groups of a file that gives each of `count` features a label, if it is such a file: one
/// column or one row of that length, in which a label comes twice.
fn by_labels(lines: &[Line], count: usize) -> Option<Vec<Group>> {
    let column = lines.iter().all(|line| line.members.len() == 1 && line.name.is_none());
    let labels: Vec<&String> = lines.iter().flat_map(|line| &line.members).collect();
    let header =
        usize::from(column && labels.len() == count + 1 && labels[0].parse::<f64>().is_err());
    let (mut groups, mut places) = (Vec::new(), HashMap::new());
    for (feature, &label) in labels[header..].iter().enumerate() {
        let place = *places.entry(label).or_insert_with(|| {
            groups.push(Group::new(label, []));
            groups.len() - 1
        });
        groups[place].members.push(feature);
    }
    let shaped = (column || lines.len() == 1) && labels.len() == count + header;
    (shaped && groups.len() < count).then_some(groups)
}

/// Reads groups, or with `edges` an edge list, over `count` features that may have `names`.
///
/// Members are names if any member is one, and otherwise positions from 0. Names that no feature
/// has are counted in a warning, and a group that is left with none is dropped.
pub fn read_groups(
    path: &Path,
    count: usize,
    names: Option<&[String]>,
    edges: bool,
) -> Result<Vec<Group>> {
    let file_name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let gmt = !edges && file_name.split('.').skip(1).any(|part| part == "gmt");
    let (mut lines, mut number) = (Vec::new(), 0);
    Blocks::open(path)?.for_each_line(|bytes| {
        number += 1;
        let text = String::from_utf8_lossy(bytes);
        if !text.trim_start().starts_with('#') && text.contains(|c: char| c.is_alphanumeric()) {
            lines.push(parse(&text, number, gmt, edges)?);
        }
        Ok(())
    })?;
    if let Some(groups) = by_labels(&lines, count).filter(|_| !gmt && !edges) {
        return Ok(groups);
    }

    let mut places: HashMap<&str, Vec<usize>> = HashMap::new();
    for (place, name) in names.unwrap_or_default().iter().enumerate() {
        places.entry(name).or_default().push(place);
    }
    let by_name =
        lines.iter().flat_map(|line| &line.members).any(|name| places.contains_key(&**name));
    let is_header = |line: &Line| {
        let unknown = |name: &String| !places.contains_key(&**name) && name.parse::<f64>().is_err();
        !gmt && (edges || !by_name) && line.members.iter().all(unknown)
    };
    let header = usize::from(lines.len() > 1 && is_header(&lines[0]));
    let (mut groups, mut absent) = (Vec::new(), BTreeSet::new());
    for (order, line) in lines[header..].iter().enumerate() {
        let mut members = Vec::new();
        for member in &line.members {
            match (places.get(&**member), whole_number(member)) {
                (Some(places), _) => {
                    members.extend(&places[..if edges { 1 } else { places.len() }])
                }
                (None, _) if by_name => drop(absent.insert(member)),
                (None, Some(position)) if position < count => members.push(position),
                _ => {
                    let or_name = if names.is_some() { " or a column's name" } else { "" };
                    let (last, found) = (count - 1, shown(member.as_bytes()));
                    let cause =
                        format!("expected a position from 0 to {last}{or_name}, found {found}");
                    return Err(Error::line(path, line.number, cause));
                }
            }
        }
        if members.len() > usize::from(edges) {
            let name = line.name.clone().unwrap_or_else(|| order.to_string());
            groups.push(Group { name, members, weight: line.weight.unwrap_or(1.0) });
        }
    }
    if !absent.is_empty() {
        let (absent, dropped) = (Vec::from_iter(absent), lines.len() - header - groups.len());
        tracing::warn!(
            "{}: {} names are absent from the operator's columns ({}), and {dropped} groups are left out",
            path.display(),
            absent.len(),
            listing(&absent)
        );
    }
    match groups.is_empty() {
        true => Err(Error::input(path, "holds no group")),
        false => Ok(groups),
    }
}
