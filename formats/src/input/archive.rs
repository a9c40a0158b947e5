//! ZIP archives, which `.npz` files and workbooks also are.

use std::{
    fs::File,
    io::{self, Read, Seek},
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result};
use zip::ZipArchive;

use super::{Kind, Stream, is_clutter, streams::piped};
use crate::{
    limits::{MAX_WORKBOOK_BYTES, check_expansion},
    text::listing,
};

pub(crate) struct Archive {
    zip: ZipArchive<File>,
    path: PathBuf,
}

impl Archive {
    pub(super) fn open(file: File, path: &Path) -> Result<Self> {
        let packed = file.metadata().reading(path)?.len();
        let zip = ZipArchive::new(file).map_err(|cause| {
            Error::input(path, format!("is a ZIP archive that is cut off or damaged: {cause}"))
        })?;
        let archive = Self { zip, path: path.into() };
        check_expansion(packed, archive.size()).map_err(|cause| Error::input(path, cause))?;
        Ok(archive)
    }

    /// What the members claim to unpack to. No more than that is read.
    fn size(&self) -> u64 {
        let members = (0..self.zip.len()).filter_map(|index| self.zip.by_index_data(index).ok());
        members.fold(0, |sum, member| sum.saturating_add(member.size()))
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.zip.index_for_name(name).is_some()
    }

    pub(super) fn workbook_kind(&self) -> Option<Kind> {
        let marks = [("xl/workbook.xml", Kind::Xlsx), ("META-INF/manifest.xml", Kind::Ods)];
        marks.into_iter().find(|(name, _)| self.has(name)).map(|(_, kind)| kind)
    }

    #[cfg_attr(not(feature = "workbooks"), expect(unused_mut))]
    pub(super) fn into_workbook(mut self) -> Result<File> {
        if self.size() > MAX_WORKBOOK_BYTES {
            let limit = MAX_WORKBOOK_BYTES >> 30;
            let cause = format!("unpacks to more than {limit} GiB, the limit for a workbook");
            return Err(Error::input(self.path, cause));
        }
        #[cfg(feature = "workbooks")]
        if self.has("content.xml") {
            self.member("content.xml")
                .and_then(super::open_document::check_extent)
                .reading(&self.path)?;
        }
        let mut file = self.zip.into_inner();
        file.rewind().reading(&self.path)?;
        Ok(file)
    }

    /// The bytes of the member with this name.
    pub(crate) fn member(&mut self, name: &str) -> io::Result<impl Read + use<'_>> {
        let unreadable = |cause| io::Error::other(format!("cannot unpack {name:?}: {cause}"));
        let member = self.zip.by_name(name).map_err(unreadable)?;
        // The spare byte lets the reader reach the end, which is where it compares checksums.
        let size = member.size().saturating_add(1);
        Ok(member.take(size))
    }

    /// The member that is asked for, or else the only one that holds data.
    pub(super) fn into_member(mut self, asked: Option<&str>) -> Result<Stream> {
        let files = self.zip.file_names().flatten().filter(|name| !name.ends_with('/'));
        let (data, clutter): (Vec<String>, Vec<String>) =
            files.map(String::from).partition(|name| !is_clutter(name));
        let is_asked = |name: &&String| {
            let base = name.rsplit('/').next();
            [Some(name.as_str()), base, name.strip_suffix(".npy")].contains(&asked)
        };
        let matches: Vec<&String> = match asked {
            Some(_) => data.iter().chain(&clutter).filter(is_asked).collect(),
            None => data.iter().collect(),
        };
        let name = match (&matches[..], asked) {
            (&[only], _) => only.clone(),
            (&[], None) => return Err(Error::input(self.path, "is an archive without data files")),
            (_, Some(_)) => {
                let cause = format!("names no single member: the archive has {}", listing(&data));
                return Err(Error::input(self.path, cause));
            }
            (&[first, ..], None) => {
                let example = self.path.join(first);
                let cause = format!("holds {}: name one, as in {example:?}", listing(&data));
                return Err(Error::input(self.path, cause));
            }
        };
        Ok(piped(move |output| io::copy(&mut self.member(&name)?, output).map(drop)))
    }
}
