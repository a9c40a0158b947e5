//! Opens an input by what it holds, whatever its name: unpacks it, and says which reader it is for.
//!
//! Workbooks, Parquet files, JSON Lines and folders come out as CSV text, so that one reader serves every table.

#[cfg_attr(not(feature = "compression"), path = "no_archive.rs")]
mod archive;
mod delta;
mod folder;
mod gzip;
mod json;
#[cfg(feature = "workbooks")]
mod open_document;
#[cfg(feature = "parquet")]
mod pages;
#[cfg(feature = "parquet")]
mod parquet;
mod sharing;
mod streams;
#[cfg(feature = "workbooks")]
mod workbook;

use std::{
    fs::File,
    io::{Cursor, Read, Seek},
    path::Path,
};

use cogent_common::{Error, PathContext, Result};

use self::streams::unpacked;
#[cfg(feature = "workbooks")]
use self::workbook::as_text as sheet;
pub(crate) use self::{archive::Archive, sharing::is_divisible};
pub use self::{
    folder::files_in,
    sharing::{common_root, open_shared, share},
};
use crate::{
    columns::Declared,
    text::{Blocks, Origin},
};

#[cfg(feature = "parquet")]
pub(crate) use self::parquet::as_text as parquet_as_text;

#[cfg(not(feature = "parquet"))]
pub(crate) fn parquet_as_text(_: File, _: std::ops::Range<u64>) -> std::io::Result<Typed> {
    Err(std::io::Error::other(Error::lacking("parquet", "a Parquet file")))
}

/// CSV text with a header, and what its source says of each column.
pub(crate) type Typed = (Stream, Vec<Declared>);

pub(crate) type Stream = Box<dyn Read + Send>;

/// Enough for a `.gz` inside a `.zip`.
const MOST_LAYERS: usize = 2;

/// Formats that are not read, by where and how they begin.
const UNSUPPORTED: [(usize, &[u8], &str); 10] = [
    (0, b"\xFD7zXZ\0", "compressed with xz: unpack it first"),
    (0, b"7z\xBC\xAF", "a 7-Zip archive: unpack it first"),
    (0, b"Rar!\x1A", "a RAR archive: unpack it first"),
    (257, b"ustar\0", "a tar archive: unpack it first"),
    (257, b"ustar  \0", "a tar archive: unpack it first"),
    (0, b"\x89HDF", "an HDF5 file: save the data as .npy, Parquet or CSV"),
    (0, b"MATLAB 5.0 MAT", "a MATLAB file: save the data as Matrix Market or CSV"),
    (0, b"MATLAB 7.3 MAT", "a MATLAB file: save the data as Matrix Market or CSV"),
    (0, b"ARROW1\0", "an Arrow file: save the data as Parquet or CSV"),
    (0, b"%PDF-", "a PDF document: save the data as CSV"),
];

/// What the first bytes of an input say that it is.
#[derive(Clone, Copy, PartialEq)]
enum Signature {
    Gzip,
    Zstandard,
    Bzip2,
    Zip,
    Xls,
    Npy,
    Parquet,
    Other,
}

impl Signature {
    fn of(start: &[u8]) -> Self {
        match start {
            [0x1F, 0x8B, ..] => Self::Gzip,
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Self::Zstandard,
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Self::Bzip2,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            [0xD0, 0xCF, 0x11, 0xE0, ..] => Self::Xls,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            // What follows the magic number is binary, which tells it from a column named PAR1.
            [b'P', b'A', b'R', b'1', 0x15 | 0, ..] => Self::Parquet,
            _ => Self::Other,
        }
    }
}

/// The format of a workbook.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "compression"), expect(dead_code))]
enum Kind {
    Xlsx,
    Xls,
    Ods,
}

#[cfg(not(feature = "workbooks"))]
fn sheet(_: File, _: Kind, _: Option<String>, path: &Path) -> Result<Stream> {
    Err(Error::input(path, Error::lacking("workbooks", "a workbook")))
}

/// An input, unpacked.
pub(crate) enum Input {
    Text(Blocks),
    Npy(Bytes),
    /// The arrays of a sparse matrix that SciPy saved.
    Sparse(Archive),
}

/// Bytes, from their start.
pub(crate) enum Bytes {
    File(File),
    Stream(Stream),
}

impl Bytes {
    /// The first bytes, which stay to be read.
    fn peek(self) -> std::io::Result<(Vec<u8>, Self)> {
        const LENGTH: u64 = 512;
        let mut start = Vec::new();
        let whole = match self {
            Self::File(mut file) => {
                (&file).take(LENGTH).read_to_end(&mut start)?;
                file.rewind()?;
                Self::File(file)
            }
            Self::Stream(mut stream) => {
                stream.by_ref().take(LENGTH).read_to_end(&mut start)?;
                Self::Stream(Box::new(Cursor::new(start.clone()).chain(stream)))
            }
        };
        Ok((start, whole))
    }

    pub(crate) fn stream(self) -> Stream {
        match self {
            Self::File(file) => Box::new(file),
            Self::Stream(stream) => stream,
        }
    }

    /// The bytes as a file, for formats that are not read in order. A stream goes to a scratch file.
    pub(crate) fn file(self) -> std::io::Result<File> {
        match self {
            Self::File(file) => Ok(file),
            Self::Stream(mut stream) => {
                let mut file = tempfile::tempfile()?;
                std::io::copy(&mut stream, &mut file)?;
                file.rewind()?;
                Ok(file)
            }
        }
    }
}

/// The file that `path` is or lies inside, and the rest of the path: a member or a sheet.
fn split(path: &Path) -> (&Path, Option<String>) {
    let inside = path.ancestors().skip(1).find(|outer| outer.is_file());
    let rest = |outer| Some(path.strip_prefix(outer).ok()?.to_string_lossy().into_owned());
    inside.map_or((path, None), |outer| (outer, rest(outer)))
}

/// Fails if there is nothing at `path`: better now than after other input has been read.
pub fn check_present(path: &Path) -> Result<()> {
    match path.as_os_str() == "-" {
        true => Ok(()),
        false => split(path).0.metadata().map(drop).reading(path),
    }
}

/// Whether a file in a folder or an archive is there for people or for the system, and not data.
fn is_clutter(name: &str) -> bool {
    name.to_lowercase().split('/').any(|part| {
        let prefixes = [".", "_", "~$", "readme", "license", "licence"];
        prefixes.iter().any(|prefix| part.starts_with(prefix))
            || ["thumbs.db", "desktop.ini"].contains(&part)
    })
}

/// Opens `path`: a folder, a file, a member or a sheet inside one, or standard input for `-`.
pub(crate) fn open(path: &Path) -> Result<Input> {
    let (outer, mut member) = split(path);
    let mut bytes = if path.as_os_str() == "-" {
        Bytes::Stream(Box::new(std::io::stdin()))
    } else {
        let file = File::open(outer).reading(path)?;
        match file.metadata().reading(path)?.file_type() {
            kind if kind.is_dir() => return folder::as_text(path).map(Input::Text),
            kind if kind.is_file() => Bytes::File(file),
            _ => Bytes::Stream(Box::new(file)),
        }
    };
    let text = |stream, origin| Ok(Input::Text(Blocks::new(path, stream, origin)));
    for _ in 0..=MOST_LAYERS {
        let (start, whole) = bytes.peek().reading(path)?;
        let unpacking = match Signature::of(&start) {
            Signature::Gzip => unpacked(whole, |packed| Ok(Box::new(gzip::Members::new(packed)))),
            #[cfg(feature = "compression")]
            Signature::Zstandard => unpacked(whole, |packed| {
                let mut decoder = zstd::Decoder::new(packed)?;
                decoder.window_log_max(crate::limits::MAX_WINDOW_BITS)?;
                Ok(Box::new(decoder))
            }),
            #[cfg(not(feature = "compression"))]
            Signature::Zstandard | Signature::Bzip2 => {
                return Err(Error::input(path, Error::lacking("compression", "its compression")));
            }
            #[cfg(feature = "compression")]
            Signature::Bzip2 => {
                unpacked(whole, |packed| Ok(Box::new(bzip2::read::MultiBzDecoder::new(packed))))
            }
            Signature::Zip => {
                let archive = Archive::open(whole.file().reading(path)?, path)?;
                if let Some(kind) = archive.workbook_kind() {
                    return text(
                        sheet(archive.into_workbook()?, kind, member, path)?,
                        Origin::Sheet,
                    );
                }
                if archive.has("xl/workbook.bin") {
                    return Err(Error::input(
                        path,
                        "is an .xlsb workbook: save it as .xlsx or CSV",
                    ));
                }
                if member.is_none() && archive.has("format.npy") && archive.has("shape.npy") {
                    return Ok(Input::Sparse(archive));
                }
                Ok(archive.into_member(member.take().as_deref())?)
            }
            Signature::Xls => {
                let (file, kind) = (whole.file().reading(path)?, Kind::Xls);
                return text(sheet(file, kind, member, path)?, Origin::Sheet);
            }
            _ if member.is_some() => {
                return Err(Error::input(outer, "is not a folder, an archive or a workbook"));
            }
            Signature::Npy => return Ok(Input::Npy(whole)),
            Signature::Parquet => {
                let typed = whole.file().and_then(|file| parquet_as_text(file, 0..u64::MAX));
                let (stream, declared) = typed.reading(path)?;
                let mut blocks = Blocks::new(path, stream, Origin::Parquet);
                blocks.declared = declared;
                return Ok(Input::Text(blocks));
            }
            Signature::Other => {
                let found =
                    |at: usize, magic| start.get(at..).is_some_and(|s| s.starts_with(magic));
                if let Some((.., advice)) = UNSUPPORTED.iter().find(|own| found(own.0, own.1)) {
                    return Err(Error::input(path, format!("is {advice}")));
                }
                let mut blocks = Blocks::new(path, whole.stream(), Origin::Text);
                let is_json = json::is_json(blocks.peek()?);
                return Ok(Input::Text(if is_json { json::as_text(blocks)? } else { blocks }));
            }
        };
        bytes = Bytes::Stream(unpacking.reading(path)?);
    }
    Err(Error::input(path, format!("is packed more than {MOST_LAYERS} times: unpack it first")))
}
