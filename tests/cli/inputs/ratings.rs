//! Each way of saving ratings gives the clean file's model, and each fault a message.

use std::{fs, io::Write, process::Stdio};

use cogent_solver::{CompleteOptions, Entries, complete_entries};
use ndarray::{Array1, Array2};

use super::{
    case::{COMPLETE, Case},
    records,
};
use crate::support::{Process, Scratch, number};

#[test]
fn separators_quotes_titles_and_line_ends() {
    let case = Case::new();
    let patterns = [
        "{r}\t{c}\t{v}\n",
        "{r};{c};{v}\r\n",
        "  {r}   {c} {v}\r",
        "{r}::{c}::{v}::97\n",
        "\"{r}\",\"{c}\",\"{v}\"\n",
        "{r}, {c}, {v},,\n\n",
        "{r};{c};{,}\n",
        "{r},{c},\"{,}\"\n",
    ];
    for pattern in patterns {
        case.assert_same_from(case.lines(pattern).trim_end(), "");
    }
    case.assert_same_from(case.lines("{r},{c},{v}\n") + "Total,,50\n", "").assert_said(&["totals"]);
    for top in [
        "user,item,rating\n",
        "My ratings\n\nwho,what,liking\n",
        "My ratings\n",
        "# one\n# \"two\n",
        "sep=,\n",
    ] {
        case.assert_same_from(top.to_string() + &case.lines("{r},{c},{v}\n") + ",,\n", "");
    }
}

#[test]
fn encodings() {
    let case = Case::with_ids(|row| format!("Zoë{row}"), |col| format!("café{col}"));
    let text = case.lines("{r},{c},{v}\n");
    let marked = format!("\u{feff}{text}");
    case.assert_same_from(&marked, "");
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        case.assert_same_from(marked.encode_utf16().flat_map(order).collect::<Vec<_>>(), "");
    }
    let western: Vec<u8> = text.chars().map(|c| c as u8).collect();
    case.assert_same_from(&western, "").assert_said(&["windows-1252"]);
    // The first byte that is not ASCII comes long after the first block.
    case.scratch
        .write("late", [&b"user,item,rating\n"[..], &vec![b'\n'; 2 << 20], &western].concat());
    case.assert_same("late");
}

#[test]
fn packed_files_workbooks_parquet_and_arrays() {
    let case = Case::new();
    let names = [
        "ratings.csv.gz",
        "ratings.csv.zst",
        "ratings.csv.bz2",
        "ratings.zip",
        "several.zip/ratings.csv",
        "ratings.xlsx",
        "ratings.xlsx/Data",
        "ratings.xls",
        "ratings.xls/Data",
        "ratings.ods",
        "ratings.ods/Data",
        "ratings.parquet",
        "holes.npy",
        "triplets.npy",
        "ratings.npz",
        "lz4.parquet",
        "brotli.parquet",
        "decimal.parquet",
        "multi-index.parquet",
        "deflate64.zip",
        "long-window.csv.zst",
    ];
    for name in names {
        case.assert_same(name);
    }
    case.scratch.refuse("complete several.zip", &["films.csv", "several.zip/data/ratings.csv"]);
    for name in ["clean.csv", "ratings.csv.gz", "ratings.parquet", "holes.npy"] {
        let (reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(&fs::read(case.scratch.path(name)).unwrap()).unwrap();
        drop(writer);
        let mut command = case.scratch.command(&format!("{COMPLETE} - --out piped"));
        command.stdin(Stdio::from(reader));
        Process::start(command).expect(0);
        assert_eq!(case.scratch.model("piped"), case.clean, "{name}");
    }
}

#[test]
fn columns_are_picked_by_name_or_asked_for() {
    let case = Case::new();
    case.assert_same_from(
        "timestamp,movieId,userId,rating\n".to_string() + &case.lines("9,{c},{r},{v}\n"),
        "",
    )
    .assert_said(&[
        "rows from \"userId\"",
        "columns from \"movieId\"",
        "values from \"rating\"",
    ]);
    for header in [",user,item,rating\n", ",a,b,c\n", ",0,1,2\n"] {
        case.assert_same_from(header.to_string() + &case.lines("{n},{r},{c},{v}\n"), "");
    }
    case.assert_same_from(
        "\"a\" \"b\" \"c\"\n".to_string() + &case.lines("\"{n}\" {r} {c} {v}\n"),
        "",
    );
    case.assert_same_from(
        "a,b,c,d\n".to_string() + &case.lines("7,{c},{r},{v}\n"),
        "--columns c,b,4",
    );
    case.scratch.refuse("complete input", &["\"a\", \"b\"", "--columns"]);
    case.scratch.refuse("complete input --columns a,b,e", &["\"e\"", "--columns"]);
    case.assert_same_from(case.lines("7,7,{r},{c},{v}\n"), "--columns 3,4,5");
    case.scratch.refuse("complete input", &["--columns", "--layout wide"]);
}

#[test]
fn netflix_prize_files() {
    let case = Case::new();
    fs::create_dir(case.scratch.path("films")).unwrap();
    case.scratch.write("films/README", "Not ratings.");
    let film = |film: u32| {
        let entries = case.entries.iter().filter(|entry| entry[1] == film.to_string());
        let lines: String =
            entries.map(|[user, _, value]| format!("{user},{value},2005-09-06\n")).collect();
        case.scratch.write(&format!("films/mv_{film:07}.txt"), format!("{film}:\n{lines}"));
        // Repeats carry each film across several blocks.
        format!("{film}:\n{}", lines.repeat(9000))
    };
    case.scratch.write("combined", (0..5).map(film).collect::<String>());
    case.assert_same("films");
    case.assert_same("combined --shards 2");
    for probe in ["1:\n0\n3\n2:\n5\n", "1:\n0,2005-12-19\n3,2005-12-19\n2:\n5,2005-12-19\n"] {
        case.scratch.write("probe", probe);
        let predicted = records(&case.scratch.run("predict model probe").output);
        let pairs: Vec<String> =
            predicted.iter().map(|line| format!("{} {} {}", line[0], line[1], line[3])).collect();
        assert_eq!(pairs, ["0 1 true", "3 1 true", "5 2 true"]);
        case.scratch.refuse("complete probe", &["probe, line 2"]);
    }
}

#[test]
fn wide_tables_and_matrix_market() {
    let case = Case::new();
    assert!(case.entries.iter().any(|entry| entry[2] == "0"));
    for (hole, flags) in
        [("", ""), ("NA", ""), ("99", "--missing 99"), ("x", "--missing x --layout wide")]
    {
        case.assert_same_from(case.wide(|_| String::new(), hole), flags);
        for corner in ["", "userId"] {
            case.assert_same_from(
                format!("{corner},0,1,2,3,4\n{}", case.wide(|row| format!("{row},"), hole)),
                flags,
            );
        }
    }
    // The rows' ids may be in any column, and a column of remarks is left out.
    let table = case.wide(|_| String::new(), "");
    let lines = table.lines().zip(0..).map(|(line, row)| format!("{line},{row},checked\n"));
    case.assert_same_from(
        "0,1,2,3,4,userId,remarks\n".to_string() + &lines.collect::<String>(),
        "",
    )
    .assert_said(&["\"remarks\""]);
    case.scratch.write("full.csv", "userId,10,20,30\n1,5,4,3\n2,1,2,3\n");
    case.scratch.run("complete full.csv").assert_said(&["6 entries of a 2 × 3 matrix"]);
    let from_1 = |id: &str| (id.parse::<u32>().unwrap() + 1).to_string();
    let case = Case::with_ids(from_1, from_1);
    let head = format!(
        "%%MatrixMarket matrix coordinate real general\n% note\n6 5 {}\n",
        case.entries.len()
    );
    case.assert_same_from(head + &case.lines("{r} {c} {v}\n"), "");
}

#[test]
fn entries_in_memory() {
    let case = Case::new();
    let column = |at: usize| {
        case.entries.iter().map(|entry| entry[at].parse().unwrap()).collect::<Array1<f32>>()
    };
    let ([rows, cols], values) = ([0, 1].map(|at| column(at).mapv(|id| id as i32)), column(2));
    let starts: Vec<i32> =
        (0..=6).map(|row| rows.iter().filter(|&&other| other < row).count() as i32).collect();
    let mut matrix = Array2::from_elem((6, 5), 99.0);
    (0..values.len()).for_each(|at| matrix[(rows[at] as usize, cols[at] as usize)] = values[at]);
    let (backward, ids) = (5 - &rows, ["5", "4", "3", "2", "1", "0", "unused"].map(String::from));
    let mut options = CompleteOptions::default();
    options.solver.lambda = Some(0.2);
    for entries in [
        Entries::triplets(rows.view(), cols.view(), values.view()).unwrap(),
        Entries::triplets(backward.view(), cols.view(), values.view())
            .unwrap()
            .with_ids(Some(&ids), None),
        Entries::compressed(&starts, cols.view(), values.view(), true).unwrap(),
        Entries::dense(matrix.view()).with_missing(99.0),
    ] {
        let (model, summary) = complete_entries(&options, &entries, None, Some(&entries)).unwrap();
        assert!(summary.test_rmse.is_some());
        model.save(case.scratch.path("saved")).unwrap();
        assert_eq!(case.scratch.model("saved"), case.clean);
    }
    let run = |model| case.scratch.run(&format!("recommend {model}")).output;
    assert_eq!(run("saved"), run("clean"));
}

#[test]
fn ids_stay_distinct_and_unchanged() {
    let scratch = Scratch::new();
    let ids = [
        "007",
        "7",
        "9007199254740992",
        "9007199254740993",
        "123e4567-e89b-12d3-a456-426614174000",
        "Zoë",
        "=1+1",
        "<b>",
        "# a, \"b\"",
        "NA",
        "_x0041_\u{1}",
    ];
    let quoted = |id: &str| format!("\"{}\"", id.replace('"', "\"\""));
    let line = |(id, value): (&&str, u32)| format!("{0},{0},{value}\n", quoted(id));
    scratch.write("ratings", ids.iter().zip(1..).map(line).collect::<String>());
    scratch.run("complete ratings --out model").assert_said(&["\"=1+1\"", "formula"]);
    let mut listed = records(&scratch.text("model/rows.csv")).concat();
    listed.sort_by_key(|id| ids.iter().position(|known| known == id));
    assert_eq!(listed, ids);
    assert!(!scratch.text("model/report.html").contains("<b>"));

    let predicted = scratch.run("predict model ratings").output;
    for (line, id) in records(&predicted).iter().zip(ids) {
        assert_eq!([&line[0], &line[1], &line[3]], [id, id, "true"]);
    }
    // Only cells that are typed as text could bring 007 and 9007199254740993 back from a workbook.
    scratch.run("predict model ratings --out book.xlsx");
    assert_eq!(scratch.run("predict model book.xlsx").output, predicted);
}

#[test]
fn the_last_of_repeated_entries_counts() {
    let case = Case::new();
    case.scratch.write(
        "earlier",
        case.entries[..3]
            .iter()
            .map(|[row, col, _]| format!("{row},{col},1\n"))
            .collect::<String>(),
    );
    for workers in ["", "--local-workers 1", "--local-workers 3"] {
        case.assert_same(&format!("earlier clean.csv {workers}"))
            .assert_said(&["warning: 3 repeated"]);
    }
}

#[test]
fn faults_name_the_file_the_line_and_what_was_expected() {
    let case = Case::new();
    for (line, expected) in [
        ("3,4", "expected 3 fields"),
        ("3,4,abc", "expected a number, found \"abc\""),
        ("3,4,inf", "expected a finite number"),
        ("3,4,1e39", "expected a finite number"),
        ("3,4,2,5", "expected 3 fields"),
        (",4,2", "an id is empty"),
        ("3,4,\"1,234\"", "thousands and decimals"),
    ] {
        case.scratch.write("bad.csv", format!("1,1,1\n1,2,2\n{line}\n2,1,3\n2,2,4\n"));
        case.scratch.refuse("complete bad.csv", &["bad.csv, line 3", expected]);
    }
    case.scratch.write("bad.csv", "a,x,abc\na,y,4\nb,x,2\n");
    case.scratch.refuse("complete bad.csv", &["line 1", "\"abc\""]);
    for empty in ["", "user,item,rating\n", "a,b,c\n", "name,north,south,east,west\n"] {
        case.scratch.write("empty.csv", empty);
        case.scratch.refuse("complete empty.csv", &["empty.csv", "no ratings", "no rows"]);
        for command in ["impute", "spectrum", "solve --target 1"] {
            case.scratch.refuse(&format!("{command} empty.csv"), &["empty.csv", "no rows"]);
        }
    }
    case.assert_same_from("8,8,\n9,9,NA\n".to_string() + &case.lines("{r},{c},{v}\n"), "")
        .assert_said(&["skipped 2 line(s)"]);
}

#[test]
fn unseen_ids_get_the_mean_and_the_known_bias() {
    let Case { scratch, .. } = Case::new();
    let model = cogent_solver::CompletionModel::open(scratch.path("clean")).unwrap();
    scratch.write("pairs", "new,new\n2,new\nnew,3\n2,3\n2,1\n1,1\n");
    let predicted = records(&scratch.run("predict clean pairs").output);
    for (line, bias) in predicted.iter().zip([0.0, model.row_bias()[2], model.col_bias()[3]]) {
        assert_eq!((line[2].parse(), &line[3][..]), (Ok(model.mean() + bias), "false"));
    }
    assert_eq!((predicted.len(), &predicted[3][3][..]), (6, "true"));
    scratch.write("pairs", "user,item\nnew,new\n");
    scratch.run("predict clean pairs").assert_said(&["warning: no id"]);
}

#[test]
fn the_smallest_matrices_give_finite_models() {
    let scratch = Scratch::new();
    let inputs =
        ["a,x,3", "a,x,1\na,y,2\na,z,4", "a,x,2\na,y,2\nb,x,2", "a,x,1\na,y,2\nb,x,3\nb,y,5"];
    for (input, flags) in
        inputs.into_iter().flat_map(|input| [(input, ""), (input, "--local-workers 3 --shards 1")])
    {
        scratch.write("ratings", input);
        scratch.run(&format!("complete ratings --out model {flags}"));
        let predicted = records(&scratch.run("predict model ratings").output);
        assert_eq!(predicted.len(), input.lines().count());
        assert!(
            predicted.iter().all(|line| (1.0..=5.0).contains(&line[2].parse::<f64>().unwrap()))
        );
        scratch.run("recommend model");
    }
}

#[test]
fn a_rank_2_truth_reports_rank_2() {
    let scratch = Scratch::new();
    let value =
        |i: f64, j: f64| 3.0 * i.sin() * (2.0 * j).cos() + 2.0 * (1.7 * i).cos() * (0.6 * j).sin();
    let line = |at: u32| {
        format!("{},{},{}\n", at / 40, at % 40, value((at / 40).into(), (at % 40).into()))
    };
    let observed = |&at: &u32| cogent_kernels::random::mix(1, at.into()) % 10 < 7;
    scratch.write("ratings", (0..2400).filter(observed).map(line).collect::<String>());
    assert_eq!(number(&scratch.solve("complete ratings --no-center --no-bias"), "atoms"), 2.0);
}
