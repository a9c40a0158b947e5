//! Input that is oversized, cut off or mostly empty, under a cap of 1 GB on memory.

use std::{fs, process::Command};

use super::with_samples;
use crate::support::{Process, Scratch};

fn capped(scratch: &Scratch, line: &str) -> Process {
    let mut command = Command::new("sh");
    // macOS refuses such a cap.
    let cap = if cfg!(target_os = "linux") { "ulimit -v 1000000" } else { "true" };
    command.args(["-c", &format!(r#"{cap} && exec "$@""#), "sh", env!("CARGO_BIN_EXE_cogent")]);
    command.args(line.split_whitespace()).args(["--threads", "2"]).current_dir(scratch.path(""));
    Process::start(command)
}

fn npy(descriptor: &str, shape: &str) -> Vec<u8> {
    let header =
        format!("{{'descr': '{descriptor}', 'fortran_order': False, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), &[0; 64]]
        .concat()
}

#[test]
fn oversized_and_cut_off_input_is_refused() {
    let scratch = with_samples();
    let sample = |name: &str| fs::read(scratch.path(name)).unwrap();
    let half = |name: &str| sample(name)[..sample(name).len() / 2].to_vec();
    let market = |rest: &str| format!("%%MatrixMarket matrix {rest}").into_bytes();
    for (contents, cause) in [
        (sample("long-mebibyte.gz").repeat(4096), "longer than 64 MiB"),
        (sample("blank-mebibyte.gz").repeat(4096), "500 times its size"),
        (vec![b','; 5 << 20], "more than 4,194,304 fields"),
        (format!("{},x,1\n", "a".repeat(5000)).into_bytes(), "longer than 4096 bytes"),
        (npy("<f8", "(100000, 100000)"), "cut off"),
        (npy("<f8", "(4294967296, 4294967296)"), "cut off"),
        (npy("<c16", "(2, 2)"), "complex"),
        (b"\x93NUMPY\x02\0\xFF\xFF\xFF\xFF".into(), "the limit is 65536"),
        (market("coordinate real general\n9 9 99999999999\n1 1 1\n"), "cut off"),
        (market("array real general\n1000000 1000000\n1\n"), "cut off"),
        (market("coordinate real general\n99999999999 9 1\n1 1 1\n"), "the limit for a side"),
        (half("ratings.csv.gz"), "cut off"),
        (half("ratings.csv.zst"), "cut off"),
        (half("ratings.xlsx"), "cut off"),
        (half("ratings.ods"), "cut off"),
        (half("ratings.xls"), "cannot be read as a workbook"),
        (sample("stray-cell.ods"), "90002 × 1001"),
        (half("ratings.parquet"), "cut off"),
        (half("ratings.npz"), "cut off"),
        (b"\xFD7zXZ\0\0".into(), "xz"),
        (vec![0; 100], "binary data"),
    ] {
        scratch.write("input", contents);
        capped(&scratch, "complete input").expect(2).assert_said(&["input", cause]);
    }
}

#[test]
fn a_huge_and_mostly_empty_matrix_is_never_dense() {
    let scratch = Scratch::new();
    let entry = |at: u64| format!("{} {} {}\n", at * 10, at * 7919 % 1_000_000 + 1, at % 5 + 1);
    let head = "%%MatrixMarket matrix coordinate integer general\n1000000 1000000 100000\n";
    scratch.write("sparse.mtx", head.to_string() + &(1..=100_000).map(entry).collect::<String>());
    capped(
        &scratch,
        "complete sparse.mtx --lambda 1 --max-rank 4 --block 4 --max-iters 2 --out model",
    )
    .expect(0)
    .assert_said(&["100000 × 100000"]);

    // The scores of 130,000 users for 4,000 items would take 2 GB.
    let entry = |user: u64| format!("{user},{},{}\n", user % 4000, user % 7 % 5 + 1);
    scratch.write("users.csv", (0..130_000).map(entry).collect::<String>());
    capped(&scratch, "complete users.csv --lambda 0.5 --max-rank 4 --max-iters 2 --out model")
        .expect(0);
    capped(&scratch, "recommend model --out top.csv").expect(0);
    assert_eq!(scratch.text("top.csv").lines().count(), 1 + 1_300_000);
    capped(&scratch, "recommend model --out top.xlsx --top 4000 --user 1").expect(0);
}
