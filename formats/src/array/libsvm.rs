//! LIBSVM text: on each line a label, and then `index:value` pairs.

use cogent_common::{Result, completion::MAX_SIDE};

use super::{
    Shaped, Triplets, Values,
    market::{whole, words},
};
use crate::{
    limits::reserve,
    text::{Blocks, Notation, lines, shown},
};

fn uncommented(line: &[u8]) -> &[u8] {
    &line[..memchr::memchr(b'#', line).unwrap_or(line.len())]
}

fn pair(word: &[u8]) -> Option<(usize, &[u8])> {
    let colon = word.iter().position(|&byte| byte == b':')?;
    Some((whole(&word[..colon])?, &word[colon + 1..]))
}

/// Whether the first line with more than a label has a number and then pairs.
pub(super) fn is_libsvm(text: &[u8]) -> bool {
    let is_number = |word| Notation::Unknown.number(word).is_some();
    let mut lines = lines(text).map(uncommented).take(1000);
    lines.find(|line| words(line).nth(1).is_some()).is_some_and(|line| {
        let mut words = words(line).filter(|word| !word.starts_with(b"qid:"));
        words.next().is_some_and(is_number)
            && words.next().and_then(pair).is_some_and(|(_, value)| is_number(value))
    })
}

pub(super) fn read(mut blocks: Blocks) -> Result<Shaped> {
    let (mut triplets, mut targets) = (Triplets::default(), Vec::new());
    blocks.for_each_line(|line| {
        let mut words = words(uncommented(line));
        let Some(label) = words.next() else { return Ok(()) };
        if targets.len() == MAX_SIDE {
            return Err(format!("has more than {MAX_SIDE} rows, which is the limit"));
        }
        let (row, first) = (targets.len() as u32, triplets.entries.len());
        reserve(&mut targets, 1)?;
        let several = || format!("expected one label, found {}", shown(label));
        targets.push(
            Notation::Point
                .finite(label)
                .ok()
                .filter(|_| !label.contains(&b','))
                .ok_or_else(several)?,
        );
        for word in words.filter(|word| !word.starts_with(b"qid:")) {
            let (index, value) =
                pair(word).filter(|&(index, _)| index < MAX_SIDE).ok_or_else(|| {
                    format!(
                        "expected index:value with an index below {MAX_SIDE}, found {}",
                        shown(word)
                    )
                })?;
            triplets.push([row, index as u32], Notation::Unknown.finite(value)?)?;
        }
        let entries = &mut triplets.entries[first..];
        entries.sort_unstable_by_key(|entry| entry.0);
        match entries.windows(2).find(|two| two[0].0 == two[1].0) {
            Some(two) => Err(format!("index {} occurs twice", two[0].0[1])),
            None => Ok(()),
        }
    })?;
    let base = u32::from(triplets.entries.iter().all(|([_, index], _)| *index > 0));
    triplets.entries.iter_mut().for_each(|([_, index], _)| *index -= base);
    let cols = triplets.entries.iter().map(|([_, col], _)| *col as usize + 1).max();
    triplets.shape = [targets.len(), cols.unwrap_or(0)];
    Ok(Shaped { libsvm: Some((targets, base as usize)), ..Values::Sparse(triplets).into() })
}
