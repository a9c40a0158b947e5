//! What pandas, databases and data lakes write.

use std::fs;

use ndarray::Array2;

use super::{case::Case, records};

#[test]
fn an_index_in_parquets_metadata_names_the_rows_in_every_command() {
    let case = Case::with_ids(|row| (row.parse::<u32>().unwrap() + 1).to_string(), str::to_string);
    case.assert_same("range-index.parquet").assert_said(&["named by \"user\""]);
    let filled = case.scratch.run("impute range-index.parquet").output;
    assert!(filled.starts_with("user,0,1,2,3,4\n"), "{filled}");
    let users = Vec::from_iter(records(&filled).into_iter().map(|row| row[0].clone()));
    assert_eq!(users, ["1", "2", "3", "4", "5", "6"]);
    let asked = records(&case.scratch.run("predict clean range-index.parquet").output);
    assert!(asked.iter().zip(&case.entries).all(|(pair, entry)| pair[..2] == entry[..2]));
    let solved = case
        .scratch
        .solve("solve multi-index.parquet --target sales --value-columns week --lambda 1");
    assert_eq!(solved["cols"], 1);
}

#[test]
fn json_lines_are_read_by_key() {
    let case = Case::new();
    let lines =
        case.lines("{\"rating\": {v}, \"tags\": [\"a,b\"], \"item\": \"{c}\", \"user\": {r}}\n");
    let others = "\n{\"user\": 9, \"item\": 9, \"rating\": NaN, \"late\": \"NaN\"}\n{\"user\": 8, \"item\": 8}\n";
    case.assert_same_from(format!("\u{feff}{lines}{others}"), "")
        .assert_said(&["skipped 2 line(s)"]);
    case.assert_same("input --local-workers 2 --shared-input");
    let first = "{\"user\":1,\"item\":1,\"rating\":1}\n";
    for (text, cause) in [
        (format!("{first}{{\"user\":1,\"item\":2,\"rat"), "line 2: expected a JSON object"),
        (format!("{first}{{\"user\":1,\"item\":2,\"rating\":\"x\"}}"), "line 2: expected a number"),
        (format!("[{first}]"), "not JSON Lines"),
        ("{\"user\":{\"0\":1},\"item\":{\"0\":1},\"rating\":{\"0\":1}}".into(), "not JSON Lines"),
    ] {
        case.scratch.write("bad.json", text);
        case.scratch.refuse("complete bad.json", &[cause]);
    }
}

#[test]
fn a_partitioned_folder_has_its_keys_as_columns() {
    let case = Case::with_ids(str::to_string, |col| format!("a/{col}"));
    for (at, [row, col, value]) in case.entries.iter().enumerate() {
        let folder = format!("parts/year={}/item={}", 2020 + at % 2, col.replace('/', "%2F"));
        fs::create_dir_all(case.scratch.path(&folder)).unwrap();
        let text = match at % 3 {
            0 => format!("user,rating\n{row},{value}\n"),
            _ => format!("rating,user\n{value},{row}\n"),
        };
        case.scratch.write(&format!("{folder}/{at}.csv"), text);
    }
    case.scratch.write("parts/_SUCCESS", "");
    case.assert_same("parts").assert_said(&["columns from \"item\""]);
    case.assert_same("parts --local-workers 2 --shared-input")
        .assert_said(&["despite --shared-input"]);
    case.scratch.write("parts/year=2021/item=a%2F1/other.csv", "user,stars\n1,2\n");
    case.scratch.refuse("complete parts", &["other.csv", "\"stars\""]);
}

#[test]
fn a_delta_lake_table_is_what_its_log_says() {
    let case = Case::new();
    let commit = |version: u32, text: &str| {
        case.scratch.write(&format!("lake/_delta_log/{version:020}.json"), text)
    };
    fs::create_dir_all(case.scratch.path("lake/_delta_log")).unwrap();
    fs::copy(case.scratch.path("ratings.parquet"), case.scratch.path("lake/a b.parquet")).unwrap();
    fs::copy(case.scratch.path("range-index.parquet"), case.scratch.path("lake/z.parquet"))
        .unwrap();
    commit(0, r#"{"commitInfo": {}} {"add": {"path": "z.parquet", "deletionVector": null}}"#);
    commit(1, r#"{"add": {"path": "a%20b.parquet"}} {"remove": {"path": "z.parquet"}}"#);
    case.assert_same("lake");
    for (action, cause) in [
        (r#"{"add": {"path": "a%20b.parquet", "deletionVector": {}}}"#, "deletion vectors"),
        (r#"{"add": {"path": "../ratings.parquet"}}"#, "outside its folder"),
        (
            r#"{"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}"#,
            "column mapping",
        ),
        (r#"{"protocol": {"minReaderVersion": 3, "readerFeatures": ["new"]}}"#, "newer features"),
        (r#"{"add": {"pa"#, "damaged"),
    ] {
        commit(2, action);
        case.scratch.refuse("complete lake", &["Delta Lake", cause]);
    }
    fs::remove_file(case.scratch.path(&format!("lake/_delta_log/{:020}.json", 0))).unwrap();
    case.scratch.refuse("complete lake", &["Delta Lake", "lacks some commits"]);
}

#[test]
fn ids_of_64_bits_stay_exact() {
    let (top, bottom) = (u64::MAX - 9, (1 << 60) + 1);
    let plus = |base: u64| move |id: &str| (base + id.parse::<u64>().unwrap()).to_string();
    let mut case = Case::with_ids(plus(top), plus(bottom));
    case.entries.iter_mut().for_each(|entry| entry[2].truncate(1));
    case.scratch.write("whole.csv", case.lines("{r},{c},{v}\n"));
    case.scratch.run(&format!("{} whole.csv --out clean", super::case::COMPLETE));
    case.clean = case.scratch.model("clean");
    let array = Array2::from_shape_fn((case.entries.len(), 3), |(at, k)| {
        case.entries[at][k].parse::<u64>().unwrap()
    });
    ndarray_npy::write_npy(case.scratch.path("hashed.npy"), &array).unwrap();
    case.assert_same("hashed.npy");
    ndarray_npy::write_npy(case.scratch.path("rounded.npy"), &array.mapv(|id| id as f64)).unwrap();
    case.scratch.refuse("complete rounded.npy", &["2^53", "integers"]);
}

#[test]
fn backslashes_before_quotes_and_zeros_after_gzip() {
    let case = Case::new();
    let packed = fs::read(case.scratch.path("ratings.csv.gz")).unwrap();
    case.assert_same_from([&packed[..], &[0; 512]].concat(), "");
    case.scratch.write("input", [&packed[..], b"\0\0more"].concat());
    case.scratch.refuse("complete input", &["damaged"]);

    let mut case = Case::with_ids(str::to_string, |col| format!("\"\"\"{col}\"\"\""));
    case.entries.iter_mut().for_each(|entry| entry[1] = entry[1].replace("\"\"\"", "\\\""));
    case.assert_same_from(case.lines("\"{r}\";\"{c}\";\"{v}\"\n"), "");
}
