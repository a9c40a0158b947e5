//! Input that workers read for themselves gives what the coordinator's own reading gives.

use std::{fmt::Write, fs, sync::Arc};

use cogent_common::wire::checksum;
use cogent_kernels::random::mix;
use parquet::{
    data_type::Int32Type, file::writer::SerializedFileWriter, schema::parser::parse_message_type,
};
use rustix::process::Signal;

use super::Job;
use crate::support::{Ended, Scratch, Tripwire, Worker, number};

const BRIEF: &str = "--lambda 2 --max-iters 1 --shards 5 --json";
const DECLINED: &str = "the coordinator reads this input";

/// Shuffled entries, of which many are repeats with another value.
fn entries() -> impl Iterator<Item = [u64; 3]> {
    (0..40_000).map(|at| [mix(1, at) % 900, mix(2, at) % 150, mix(3, at) % 5 + 1])
}

fn text(line: impl Fn(usize, [u64; 3]) -> String) -> String {
    entries().enumerate().map(|(at, entry)| line(at, entry)).collect()
}

fn plain() -> String {
    text(|_, [row, col, value]| format!("{row},{col},{value}\n"))
}

fn write_parquet(scratch: &Scratch, name: &str) {
    let schema = "message m { required int32 user; required int32 item; required int32 rating; }";
    let (file, schema) =
        (fs::File::create(scratch.path(name)).unwrap(), parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(file, Arc::new(schema), Arc::default()).unwrap();
    for some in Vec::from_iter(entries()).chunks(3000) {
        let mut group = writer.next_row_group().unwrap();
        for field in 0..3 {
            let (mut column, values) = (
                group.next_column().unwrap().unwrap(),
                some.iter().map(|entry| entry[field] as i32),
            );
            column.typed::<Int32Type>().write_batch(&Vec::from_iter(values), None, None).unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    writer.close().unwrap();
    assert!(fs::metadata(scratch.path(name)).unwrap().len() > 128 << 10);
}

/// The warnings of a run, without their paths' folders.
fn warnings(scratch: &Scratch, ended: &Ended) -> Vec<String> {
    let folder = format!("{}/", scratch.path("").canonicalize().unwrap().display());
    let lines = ended.log.lines().filter(|line| line.contains("warning"));
    let mut lines: Vec<String> = lines.map(|line| line.replace(&folder, "")).collect();
    lines.sort();
    lines
}

#[test]
fn every_kind_of_file_gives_the_model_and_the_warnings_of_the_coordinators_reading() {
    let scratch = Scratch::new();
    scratch.write("plain.csv", plain());
    let named = text(|at, [row, col, value]| match at % 1000 {
        0 => format!("\"é {row}\";{col};NA\r\n"),
        _ => format!("\"é {row}\";{};{value},5\r\n", 5_000_000 + col),
    });
    scratch.write("named.csv", format!("\u{feff}A title\r\nuser;item;rating\r\n{named}"));
    scratch.write("turned.txt", text(|_, [row, col, value]| format!("{col} {row} {value}\r")));
    let films = text(|at, [row, _, value]| {
        let film = if at % 9000 == 0 { format!("{}:\n", at / 9000 + 1) } else { String::new() };
        format!("{film}{row},{value},2005-09-06\n")
    });
    scratch.write("netflix.txt", films);
    let cells = |row: u64| {
        (0..60).fold(row.to_string(), |line, col| {
            format!("{line},{}", ["", "1", "4.5"][mix(row, col) as usize % 3])
        })
    };
    let header = (0..60).fold(String::from("user"), |line, col| format!("{line},film{col}"));
    scratch
        .write("wide.csv", (0..1200).fold(header, |text, row| format!("{text}\n{}", cells(row))));
    scratch.write(
        "utf16.csv",
        bytemuck::cast_slice(&Vec::from_iter(format!("\u{feff}{}", plain()).encode_utf16())),
    );
    write_parquet(&scratch, "groups.parquet");
    fs::create_dir(scratch.path("folder")).unwrap();
    for (number, lines) in Vec::from_iter(plain().lines()).chunks(500).enumerate() {
        scratch.write(&format!("folder/{number:02}.csv"), lines.join("\n"));
    }
    scratch.write("folder/zipped.zip", include_bytes!("../inputs/samples/ratings.zip"));

    let workers = [1, 2, 1]
        .map(|threads| Worker::start(&scratch, &format!("--data-root . --threads {threads}")));
    let on = workers.each_ref().map(|worker| worker.address.as_str()).join(",");
    let inputs = [
        "plain.csv --test named.csv",
        "named.csv",
        "turned.txt",
        "netflix.txt",
        "wide.csv",
        "utf16.csv",
        "groups.parquet",
        "folder turned.txt folder",
    ];
    for (input, flags) in
        inputs.map(|input| (input, "")).into_iter().chain([("named.csv", "--star")])
    {
        let own = scratch.run(&format!("complete {input} {BRIEF} --out own"));
        let shared = scratch.run(&format!(
            "complete {input} {BRIEF} --out shared --shared-input --workers {on} {flags}"
        ));
        assert_eq!(scratch.model("shared"), scratch.model("own"), "{input}");
        assert_eq!(warnings(&scratch, &shared), warnings(&scratch, &own), "{input}");
        assert_eq!(shared.summary()["entries"], own.summary()["entries"]);
        assert_eq!(number(&shared.summary(), "peer_bytes") > 1e4, flags.is_empty(), "{input}");
    }
}

#[test]
fn what_cannot_be_read_in_parts_is_read_by_the_coordinator_and_faults_keep_their_lines() {
    let scratch = Scratch::new();
    // Each note holds lines that would pass for entries.
    let notes = text(|at, [row, col, value]| {
        format!(
            "{row},{col},{value},\"{}\"\n",
            if at % 10 == 0 { "\n1,1,1,x\n".repeat(40) } else { "x".into() }
        )
    });
    scratch.write("quoted.csv", format!("user,item,rating,note\n{notes}"));
    scratch.write("latin.csv", [plain().repeat(2).as_bytes(), b"Ren\xE9e,7,3\n"].concat());
    let shared = "--out shared --shared-input --local-workers 2";
    for (input, cause) in
        [("quoted.csv", "line breaks inside quotes"), ("latin.csv", "is not UTF-8 throughout")]
    {
        scratch.run(&format!("complete {input} {BRIEF} --out own"));
        scratch.run(&format!("complete {input} {BRIEF} {shared}")).assert_said(&[cause, DECLINED]);
        assert_eq!(scratch.model("shared"), scratch.model("own"));
    }
    let faulty = text(|at, [row, col, value]| {
        if at > 30_000 && at % 7 == 0 {
            "1,2,x3\n".into()
        } else {
            format!("{row},{col},{value}\n")
        }
    });
    scratch.write("faulty.csv", format!("user,item,rating\n{faulty}"));
    scratch.write("empty.csv", "user,item,rating\n1,2,NA\n");
    scratch
        .refuse(&format!("complete latin.csv/member {shared}"), &["is not a folder, an archive"]);
    scratch.refuse(&format!("complete faulty.csv {shared}"), &["faulty.csv, line 30004", "x3"]);
    scratch.refuse(&format!("complete empty.csv {shared}"), &["holds no ratings"]);
    scratch.refuse(&format!("complete - {shared}"), &["leave out --shared-input"]);
}

#[test]
fn workers_read_only_under_their_root_and_within_their_budget() {
    let job = Job::with("--lambda 2 --max-iters 2 --shared-input");
    fs::create_dir(job.scratch.path("other")).unwrap();
    for (flags, message) in [
        ("", "no --data-root"),
        ("--data-root other", "not a file under this worker's --data-root"),
    ] {
        job.start(&[&job.worker(flags).address], "").expect(1).assert_said(&["train.csv", message]);
    }
    let (small, large) =
        (job.worker("--data-root data --memory-budget 60k"), job.worker("--data-root data"));
    assert!(job.finish(job.start(&[&small.address, &large.address], "")).1.contains(DECLINED));
}

#[test]
fn a_lost_shard_is_read_again_unless_the_file_has_changed() {
    let job = Job::with("--shared-input");
    let total = job.traffic().total;
    // While the worker scans, is told the numbering, builds its shards, and solves.
    for after in [700, 2000, 5000, total / 2] {
        let [a, b, c] = job.workers();
        let wire = Tripwire::killing(&a, after);
        let (recoveries, log) = job.finish(job.start(&[&wire.address, &b.address, &c.address], ""));
        assert!(recoveries == 1 && !log.contains(DECLINED), "{log}");
    }
    let data = job.scratch.text("data/train.csv");
    let (head, tail) = data.split_at(10_000);
    for changed in [format!("{head}{}", tail.replace(",4\n", ",5\n")), format!("{data}1,1,1\n")] {
        job.scratch.write("data/train.csv", &data);
        let [a, b] = job.workers();
        let pause = Tripwire::new(&a, total / 2, Signal::STOP, &[a.process.pid()]);
        let run = job.start(&[&pause.address, &b.address], "--worker-timeout 120");
        pause.await_trip();
        job.scratch.write("data/train.csv", changed);
        a.process.signal(Signal::KILL);
        run.expect(2).assert_said(&["changed during the run"]);
    }
}

#[test]
fn workers_read_their_blocks_of_a_dense_operator() {
    let scratch = Scratch::new();
    scratch.run("generate linear --rows 200 --cols 600 --active 5 --out .");
    let line = "solve operator.npy y.npy --tau 3 --shards 4";
    let shared = "--out shared --shared-input --local-workers 2";
    for cut in ["rows", "columns"] {
        scratch.solve(&format!("{line} --shard-by {cut} --out own"));
        scratch.solve(&format!("{line} --shard-by {cut} --out shared --time-limit 0"));
        let resumed = scratch.run(&format!("{line} --shard-by {cut} {shared} --resume --json"));
        resumed.assert_said(&["resuming after"]);
        assert!(number(&resumed.summary(), "placement_bytes") < 0.05 * 8.0 * 200.0 * 600.0);
        assert_eq!(scratch.model("shared"), scratch.model("own"));
    }
    let mut bytes = fs::read(scratch.path("operator.npy")).unwrap();
    bytes.last_chunk_mut::<8>().unwrap().copy_from_slice(&f64::NAN.to_le_bytes());
    scratch.write("operator.npy", bytes);
    scratch.refuse(&format!("{line} {shared}"), &["operator.npy", "row 200, column 600"]);
}

#[test]
fn a_sparse_operator_that_waits_in_a_scratch_file_gives_the_same_bytes() {
    let (scratch, mut market, mut libsvm) = (Scratch::new(), String::new(), String::new());
    entries().for_each(|[row, col, value]| {
        writeln!(market, "{} {} 0.{value}1", row + 1, col + 1).unwrap()
    });
    scratch.write(
        "a.mtx",
        format!("%%MatrixMarket matrix coordinate real general\n900 150 40000\n{market}"),
    );
    scratch
        .write("y.txt", String::from_iter((0..900).map(|row| format!("{}\n", mix(4, row) % 10))));
    for row in 0..300_u64 {
        writeln!(
            libsvm,
            "{} {}:1.5 {}:0.25",
            checksum(&row.to_le_bytes()) % 9,
            50 + row % 40,
            1 + row % 7
        )
        .unwrap();
    }
    scratch.write("a.svm", libsvm);
    for input in ["a.mtx y.txt", "a.mtx y.txt --shard-by columns", "a.svm"] {
        let line = format!("solve {input} --tau 3 --shards 3");
        scratch.solve(&format!("{line} --out own"));
        scratch.solve(&format!("{line} --out spread --local-workers 2"));
        assert_eq!(scratch.model("spread"), scratch.model("own"), "{input}");
    }
}
