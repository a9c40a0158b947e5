//! Seeded property tests of the readers: damaged files, and files in every dialect.

mod dialects;
mod targets;

use std::{fs, path::Path};

use proptest::{
    prelude::*,
    sample::{Index, select},
    test_runner::{RngSeed, TestRunner},
};

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// `read` accepts each of its samples, and keeps its promises when they are damaged.
fn survives_damage(name: &str, read: fn(&[u8]) -> Option<()>) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples").join(name);
    let paths = cogent_formats::input::files_in(&folder).unwrap();
    let samples: Vec<Vec<u8>> = paths.iter().map(|path| fs::read(path).unwrap()).collect();
    for (sample, path) in samples.iter().zip(&paths) {
        assert!(read(sample).is_some(), "{} is refused", path.display());
    }
    let byte = prop_oneof![any::<u8>(), select(&b"\0\n\r\t ,;:\"#%.-e0199\xFF"[..])];
    let edit = (any::<Index>(), 0..4_usize, prop::collection::vec(byte, 0..4), any::<bool>());
    let damage = (
        select(samples),
        prop::collection::vec(edit, 1..4),
        prop::option::weighted(0.1, any::<Index>()),
    );
    let run = TestRunner::new(config(200)).run(&damage, |(mut bytes, edits, end)| {
        for (at, removed, new, in_place) in edits {
            let at = at.index(bytes.len() + 1);
            let removed = if in_place { new.len() } else { removed };
            bytes.splice(at..bytes.len().min(at + removed), new);
        }
        bytes.truncate(end.map_or(usize::MAX, |end| end.index(bytes.len() + 1)));
        read(&bytes);
        Ok(())
    });
    run.unwrap();
}

macro_rules! damaged {
    ($($name:ident),*) => {
        mod damaged {
            $(#[test]
            fn $name() {
                super::survives_damage(stringify!($name), super::targets::$name);
            })*
        }
    };
}

damaged!(table, parquet, folder, ratings, array, sparse, groups, stack, model, store, checkpoint);
