//! Files as people save them, and the commands that use a finished model.

mod case;
mod checks;
mod exports;
mod impute;
mod limits;
mod ratings;
mod recommend;
mod series;
mod tables;

use std::{fs, path::Path};

use crate::support::Scratch;

/// A scratch folder with the files of `samples/`. They hold one small simulated matrix, as
/// pandas, SciPy, openpyxl and others write it.
fn with_samples() -> Scratch {
    let scratch = Scratch::new();
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/inputs/samples");
    for entry in samples.read_dir().unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), scratch.path("").join(entry.file_name())).unwrap();
    }
    scratch
}

/// The records of CSV text, without its header.
fn records(text: &str) -> Vec<Vec<String>> {
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}
