//! LIBSVM text: on each line a label, and then `index:value` pairs.

use cogent_common::Result;
use cogent_kernels::panel::MAX_SIDE;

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
pub(crate) fn is_libsvm(text: &[u8]) -> bool {
    let is_number = |word| Notation::Unknown.number(word).is_some();
    let mut lines = lines(text).map(uncommented).take(1000);
    lines.find(|line| words(line).nth(1).is_some()).is_some_and(|line| {
        let mut words = words(line).filter(|word| !word.starts_with(b"qid:"));
        words.next().is_some_and(is_number)
            && words.next().and_then(pair).is_some_and(|(_, value)| is_number(value))
    })
}

pub(crate) fn read(mut blocks: Blocks, mut triplets: Triplets) -> Result<Shaped> {
    let (mut targets, mut pairs) = (Vec::new(), Vec::new());
    let (mut base, mut end) = (1, 0);
    blocks.for_each_line(|line| {
        let mut words = words(uncommented(line));
        let Some(label) = words.next() else { return Ok(()) };
        if targets.len() == MAX_SIDE {
            return Err(format!("has more than {MAX_SIDE} rows, which is the limit"));
        }
        let row = targets.len() as u32;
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
            pairs.push((index as u32, Notation::Unknown.finite(value)?));
        }
        pairs.sort_unstable_by_key(|pair| pair.0);
        if let Some(two) = pairs.windows(2).find(|two| two[0].0 == two[1].0) {
            return Err(format!("index {} occurs twice", two[0].0));
        }
        pairs.drain(..).try_for_each(|(index, value)| {
            (base, end) = (index.min(base), end.max(index + 1));
            triplets.push([row, index], value)
        })
    })?;
    (triplets.shape, triplets.first_col) =
        ([targets.len(), end.saturating_sub(base) as usize], base);
    Ok(Shaped { libsvm: Some((targets, base as usize)), ..Values::Sparse(triplets).into() })
}
