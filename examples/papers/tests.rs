//! Runs the quick size, and holds it to its verdicts.

use std::ops::RangeInclusive;

use clap::Parser;
use tempfile::TempDir;

use super::{
    Arguments, EXPERIMENTS,
    kit::{Report, Row, Verdict, page, score::f_score},
    run,
};

/// The rows whose rule does not hold at the quick size. Every other row's must.
const MISSES: &[&str] = &[
    "Table I, Frank-Wolfe",
    "Table I, CG",
    "Table I, CoGEnT",
    "Table II, τ of ¼ and ½ the truth's",
    "Figure 3, σ of 0, 0.1, 0.3 and 1",
    "Figure 10, OSCAR at σ of 0.5",
    "Figure 12, default, as described",
    "Wavelets, default, with --noise",
    "Wavelets, atoms in use",
    "Wavelets, merged atoms in use",
    "Workshop Figure 1, CoGEnT",
    "ICASSP Figure 1, 20 of 500 from 80",
];

/// The rows that are so near their rule's limit that another processor's rounding could tip them.
/// Their first figure must be in this range instead.
const CLOSE: [(&str, RangeInclusive<f64>); 3] = [
    ("Wavelets, Piece-Polynomial", 1e-4..=3e-4),
    ("ICASSP Figure 2, random grid", 15.0..=20.0),
    ("ADCG Figure 4, simulated ratings", 0.75..=0.82),
];

fn is_expected(row: &Row) -> bool {
    let Some((_, range)) = CLOSE.into_iter().find(|(name, _)| *name == row.name) else {
        let misses = matches!(row.verdict, Verdict::NotReproduced | Verdict::Fails);
        return !row.ours.contains("NaN") && (row.timed || misses == MISSES.contains(&&*row.name));
    };
    let first = row.ours.split([' ', ';']).find(|word| word.contains('.'));
    first.and_then(|word| word.parse().ok()).is_some_and(|figure| range.contains(&figure))
}

/// The reports, what was printed, and the folder of the results.
fn papers(flags: &[&str]) -> anyhow::Result<(Vec<Report>, String, TempDir)> {
    let (out, mut printed) = (TempDir::new()?, Vec::new());
    let start = ["papers", "--out", out.path().to_str().unwrap()];
    let reports = run(&Arguments::try_parse_from([&start, flags].concat())?, &mut printed)?;
    Ok((reports, String::from_utf8(printed)?, out))
}

#[test]
fn the_quick_size_gives_the_known_verdicts() {
    let (reports, printed, out) = papers(&[]).unwrap();
    assert_eq!(reports.len(), EXPERIMENTS.len());
    let rows = Vec::from_iter(reports.iter().flat_map(|report| &report.rows));
    let surprises = rows.iter().filter(|row| !is_expected(row));
    let surprises = Vec::from_iter(surprises.map(|row| page::lines(row)));
    assert!(surprises.is_empty(), "{}", surprises.join("\n"));
    let absent = rows.iter().filter(|row| row.verdict == Verdict::NoData).count();
    assert!(absent == 12 && printed.contains("no data: 12"), "{printed}");

    let table = csv::Reader::from_path(out.path().join("papers.csv")).unwrap().into_records();
    let verdicts = table.map(|line| line.unwrap()[5].to_owned());
    assert!(verdicts.eq(rows.iter().map(|row| row.verdict.words())));
    let page = std::fs::read_to_string(out.path().join("papers.html")).unwrap();
    assert_eq!(page.matches("<tr><td>").count(), rows.len());
    assert!(
        page.matches("<svg").count() >= 30 && !page.contains("src=") && !page.contains("href=")
    );

    let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/papers.md");
    let manual = std::fs::read_to_string(manual).unwrap();
    for row in rows.iter().filter(|row| row.verdict == Verdict::Works) {
        assert!(manual.contains(&format!("| {} |", row.name)), "the manual lacks {}", row.name);
    }
}

#[test]
fn a_data_set_is_found_and_can_fail_its_rule() {
    let data = TempDir::new().unwrap();
    let file = data.path().join("sunspots/sunspots.csv");
    std::fs::create_dir(data.path().join("sunspots")).unwrap();
    let flags = ["--only", "signals", "--data", data.path().to_str().unwrap()];
    for (period, verdict) in [(11.0, Verdict::Works), (7.0, Verdict::Fails)] {
        let line = |year: u8| {
            format!("{year},{:.2}\n", (std::f64::consts::TAU * f64::from(year) / period).sin())
        };
        std::fs::write(&file, format!("year,count\n{}", String::from_iter((0..99).map(line))))
            .unwrap();
        let reports = papers(&flags).unwrap().0;
        let row = reports[0].rows.iter().find(|row| row.name.contains("sunspots")).unwrap();
        assert_eq!((reports.len(), row.verdict), (1, verdict), "{}", row.ours);
    }
}

#[test]
fn bad_flags_and_files_are_named() {
    let message = |flags: &[&str]| format!("{:#}", papers(flags).err().unwrap());
    assert!(message(&["--only", "table-9"]).contains("table-1"));
    assert!(message(&["--data", "nowhere"]).contains("nowhere is not a folder"));
    let data = TempDir::new().unwrap();
    std::fs::write(data.path().join("dryer.dat"), "1 2\n3\n").unwrap();
    let said = message(&["--only", "adcg-systems", "--data", data.path().to_str().unwrap()]);
    assert!(said.contains("dryer.dat") && said.contains("lines of two numbers"), "{said}");
}

#[test]
fn no_source_is_matched_twice() {
    let (found, truth) =
        ([vec![0.0, 0.0], vec![0.1, 0.0], vec![5.0, 2.0]], [vec![0.0, 0.0], vec![5.0, 0.0]]);
    assert_eq!([0.5, 2.5].map(|radius| f_score(&found, &truth, radius)), [0.4, 0.8]);
}
