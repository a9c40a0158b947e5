//! Matrix Market files (Boisvert, Pozo and Remington, NISTIR 5935).

use cogent_common::{Error, Result};
use cogent_kernels::panel::MAX_SIDE;

use super::{Triplets, Values};
use crate::text::{Blocks, Notation, is_missing, lines, shown};

/// Whether text begins with the format's banner, which some programs write with one `%`.
pub(crate) fn is_market(text: &[u8]) -> bool {
    let first = lines(text.trim_ascii_start()).next().unwrap_or_default();
    first.windows(13).take(16).any(|word| word.eq_ignore_ascii_case(b"%matrixmarket"))
}

pub(super) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// The value of a word of digits.
pub(super) fn whole(word: &[u8]) -> Option<usize> {
    let digit = |byte: u8| byte.is_ascii_digit().then(|| usize::from(byte - b'0'));
    let value =
        word.iter().try_fold(0_usize, |sum, &byte| sum.checked_mul(10)?.checked_add(digit(byte)?));
    value.filter(|_| !word.is_empty())
}

/// What the banner and the line of sizes say.
#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct Header {
    vector: bool,
    dense: bool,
    pattern: bool,
    /// For a symmetric or skew-symmetric matrix, what an entry's mirror image is multiplied by.
    mirror: Option<f64>,
    shape: [usize; 2],
    /// The lines of data.
    count: usize,
}

impl Header {
    fn from_banner(line: &[u8]) -> Result<Self, String> {
        let line = line.to_ascii_lowercase();
        let mut words = words(&line).skip(1);
        let mut choose = |what: &str, choices: &[&str]| match words.next().unwrap_or(b"general") {
            b"complex" => Err("holds complex values, which are not supported".into()),
            word => choices.iter().position(|choice| choice.as_bytes() == word).ok_or_else(|| {
                format!("expected {what} ({}), found {}", choices.join(", "), shown(word))
            }),
        };
        let vector = choose("an object", &["matrix", "vector"])? == 1;
        let dense = choose("a format", &["coordinate", "array"])? == 1;
        let fields = ["pattern", "real", "double", "integer", "unsigned-integer"];
        let pattern = choose("a field", &fields)? == 0;
        let symmetry =
            choose("a symmetry", &["general", "symmetric", "hermitian", "skew-symmetric"])?;
        if pattern && dense {
            return Err("an array cannot be a pattern".into());
        }
        let mirror = [None, Some(1.0), Some(1.0), Some(-1.0)][symmetry];
        Ok(Self { vector, dense, pattern, mirror, ..Self::default() })
    }

    fn read_sizes(&mut self, line: &[u8]) -> Result<(), String> {
        let sizes: Option<Vec<usize>> = words(line).take(4).map(whole).collect();
        let (shape, count) = match (sizes.as_deref(), self.vector, self.dense) {
            (Some(&[rows, cols, count]), false, false) => ([rows, cols], Some(count)),
            (Some(&[rows, cols]), false, true) => ([rows, cols], None),
            (Some(&[rows, count]), true, false) => ([rows, 1], Some(count)),
            (Some(&[rows]), true, true) => ([rows, 1], None),
            _ => return Err(format!("expected the sizes, found {}", shown(line))),
        };
        let [rows, cols] = shape;
        if rows.max(cols) > MAX_SIDE {
            return Err(format!("is {rows} × {cols}, and the limit for a side is {MAX_SIDE}"));
        }
        if self.mirror.is_some() && rows != cols {
            return Err(format!("is symmetric, but {rows} × {cols}"));
        }
        let triangle = rows * rows.saturating_sub(1) / 2;
        let implied =
            self.mirror.map_or(rows * cols, |sign| triangle + if sign > 0.0 { rows } else { 0 });
        (self.shape, self.count) = (shape, count.unwrap_or(implied));
        Ok(())
    }

    /// The first row that an array stores of a column.
    fn top(&self, col: usize) -> usize {
        self.mirror.map_or(0, |sign| col + usize::from(sign < 0.0))
    }

    /// The entry on a line. An array's belongs at `next`, which moves on down the columns.
    fn entry(&self, line: &[u8], next: &mut [usize; 2]) -> Result<([usize; 2], f64), String> {
        let (mut words, mut place) = (words(line), *next);
        if self.dense {
            let [row, col] = place;
            *next =
                if row + 1 < self.shape[0] { [row + 1, col] } else { [self.top(col + 1), col + 1] };
        } else {
            for (index, side) in place.iter_mut().zip(self.shape).take(2 - usize::from(self.vector))
            {
                let word = words.next().unwrap_or_default();
                let found = whole(word).filter(|index| (1..=side).contains(index));
                let fault = || format!("expected an index from 1 to {side}, found {}", shown(word));
                *index = found.ok_or_else(fault)? - 1;
            }
        }
        let value = match if self.pattern { Some(&b"1"[..]) } else { words.next() } {
            Some(word) if is_missing(word) => f64::NAN,
            Some(word) => Notation::Unknown.finite(word)?,
            None => return Err("expected a value after the indices".into()),
        };
        match words.next() {
            Some(word) => Err(format!("expected the end of the line, found {}", shown(word))),
            None => Ok((place, value)),
        }
    }
}

/// Visits each entry, and its mirror image if it has one, with indices from 0.
pub(crate) fn for_each_entry(
    mut blocks: Blocks,
    mut visit: impl FnMut([u32; 2], f64) -> Result<(), String>,
) -> Result<Header> {
    let (mut header, mut next, mut seen) = (None::<Header>, None, 0);
    blocks.for_each_line(|line| {
        match (&mut header, &mut next, line.trim_ascii()) {
            (.., []) | (Some(_), _, [b'%', ..]) => {}
            (None, _, line) => header = Some(Header::from_banner(line)?),
            (Some(header), None, line) => {
                header.read_sizes(line)?;
                next = Some([if header.dense { header.top(0) } else { 0 }, 0]);
            }
            (Some(header), Some(_), _) if seen == header.count => {
                return Err(format!("expected only the {seen} entries that the header states"));
            }
            (Some(header), Some(next), line) => {
                seen += 1;
                let (place, value) = header.entry(line, next)?;
                let [row, col] = place.map(|index| index as u32);
                visit([row, col], value)?;
                if let Some(sign) = header.mirror.filter(|_| row != col) {
                    visit([col, row], sign * value)?;
                }
            }
        }
        Ok(())
    })?;
    let cause = match header.filter(|_| next.is_some()) {
        Some(header) if seen == header.count => return Ok(header),
        Some(Header { count, .. }) => {
            format!("the header states {count} entries, and there are {seen}")
        }
        None => "it has no line of sizes".into(),
    };
    Err(Error::input(blocks.path, format!("is cut off: {cause}")))
}

pub(crate) fn read(blocks: Blocks, mut triplets: Triplets) -> Result<Values> {
    let path = blocks.path.clone();
    let header = for_each_entry(blocks, |place, value| triplets.push(place, value))?;
    triplets.shape = header.shape;
    match header.dense {
        true => Ok(Values::Dense(Values::Sparse(triplets).array(&path)?)),
        false => Ok(Values::Sparse(triplets)),
    }
}
