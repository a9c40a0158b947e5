//! The text that an instrument exports: its settings, a block of numbers, and perhaps more settings.

use std::{io::Cursor, path::Path};

use cogent_common::Result;

use super::Table;
use crate::{
    input::Input,
    limits::reserve,
    text::{Blocks, Notation, Origin, lines},
};

/// This many lines of numbers in a row are the data, and this many other lines above them are settings
/// rather than a title, a header and units.
const BLOCK: usize = 8;
const SETTINGS: usize = 4;

/// For each field of a line, whether it is a number. A comma parts fields only where nothing else does.
fn fields(line: &[u8]) -> Vec<bool> {
    let line = line.trim_ascii();
    let marks = [&b"\t;"[..], b", ", b" ", b","];
    let has = |marks: &&[u8]| match *marks {
        b", " => line.windows(2).any(|pair| pair == b", "),
        _ => line.iter().any(|byte| marks.contains(byte)),
    };
    let marks = marks.into_iter().find(has).unwrap_or_default();
    let fields = line
        .split(|byte| marks.contains(byte))
        .map(<[u8]>::trim_ascii)
        .filter(|field| !field.is_empty());
    fields.map(|field| Notation::Unknown.number(field).is_some()).collect()
}

fn is_numbers(fields: &[bool]) -> bool {
    !fields.is_empty() && fields.iter().all(|&is_number| is_number)
}

/// The first line of the data's header or of the data, if settings stand above it, and the data's width.
fn start(text: &[u8]) -> Option<(usize, usize)> {
    let all: Vec<_> = lines(text).take(10_000).map(|line| (line, fields(line))).collect();
    let first = all.windows(BLOCK).position(|run| {
        run.iter().all(|line| is_numbers(&line.1) && line.1.len() == run[0].1.len())
    })?;
    let width = all[first].1.len();
    let is_names = |fields: &[bool]| fields.len() == width && !fields.contains(&true);
    let above = &all
        [..first - all[..first].iter().rev().take(2).take_while(|line| is_names(&line.1)).count()];
    // A line that begins with a number may be a row with a hole or a fault, which must not be skipped.
    let may_be_row =
        |fields: &[bool]| fields.first() == Some(&true) && (fields.len() == width || width == 1);
    let is_setting =
        |line: &[u8]| !matches!(line.trim_ascii(), [] | [b'%', ..] | [b'#'] | [b'#', b' ', ..]);
    let is_cut = above.iter().filter(|line| is_setting(line.0)).count() >= SETTINGS
        && !above.iter().any(|line| may_be_row(&line.1))
        && width > 1;
    is_cut.then_some((above.len(), width))
}

/// Whether a line is a setting of JCAMP-DX that changes what the numbers mean.
fn is_factor(line: &[u8]) -> bool {
    let factor = [b"##XFACTOR=", b"##YFACTOR="].iter().find_map(|key| line.strip_prefix(*key));
    factor.is_some_and(|factor| Notation::Point.number(factor.trim_ascii()) != Some(1.0))
}

/// The text with empty lines in place of its settings, so that the others keep their numbers.
fn data(mut blocks: Blocks, (first, width): (usize, usize)) -> Result<Blocks> {
    let (path, mut text, mut number, mut settings) = (blocks.path.clone(), Vec::new(), 0, None);
    blocks.for_each_line(|line| {
        let fields = fields(line);
        number += 1;
        if number <= first && is_factor(line) {
            return Err("the numbers are scaled by a factor: export them as plain columns".into());
        } else if number > first + 2 && fields.first() == Some(&false) {
            settings = settings.or(Some(text.len()));
        } else if is_numbers(&fields) && fields.len() == width {
            // What came between two rows is for the table's reader to judge.
            settings = None;
        }
        reserve(&mut text, line.len() + 1)?;
        text.extend(line.iter().filter(|_| number > first).chain(b"\n"));
        Ok(())
    })?;
    text.truncate(settings.unwrap_or(text.len()));
    let last = memchr::memchr_iter(b'\n', text.trim_ascii_end()).count() + 1;
    tracing::info!(
        "{}: read lines {} to {last}, and took the others for settings",
        path.display(),
        first + 1
    );
    Ok(Blocks::of_utf8(&path, Box::new(Cursor::new(text)), Origin::Text))
}

impl Table {
    /// As [`Self::read`], for a table of numbers that may stand among an instrument's settings.
    pub fn read_samples(path: &Path) -> Result<Self> {
        let mut input = crate::input::open(path)?;
        if let Input::Text(mut blocks) = input {
            let found = if blocks.origin == Origin::Text { start(blocks.peek()?) } else { None };
            input = Input::Text(match found {
                Some(found) => data(blocks, found)?,
                None => blocks,
            });
        }
        Self::of_input(path, input, &|_| false, usize::MAX, |_| Ok(()))
    }
}
