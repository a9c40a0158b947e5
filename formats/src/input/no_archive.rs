//! What stands for ZIP archives in a build without the feature `compression`.

use std::{fs::File, io, path::Path};

use cogent_common::{Error, Result};

use super::{Kind, Stream};

pub(crate) enum Archive {}

impl Archive {
    pub(super) fn open(_: File, path: &Path) -> Result<Self> {
        Err(Error::input(
            path,
            Error::lacking("compression", "a ZIP archive, an .npz file or a workbook"),
        ))
    }

    pub(crate) fn has(&self, _: &str) -> bool {
        match *self {}
    }

    pub(super) fn workbook_kind(&self) -> Option<Kind> {
        match *self {}
    }

    pub(super) fn into_workbook(self) -> Result<File> {
        match self {}
    }

    pub(crate) fn member(&mut self, _: &str) -> io::Result<io::Empty> {
        match *self {}
    }

    pub(super) fn into_member(self, _: Option<&str>) -> Result<Stream> {
        match self {}
    }
}
