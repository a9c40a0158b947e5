//! JSON Lines as CSV text, with a column for each key in the order of their first appearance.

use std::{
    borrow::Cow,
    collections::HashMap,
    io::{self, BufReader, BufWriter, Read, Seek, Write},
};

use cogent_common::{PathContext, Result};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::streams::piped;
use crate::{
    limits::MAX_FIELDS,
    text::{Blocks, Origin, quoted},
};

const NOT_LINES: &str = "is JSON, but not JSON Lines with an object for each row: from pandas, \
                         write it with to_json(orient=\"records\", lines=True)";

/// Whether text begins as JSON that has objects does.
pub(super) fn is_json(start: &[u8]) -> bool {
    let marks = start.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(3);
    matches!(marks.collect::<Vec<u8>>()[..], [b'{', b'"' | b'}', ..] | [b'[', b'{', b'"'])
}

/// An object's keys, and its values as they are written, so that no id is rounded.
struct Members;

#[derive(serde::Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(Key<'a>, &'a RawValue)>;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

/// The line with `null` for each bare `NaN`, which Python writes and JSON does not have.
fn without_nan(line: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memmem::find(line, b"NaN").is_none() {
        return line.into();
    }
    let (mut mended, mut in_string, mut rest) = (Vec::new(), false, line);
    while let [first, ..] = rest {
        let (read, written) = match rest {
            [b'\\', _, ..] => (2, &rest[..2]),
            [b'N', b'a', b'N', ..] if !in_string => (3, &b"null"[..]),
            _ => (1, &rest[..1]),
        };
        in_string ^= *first == b'"';
        mended.extend(written);
        rest = &rest[read..];
    }
    mended.into()
}

/// The fields of one line, for the keys that are known so far.
fn row(line: &[u8], keys: &mut HashMap<String, usize>) -> Result<(usize, String), String> {
    let (line, is_first) = (without_nan(line), keys.is_empty());
    let mut reader = serde_json::Deserializer::from_slice(&line);
    let members = reader.deserialize_map(Members).and_then(|all| reader.end().map(|()| all));
    let members = members.map_err(|cause| match is_first && !cause.is_syntax() {
        true => NOT_LINES.into(),
        false => format!("expected a JSON object, and it breaks off at byte {}", cause.column()),
    })?;
    let is_nested = |value: &RawValue| value.get().starts_with(['{', '[']);
    if is_first && !members.is_empty() && members.iter().all(|(_, value)| is_nested(value)) {
        return Err(NOT_LINES.into());
    }
    let mut fields = Vec::new();
    for (Key(key), value) in members {
        let count = keys.len();
        let at =
            keys.get(&*key).copied().unwrap_or_else(|| *keys.entry(key.into()).or_insert(count));
        if at >= MAX_FIELDS {
            return Err(format!("has more than {MAX_FIELDS} keys, which is the limit"));
        }
        fields.resize(fields.len().max(at + 1), Cow::from("\"\""));
        fields[at] = match value.get() {
            "null" => continue,
            text if text.starts_with('"') && text.len() > 2 => {
                let Key(text) = serde_json::from_str(text).map_err(|cause| cause.to_string())?;
                quoted(&text).into_owned().into()
            }
            text if is_nested(value) => quoted(text),
            text => text.into(),
        };
    }
    Ok((fields.len().max(1), fields.join(",")))
}

/// A key may first appear on the last line, so the rows wait in a scratch file for the header.
pub(super) fn as_text(mut blocks: Blocks) -> Result<Blocks> {
    let (mut keys, folder) = (HashMap::new(), std::env::temp_dir());
    let mut waiting = BufWriter::new(tempfile::tempfile().storing(&folder)?);
    let (mut stored, mut rows) = (Ok(()), 0_u64);
    blocks.for_each_line(|line| {
        let is_blank = line.trim_ascii().is_empty();
        let (width, text) = if is_blank { (0, String::new()) } else { row(line, &mut keys)? };
        let sizes = [width, text.len()].map(|size| (size as u32).to_le_bytes());
        if stored.is_ok() {
            stored = waiting.write_all(&[sizes.as_flattened(), text.as_bytes()].concat());
        }
        rows += 1;
        Ok(())
    })?;
    let rewound = stored.and_then(|()| waiting.rewind());
    let waiting = rewound.and_then(|()| Ok(waiting.into_inner()?)).storing(&folder)?;
    let mut names = vec![String::new(); keys.len()];
    keys.into_iter().for_each(|(key, at)| names[at] = quoted(&key).into());
    let text = piped(move |output| {
        writeln!(output, "{}", names.join(","))?;
        let (mut waiting, commas) = (BufReader::new(waiting), ",".repeat(names.len()));
        for _ in 0..rows {
            let mut sizes = [[0; 4]; 2];
            waiting.read_exact(sizes.as_flattened_mut())?;
            let [width, length] = sizes.map(u32::from_le_bytes);
            io::copy(&mut waiting.by_ref().take(length.into()), output)?;
            let padding = commas.get(width as usize..).filter(|_| width > 0);
            writeln!(output, "{}", padding.unwrap_or_default())?;
        }
        Ok(())
    });
    Ok(Blocks::new(&blocks.path, text, Origin::Json))
}
