//! What must hold of each reader for any bytes at all. The property tests and `cargo fuzz` both
//! drive these, starting from the files in `samples/`.

use std::{
    fs,
    io::{Cursor, Write},
    path::{Path, PathBuf},
};

use cogent_common::{
    Result,
    completion::{Compact, Entries, Origin, Slice},
    shards::{SavedStates, ShardData, Source},
    wire::checksum,
};
use cogent_formats::{
    array::DenseFile,
    checkpoint::Checkpoint,
    columns::Given,
    groups::read_groups,
    matrix::{Matrix, read_array, read_matrix},
    model::LowRank,
    rated::row_lists,
    ratings::{Dataset, Destination, Feed, ReadOptions, for_each_pair},
    stack::Stack,
    store::read_shard,
    table::Table,
};
use memchr::memmem;
use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

/// Stands between the files of a sample that holds several. Each begins with a line for its name.
const BETWEEN_FILES: &[u8] = b"\n=====\n";

thread_local!(static FOLDER: tempfile::TempDir = tempfile::tempdir().unwrap());

fn file(name: &str, bytes: &[u8]) -> PathBuf {
    let path = FOLDER.with(|folder| folder.path().join(name));
    // Some file systems wait for the disk when a file is overwritten.
    let _ = fs::remove_file(&path);
    fs::write(&path, bytes).unwrap();
    path
}

/// The bytes of the file with this name, in a sample that holds several.
fn part<'a>(bytes: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let line = format!("{name}\n");
    let rest = &bytes[memmem::find(bytes, line.as_bytes())? + line.len()..];
    Some(&rest[..memmem::find(rest, BETWEEN_FILES).unwrap_or(rest.len())])
}

fn files(bytes: &[u8], names: &[&str]) -> PathBuf {
    names.iter().for_each(|name| drop(file(name, part(bytes, name).unwrap_or_default())));
    FOLDER.with(|folder| folder.path().into())
}

/// A failure must be a refusal of the input.
fn accepted<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|error| assert!(error.is_bad_input(), "{error}")).ok()
}

pub fn table(bytes: &[u8]) -> Option<()> {
    let path = file("input", bytes);
    let samples = accepted(Table::read_samples(&path)).map(|table| assert!(table.rows() > 0));
    table_at(&path).or(samples)
}

/// A table that the library may panic on, which the reader turns into a refusal.
pub fn parquet(bytes: &[u8]) -> Option<()> {
    table(&[b"PAR1\x15", bytes.get(5..)?].concat())
}

/// A partitioned folder, with or without Delta Lake's log.
pub fn folder(bytes: &[u8]) -> Option<()> {
    let root = FOLDER.with(|folder| folder.path().join("parts"));
    let _ = fs::remove_dir_all(&root);
    let log = [0, 1].map(|version| format!("_delta_log/{version:020}.json"));
    for name in [&log[0], &log[1], "k=a%2Fb/one.csv", "k=2/two.csv"] {
        if let Some(bytes) = part(bytes, name) {
            fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
            fs::write(root.join(name), bytes).unwrap();
        }
    }
    table_at(&root)
}

fn table_at(path: &Path) -> Option<()> {
    let mut table = accepted(Table::read(path))?;
    let columns = accepted(table.roles(&Given::default()))?;
    let names = table.name_rows(&columns).1;
    assert!(
        columns.len() == table.width() && names.is_none_or(|names| names.len() == table.rows())
    );
    assert!(table.rows() > 0 && table.width() > 0);
    assert!(table.names.as_ref().is_none_or(|names| names.len() == table.width()));
    assert!((1..table.rows()).all(|row| table.line(row - 1) < table.line(row)));
    for column in 0..table.width().min(8) {
        let times = accepted(table.times(column)).map(|times| times.values);
        for values in times.into_iter().chain(accepted(table.numbers(column))) {
            assert!(values.len() == table.rows() && !values.iter().any(|x| x.is_infinite()));
        }
    }
    Some(())
}

pub fn ratings(bytes: &[u8]) -> Option<()> {
    let (path, options) = (file("input", bytes), ReadOptions::default());
    accepted(for_each_pair(&path, &options, |row, col| {
        assert!(!row.is_empty() && !col.is_empty());
        Ok(())
    }));
    let dataset =
        accepted(Dataset::read(Feed::Files(&[path], &options), None, Destination::Memory))?;
    let entries = |shard| training(&dataset, shard).unwrap().starts.pop().unwrap();
    assert_eq!((0..dataset.count()).map(entries).sum::<u64>(), dataset.statistics().entries);
    assert!(dataset.statistics().mean.is_finite());
    Some(())
}

fn training(dataset: &Dataset, shard: usize) -> Option<Compact> {
    match accepted(dataset.fetch(shard))? {
        ShardData::Completion(Slice { training: Origin::Sent(entries), .. }) => Some(entries),
        _ => panic!("a dataset sends its shards unless they are shared"),
    }
}

fn matrix(path: &Path) -> Option<()> {
    let read = accepted(read_matrix(path))?;
    let rows = match &read.matrix {
        Matrix::Dense(values) => {
            assert!(!values.is_empty() && !values.iter().any(|x| x.is_infinite()));
            if let Some(file) = DenseFile::open(path).unwrap() {
                let (rows, cols) = file.shape();
                let block = file.block(rows / 2..rows, cols / 2..cols).unwrap();
                let same = values.slice(ndarray::s![rows / 2.., cols / 2..]);
                assert_eq!(block.mapv(f64::to_bits), same.mapv(f64::to_bits));
            }
            values.nrows()
        }
        Matrix::Sparse(values) => {
            assert!(!values.data().iter().any(|x| x.is_infinite()));
            values.rows()
        }
    };
    assert!(read.targets.is_none_or(|targets| targets.len() == rows));
    assert!(read.row_names.is_none_or(|names| names.len() == rows));
    Some(())
}

/// `.npy`, Matrix Market and LIBSVM.
pub fn array(bytes: &[u8]) -> Option<()> {
    let path = file("input", bytes);
    if let Some(values) = accepted(read_array(&path)) {
        assert!(!values.is_empty() && values.is_standard_layout());
    }
    matrix(&path)
}

/// SciPy's `.npz`. The archive is made here, or its checksums would stop every changed byte.
pub fn sparse(bytes: &[u8]) -> Option<()> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    for name in ["format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets"]
    {
        let name = format!("{name}.npy");
        if let Some(bytes) = part(bytes, &name) {
            zip.start_file(name, stored).unwrap();
            zip.write_all(bytes).unwrap();
        }
    }
    matrix(&file("input", zip.finish().unwrap().get_ref()))
}

/// As lists of members, as a `.gmt` file and as edges.
pub fn groups(bytes: &[u8]) -> Option<()> {
    let names = ["a", "b", "c", "d", "e"].map(String::from);
    let read = |(name, edges)| {
        let groups = accepted(read_groups(&file(name, bytes), names.len(), Some(&names), edges))?;
        for group in groups {
            assert!(!group.members.is_empty() && group.members.iter().all(|&at| at < names.len()));
            assert!(group.weight.is_finite() && group.weight > 0.0);
        }
        Some(())
    };
    [("input", false), ("input.gmt", false), ("input", true)].map(read).into_iter().flatten().next()
}

pub fn stack(bytes: &[u8]) -> Option<()> {
    let (mut stack, mut frame) =
        (accepted(Stack::open(&file("input", bytes), Some(1)))?, Vec::new());
    while accepted(stack.read(&mut frame))? {
        assert_eq!(std::mem::take(&mut frame).len(), stack.shape.0 * stack.shape.1);
    }
    Some(())
}

pub fn model(bytes: &[u8]) -> Option<()> {
    let names = [
        "summary.json",
        "rows.csv",
        "cols.csv",
        "u.npy",
        "s.npy",
        "v.npy",
        "row_bias.npy",
        "col_bias.npy",
        "penalties.npy",
        "rated.bin",
    ];
    let model = accepted(LowRank::read(&files(bytes, &names)))?;
    let rated = model.rated.as_ref()?.of(0..model.rows.ids.count()).unwrap();
    assert_eq!(rated.len(), model.rows.ids.count());
    for row in 0..model.rows.ids.count() {
        assert_eq!(model.rows.ids.index(model.rows.ids.id(row).as_bytes()), Some(row));
        assert!(
            (0..model.cols.ids.count()).all(|col| model.predict(Some(row), Some(col)).is_finite())
        );
    }
    Some(())
}

/// A store's manifest, and one shard under its own checksum, so that it gets decoded.
pub fn store(bytes: &[u8]) -> Option<()> {
    let folder = files(bytes, &["store.json", "rows.csv", "cols.csv", "shard-0000.bin"]);
    let sum = checksum(part(bytes, "shard-0000.bin")?.get(16..)?);
    let shard = accepted(read_shard::<Entries>(&folder.join("shard-0000.bin"), sum));
    if let Some(entries) = shard {
        let rows = entries.starts.len().saturating_sub(1);
        assert_eq!(row_lists(&entries.into()).ends.len(), rows);
    }
    training(&accepted(Dataset::open(&folder, false))?, 0).map(drop)
}

/// A checkpoint as it is, and with the checksum of its index put right.
pub fn checkpoint(bytes: &[u8]) -> Option<()> {
    let open = |bytes: &[u8]| {
        let checkpoint = accepted(Checkpoint::open(&file("input", bytes)))??;
        assert!(checkpoint.state(0).unwrap().len() <= bytes.len());
        accepted(checkpoint.coordinator::<Vec<String>>());
        Some(())
    };
    open(bytes);
    let (body, _) = bytes.split_last_chunk::<8>()?;
    let (rest, length) = body.split_last_chunk()?;
    let index = &rest[rest.len().checked_sub(u64::from_le_bytes(*length) as usize)?..];
    open(&[body, &checksum(index).to_le_bytes()].concat())
}
