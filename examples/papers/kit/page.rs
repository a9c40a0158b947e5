//! The table on the terminal, in a CSV file, and on one page with the plots.

use std::{fmt::Write, path::Path};

use anyhow::{Context, Result};

use super::{Report, Row, Size, Verdict, figure};

pub const PAGE: &str = "papers.html";
pub const HEADINGS: [&str; 4] = ["Row", "Paper", "Ours", "Verdict"];
const WIDTHS: [usize; 4] = [28, 32, 40, 14];

const STYLE: &str = "body { font: 15px/1.4 sans-serif; margin: 2em auto; max-width: 80em }
table { border-collapse: collapse; table-layout: fixed; width: 100%; margin-bottom: 1em }
td, th { border-bottom: 1px solid #ddd; padding: 0.3em 0.6em; text-align: left; vertical-align: top }
.Reproduced, .Works { background: #dff3e6 } .NotReproduced, .Fails { background: #fbe3dc }
.InPart { background: #fdf4d7 } small { color: #666; font-weight: normal }";

/// A line of the terminal's table, with each cell wrapped to its column.
pub fn columns(cells: [&str; 4]) -> String {
    let mut words = cells.map(|cell| cell.split_whitespace().peekable());
    let mut lines = Vec::new();
    while words.iter_mut().any(|rest| rest.peek().is_some()) {
        let mut line = String::new();
        for (rest, width) in words.iter_mut().zip(WIDTHS) {
            let mut cell = String::from(rest.next().unwrap_or_default());
            while let Some(word) =
                rest.next_if(|word| cell.chars().count() + word.chars().count() < width)
            {
                cell = format!("{cell} {word}");
            }
            line += &format!("{cell:width$}  ");
        }
        lines.push(line.trim_end().to_owned());
    }
    lines.join("\n")
}

pub fn lines(row: &Row) -> String {
    let ours = if row.note.is_empty() { &row.ours } else { &format!("{}. {}", row.ours, row.note) };
    let rule = "-".repeat(WIDTHS.iter().map(|width| width + 2).sum::<usize>() - 2);
    format!("{rule}\n{}", columns([&row.name, &row.paper, ours, row.verdict.words()]))
}

/// The number of rows with each verdict.
pub fn tally(reports: &[Report]) -> String {
    let count = |verdict: Verdict| {
        let rows = reports.iter().flat_map(|report| &report.rows);
        format!("{}: {}", verdict.words(), rows.filter(|row| row.verdict == verdict).count())
    };
    Verdict::ALL.map(count).join("; ")
}

fn html(size: Size, reports: &[Report]) -> Result<String> {
    let escaped = |text: &String| text.replace('&', "&amp;").replace('<', "&lt;");
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <title>The papers, rerun</title>\n<style>{STYLE}</style>\n<h1>The papers, rerun</h1>\n\
         <p>{} Data is simulated unless a row names it.</p>\n<p>{}</p>\n",
        size.caveat(),
        tally(reports)
    );
    for Report { name, rows, plots, seconds } in reports {
        writeln!(page, "<h2>{name} <small>{} s</small></h2>\n<table>", figure(*seconds))?;
        writeln!(page, "<tr><th>Row<th>Paper<th>Ours<th>Rule<th>Verdict")?;
        for Row { name, paper, ours, rule, verdict, note, .. } in rows {
            let cells = [name, paper, ours, rule].map(escaped).join("<td>");
            let (words, note) = (verdict.words(), escaped(note));
            writeln!(page, "<tr><td>{cells}<td class=\"{verdict:?}\"><b>{words}</b><br>{note}")?;
        }
        writeln!(page, "</table>\n{}", plots.concat())?;
    }
    Ok(page)
}

pub fn write(out: &Path, size: Size, reports: &[Report]) -> Result<()> {
    let write = || -> Result<()> {
        let mut table = csv::Writer::from_path(out.join("papers.csv"))?;
        table.write_record("experiment row paper ours rule verdict note timed".split(' '))?;
        for report in reports {
            for Row { name, paper, ours, rule, verdict, note, timed } in &report.rows {
                let (words, timed) = (verdict.words(), &timed.to_string());
                table.write_record([report.name, name, paper, ours, rule, words, note, timed])?;
            }
        }
        table.flush()?;
        Ok(std::fs::write(out.join(PAGE), html(size, reports)?)?)
    };
    write().with_context(|| format!("cannot write to {}", out.display()))
}
