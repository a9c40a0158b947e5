//! Opens an input file as a stream of UTF-8 text.

use std::{
    fs::File,
    io::{Cursor, Read},
    path::Path,
};

use cogent_common::{Error, PathContext, Result};

/// The text of the file at `path`, or of standard input for `-`, without a byte-order mark.
pub fn open_text(path: &Path) -> Result<Box<dyn Read + Send>> {
    let mut stream: Box<dyn Read + Send> = match path.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => Box::new(File::open(path).reading(path)?),
    };
    let mut start = Vec::new();
    stream.by_ref().take(4096).read_to_end(&mut start).reading(path)?;
    if start.contains(&0) {
        return Err(Error::input(path, "expected UTF-8 text, found binary data"));
    }
    let start = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&start).to_vec();
    Ok(Box::new(Cursor::new(start).chain(stream)))
}
