//! A folder of files that are the parts of one table.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result};

use super::{delta, is_clutter, streams::piped};
use crate::{
    columns::Declared,
    text::{Blocks, Head, Origin, listing, quoted},
};

/// No table is partitioned by more keys, but a link to a folder above has no end.
const MOST_KEYS: usize = 16;

/// A file, and the names and values of the columns that its place gives it.
pub(super) struct Part {
    pub(super) path: PathBuf,
    pub(super) keys: Vec<(String, String)>,
}

/// Text in which `%2F` stands for `/`, as in a URI and in the name of a partition.
pub(super) fn unescaped(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let digits = piece.get(..2).filter(|two| two.bytes().all(|x| x.is_ascii_hexdigit()));
        let byte = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
        bytes.push(byte.unwrap_or(b'%'));
        bytes.extend(piece[if byte.is_some() { 2 } else { 0 }..].bytes());
    }
    String::from_utf8_lossy(&bytes).into()
}

/// Adds the files under `folder`, going into those folders that are named `KEY=VALUE`.
fn gather(folder: &Path, keys: &[(String, String)], parts: &mut Vec<Part>) -> Result<()> {
    let entries = folder.read_dir().and_then(|all| all.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.reading(folder)?;
    paths.sort();
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        match name.split_once('=').filter(|_| path.is_dir() && keys.len() < MOST_KEYS) {
            Some((key, value)) if !name.starts_with('.') => {
                let value = if value == "__HIVE_DEFAULT_PARTITION__" { "" } else { value };
                gather(&path, &[keys, &[(unescaped(key), unescaped(value))]].concat(), parts)?;
            }
            _ if name == ".hoodie" => {
                let cause = "is an Apache Hudi table, which is not read: export it as Parquet";
                return Err(Error::input(folder, cause));
            }
            _ if is_clutter(&name) => {}
            _ if path.is_dir() => {
                return Err(Error::input(
                    &path,
                    "is a folder in a folder: name the folders of data",
                ));
            }
            _ => parts.push(Part { path: path.clone(), keys: keys.into() }),
        }
    }
    Ok(())
}

fn parts(folder: &Path) -> Result<Vec<Part>> {
    let mut parts = Vec::new();
    // One partition of a Delta Lake table holds files that were removed, and no log.
    let real = folder.canonicalize().reading(folder)?;
    match real.ancestors().position(|outer| outer.join(delta::LOG).is_dir()) {
        Some(0) => parts = delta::parts(folder)?,
        Some(_) => return Err(Error::input(folder, "is inside a Delta Lake table: name that")),
        None => gather(folder, &[], &mut parts)?,
    }
    match parts.is_empty() {
        true => Err(Error::input(folder, "is a folder without data files")),
        false => Ok(parts),
    }
}

/// The data files of the folder at `path`, in order, if each can be read on its own. A file stands
/// for itself, and so does a partitioned folder.
pub fn files_in(path: &Path) -> Result<Vec<PathBuf>> {
    let parts = path.is_dir().then(|| parts(path)).transpose()?;
    Ok(match parts.filter(|parts| parts.iter().all(|part| part.keys.is_empty())) {
        Some(parts) => parts.into_iter().map(|part| part.path).collect(),
        None => vec![path.into()],
    })
}

impl Part {
    /// Its text from the first row on, and the names of its keys and its columns.
    fn open(&self) -> Result<(Blocks, Head, Vec<String>)> {
        if self.path.is_dir() {
            return Err(Error::input(&self.path, "is a folder, where a file was expected"));
        }
        let mut blocks = Blocks::open(&self.path)?;
        let head = Head::detect(&mut blocks, 1, &|_| false)?;
        head.adopt(&mut blocks);
        let own = head.names.clone().unwrap_or_else(|| vec![String::new(); head.width]);
        let keys = self.keys.iter().map(|(key, _)| key.clone()).filter(|key| !own.contains(key));
        Ok((blocks, head, keys.chain(own.clone()).collect()))
    }

    /// Writes its rows, with the columns in the order of `wanted`.
    fn write(&self, wanted: &[String], output: &mut dyn Write) -> Result<()> {
        let (mut blocks, head, names) = self.open()?;
        let place = |name| names.iter().position(|own| own == name);
        let order: Option<Vec<usize>> = match names == wanted {
            true => Some((0..names.len()).collect()),
            false => wanted.iter().map(place).collect(),
        };
        let is_whole = |order: &Vec<usize>| (0..names.len()).all(|at| order.contains(&at));
        let (order, keys) = (order.filter(is_whole), names.len() - head.width);
        let value = |at: usize| self.keys.iter().find(|(key, _)| *key == names[at]);
        blocks.for_each_record(head.dialect, head.lines, |record, line| {
            let fault = |cause| Error::line(&self.path, line, cause);
            if record.raw.trim_ascii().is_empty() || record.fields.is_empty() {
                return Ok(());
            } else if !(record.width()..=record.fields.len()).contains(&head.width) {
                let found = record.fields.len();
                return Err(fault(format!("expected {} fields, found {found}", head.width)));
            }
            let order = order.as_ref().ok_or_else(|| {
                let (own, wanted) = (listing(&names), listing(wanted));
                fault(format!("has the columns {own}, where the first file has {wanted}"))
            })?;
            let field = |&at: &usize| match at.checked_sub(keys) {
                Some(at) => std::str::from_utf8(&record.fields[at]).map(quoted),
                None => Ok(quoted(value(at).map_or("", |(_, value)| value))),
            };
            let fields: Result<Vec<_>, _> = order.iter().map(field).collect();
            let fields = fields.map_err(|_| fault("is not UTF-8 text".into()))?;
            writeln!(output, "{}", fields.join(",")).reading(&self.path)
        })
    }
}

/// The rows of all the parts as CSV text, each after its partition's keys.
pub(super) fn as_text(folder: &Path) -> Result<Blocks> {
    let parts = parts(folder)?;
    let (first, head, names) = parts[0].open()?;
    let declared = [vec![Declared::Partition; names.len() - head.width], first.declared].concat();
    let origin = if head.names.is_some() { Origin::Folder } else { Origin::Sheet };
    let text = piped(move |output| {
        if origin == Origin::Folder {
            writeln!(
                output,
                "{}",
                Vec::from_iter(names.iter().map(|name| quoted(name))).join(",")
            )?;
        }
        parts.iter().try_for_each(|part| part.write(&names, output)).map_err(io::Error::other)
    });
    let mut blocks = Blocks::new(folder, text, origin);
    blocks.declared = declared;
    Ok(blocks)
}
