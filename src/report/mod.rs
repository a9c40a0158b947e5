//! `report.html`.

pub(crate) mod figure;

use cogent_formats::output::Staging;

use crate::{Result, Summary};

pub(crate) fn write(_staging: &Staging, _summary: &Summary) -> Result<()> {
    Ok(())
}
