//! Series as people save them: single columns, spreadsheets' dates, and tables of months.

use std::f64::consts::TAU;

use cogent_formats::table::{Table, Times};

use super::{records, with_samples};
use crate::support::Scratch;

fn column(scratch: &Scratch, name: &str) -> String {
    format!("{:?}", Table::read(&scratch.path(name)).unwrap().numbers(0).unwrap())
}

#[test]
fn what_stands_under_a_single_name_is_a_hole_only_if_it_must_be() {
    let scratch = Scratch::new();
    for (text, values, warning) in [
        ("y\n-\n1\n2\n", "[1.0, 2.0]", "units"),
        ("y\n\"\"\n1\n2\n", "[1.0, 2.0]", "spacing"),
        ("y\n[mV]\n\"\"\n1\n2\n", "[1.0, 2.0]", "units"),
        ("y\nmm\n1\n2\n", "[1.0, 2.0]", "units"),
        ("y\n-\n1\n-\n2\n", "[NaN, 1.0, NaN, 2.0]", "line 2 for a missing value"),
        ("y\nNA\n1\n2\n", "[NaN, 1.0, 2.0]", "skipped 1 samples"),
        ("y\n1\n\n2\n", "[1.0, 2.0]", "from line 3: write NA"),
        ("y\n1\n2\n\nSource: a gauge\n", "[1.0, 2.0]", "line 5 on as notes"),
    ] {
        scratch.write("y.csv", text);
        assert_eq!(column(&scratch, "y.csv"), values, "{text}");
        assert_eq!(Table::read(&scratch.path("y.csv")).unwrap().names.unwrap(), ["y"]);
        scratch.run("mixture y.csv").assert_said(&[warning]);
    }
}

#[test]
fn workbooks_keep_their_dates_times_and_empty_cells() {
    let scratch = with_samples();
    for book in ["ratings.xls", "ratings.ods"] {
        let table = Table::read(&scratch.path(&format!("{book}/Days"))).unwrap();
        let days = vec![19_780.0, 19_781.0, 19_782.0, 19_783.0];
        assert_eq!(table.times(0).unwrap(), Times { values: days, unit: Some("day") });
        assert_eq!(table.times(1).unwrap().values, [64_805.0, 64_865.0, 64_925.0, 64_985.0]);
        assert_eq!(table.numbers(2).unwrap(), [0.0, 0.5, 1.0, 1.5]);
        assert_eq!(column(&scratch, &format!("{book}/Column")), "[1.5, NaN, 2.5]");
    }
}

#[test]
fn a_spreadsheets_numbers_under_the_name_date_are_dates() {
    let scratch = Scratch::new();
    let save = |name: &str, time: &dyn Fn(u32) -> String| {
        let line = |day| format!("{},{}\n", time(day), (f64::from(day) * 0.9).cos());
        scratch.write("y.csv", format!("{name},y\n{}", (1..=31).map(line).collect::<String>()));
        scratch.run("spectrum y.csv --out found --json")
    };
    save("Date", &|day| format!("2024-01-{day:02}"));
    let dated = scratch.model("found");
    save("Date", &|day| (45_291 + day).to_string()).assert_said(&["a spreadsheet's dates"]);
    assert_eq!(scratch.model("found"), dated);
    for (name, first) in [("step", 45_291), ("decimal date", 1958)] {
        assert!(save(name, &|day| (first + day).to_string()).summary()["time_unit"].is_null());
    }
}

#[test]
fn a_table_of_months_that_ends_in_mid_year_and_has_notes_is_one_series() {
    let scratch = Scratch::new();
    let value =
        |month: u32| format!(" {:6.3}", 5.0 + (TAU * (f64::from(month) + 0.5) / 50.0).cos());
    let row = |year: u32| {
        let months = (12 * year..(12 * year + 12).min(245)).map(value).collect::<String>();
        format!("{}{months}\n{}", 2000 + year, if year.is_multiple_of(5) { "\n" } else { "" })
    };
    let head =
        "  MONTHLY MEANS\n=======\nYear Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec\n---\n";
    let table = head.to_string() + &(0..=20).map(row).collect::<String>();
    for notes in ["", "-------\nThe gauge was moved in May 2004.\n\nNote: 2020 is provisional.\n"] {
        scratch.write("months.dat", table.clone() + notes);
        let ended = scratch.run("spectrum months.dat --out found --json");
        ended.assert_said(&["only 6 fields"]);
        let summary = ended.summary();
        assert!(summary["samples"] == 245 && summary["time_unit"] == "year");
        let [period, phase] = [2, 4]
            .map(|at| records(&scratch.text("found/atoms.csv"))[0][at].parse::<f64>().unwrap());
        assert!((period - 50.0 / 12.0).abs() < 1e-4 && phase.abs() < 0.05, "{period} {phase}");
    }
}

#[test]
fn a_short_row_or_a_note_among_the_data_is_refused() {
    let scratch = Scratch::new();
    for (text, cause) in [
        ("t,y\n1,2\n2,1\n3,4\n4", "line 5: expected 2 fields, found 1"),
        ("t,y\n1,2\n2,1\n3\n---\n4,1\n5,2\n", "line 4: expected 2 fields, found 1"),
        ("t,y\n1,2\n2,1\n\nthe gauge was moved\n4,1\n5,2\n", "line 5: expected 2 fields"),
        ("t,y\n1,2\n2,1\n3,4\n\n4,about two\n", "line 6: expected a number"),
    ] {
        scratch.write("y.csv", text);
        scratch.refuse("spectrum y.csv", &[cause]);
    }
}

#[test]
fn dates_are_the_times_wherever_they_stand_and_only_words_are_left_out() {
    let scratch = Scratch::new();
    let save = |pattern: &str| {
        let line = |date: &str, y: &str| pattern.replace("{t}", date).replace("{y}", y) + "\n";
        let day = |day: u32| line(&format!("2024-01-{day:02}"), &f64::from(day).cos().to_string());
        scratch.write("y.csv", line("date", "y") + &(1..=31).map(day).collect::<String>());
    };
    let found = ["{t},{y}", "{y},{t}", "{t},{y},checked"].map(|pattern| {
        save(pattern);
        scratch.run("spectrum y.csv --out found");
        scratch.model("found")
    });
    assert!(found.iter().all(|model| *model == found[0]));
    scratch.run("mixture y.csv").assert_said(&["\"date\", as times", "left out \"checked\""]);
    scratch.write("y.csv", "mass,speed\n1,(2.5)\n2,(3.5)\n4,(1.5)\n");
    scratch.refuse("mixture y.csv", &["line 2", "(2.5)"]);
    scratch.write("y.csv", "t,y\n1,\n2,\n4,\n");
    scratch.refuse("spectrum y.csv", &["no value in column 2"]);
}
