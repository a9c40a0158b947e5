//! What is written in any dialect is read back as it was.

use std::{io::Write, path::Path};

use cogent_formats::{
    matrix::{Matrix, read_matrix},
    ratings::{Dataset, Destination, Feed, ReadOptions},
    table::{Table, Times},
    text::csv_cell,
};
use ndarray::{Array2, array};
use proptest::{collection::vec, prelude::*, sample::select};

#[derive(Debug, Clone)]
struct Style {
    separator: &'static str,
    line_end: &'static str,
    preamble: &'static str,
    decimal_comma: bool,
    quoted: bool,
    utf16: bool,
}

fn style() -> impl Strategy<Value = Style> {
    let separator = select(&[",", ", ", ";", "\t", " ", "   ", "::", "|"][..]);
    let preamble = select(&["", "\n\n", "Report\n\n", "# made by: me, today\n", "\u{feff}"][..]);
    (separator, select(&["\n", "\r\n", "\r"][..]), preamble, any::<[bool; 3]>()).prop_map(
        |(separator, line_end, preamble, [decimal_comma, quoted, utf16])| Style {
            decimal_comma: decimal_comma && (quoted || [";", "\t"].contains(&separator)),
            separator,
            line_end,
            preamble,
            quoted,
            utf16,
        },
    )
}

impl Style {
    fn saved(&self, lines: &[Vec<String>]) -> tempfile::NamedTempFile {
        let field = |field: &String| {
            let field = if self.decimal_comma { field.replace('.', ",") } else { field.clone() };
            if self.quoted { format!("\"{field}\"") } else { field }
        };
        let line = |fields: &Vec<String>| {
            fields.iter().map(field).collect::<Vec<_>>().join(self.separator) + "\n"
        };
        let text = (self.preamble.to_string() + &lines.iter().map(line).collect::<String>())
            .replace('\n', self.line_end);
        match self.utf16 {
            true => saved(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()),
            false => saved(text),
        }
    }
}

fn saved(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    file
}

fn dense(path: &Path) -> Array2<f64> {
    match read_matrix(path).unwrap().matrix {
        Matrix::Dense(values) => values,
        Matrix::Sparse(values) => values.to_dense(),
    }
}

fn fingerprint(path: &Path) -> u64 {
    let (paths, options) = ([path.into()], ReadOptions::default());
    Dataset::read(Feed::Files(&paths, &options), None, Destination::Memory).unwrap().fingerprint()
}

proptest! {
    #![proptest_config(super::config(100))]

    #[test]
    fn a_table_keeps_its_numbers_and_names(
        rows in (2..6_usize).prop_flat_map(|width| vec(vec(-99_999..99_999, width), 2..9)),
        header: bool,
        style in style(),
    ) {
        let values = Array2::from_shape_fn((rows.len(), rows[0].len()), |(i, j)| f64::from(rows[i][j]) / 100.0);
        let names = header.then(|| (0..values.ncols()).map(|at| format!("gene{at}")).collect::<Vec<_>>());
        let numbers = values.outer_iter().map(|row| row.iter().map(f64::to_string).collect());
        let file = style.saved(&names.clone().into_iter().chain(numbers).collect::<Vec<_>>());
        prop_assert_eq!(Table::read(file.path()).unwrap().names, names);
        prop_assert_eq!(dense(file.path()), values);
    }

    #[test]
    fn ratings_are_those_of_the_clean_file(
        entries in vec(("[0-9]{1,3}|00[0-9]|Zoë|k[a-c]", "[0-9]{1,2}|[x-z]{2}", 0..11), 1..12),
        header: bool,
        style in style(),
    ) {
        let line = |(row, col, halves): (String, String, i32)| vec![row, col, (f64::from(halves) / 2.0).to_string()];
        let lines: Vec<Vec<String>> = entries.into_iter().map(line).collect();
        let clean = saved(lines.iter().fold("row,col,value\n".to_string(), |text, line| text + &line.join(",") + "\n"));
        let names = header.then(|| ["who", "what", "liking"].map(String::from).to_vec());
        let file = style.saved(&names.into_iter().chain(lines).collect::<Vec<_>>());
        prop_assert_eq!(fingerprint(file.path()), fingerprint(clean.path()));
    }

    #[test]
    fn any_text_comes_back_from_json_lines_and_from_a_partition(
        rows in vec(("[ -~\né]{1,8}", prop::option::of(any::<u64>())), 1..6),
    ) {
        let (texts, numbers): (Vec<String>, Vec<String>) =
            rows.iter().map(|(text, number)| (text.clone(), number.map_or(String::new(), |x| x.to_string()))).unzip();
        let object = |(text, number): &(String, Option<u64>)| match number {
            Some(number) => serde_json::json!({"number": number, "text": text, "one": 1}),
            None => serde_json::json!({"one": 1, "text": text}),
        };
        let lines: String = rows.iter().map(|row| format!("{}\n", object(row))).collect();
        let table = Table::read(saved(lines).path()).unwrap();
        let column = |name| table.find(name).map_or(vec![String::new(); rows.len()], |at| table.texts(at));
        prop_assert_eq!((&column("text"), &column("number")), (&texts, &numbers));

        let folder = tempfile::tempdir().unwrap();
        for (at, text) in texts.iter().enumerate() {
            let escaped: String = text.bytes().map(|byte| format!("%{byte:02X}")).collect();
            let inner = folder.path().join(format!("at={at}/text={escaped}"));
            std::fs::create_dir_all(&inner).unwrap();
            std::fs::write(inner.join("part.csv"), "one\n1\n").unwrap();
        }
        prop_assert_eq!(Table::read(folder.path()).unwrap().texts(1), texts);
    }

    #[test]
    fn quotes_may_be_escaped_by_backslashes(texts in vec("[a-z][a-z \"]{0,6}", 1..6)) {
        let line = |text: &String| format!("\"{}\";\"1\"\n", text.replace('"', "\\\""));
        let file = saved("name;value\n".to_string() + &texts.iter().map(line).collect::<String>());
        prop_assert_eq!(Table::read(file.path()).unwrap().texts(0), texts);
    }

    #[test]
    fn any_text_comes_back_from_a_cell(texts in vec("[ -~\t\n\ré]{1,8}", 1..6)) {
        let file = saved(texts.iter().fold("name,value\n".to_string(), |table, text| table + &csv_cell(text) + ",1\n"));
        prop_assert_eq!(&Table::read(file.path()).unwrap().texts(0), &texts);
        let mut other = csv::Reader::from_path(&file).unwrap();
        prop_assert_eq!(other.records().map(|record| record.unwrap()[0].to_string()).collect::<Vec<_>>(), texts);
    }
}

#[test]
fn what_numpy_and_scipy_wrote_is_one_matrix() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/array");
    for path in cogent_formats::input::files_in(&folder).unwrap() {
        assert_eq!(dense(&path), array![[1.0, 0.0, 2.0, 0.0], [0.0, 0.0, 3.0, -4.0]], "{path:?}");
    }
}

#[test]
fn untidy_tables_are_read_as_they_were_meant() {
    let meant = array![[1.5, 2.0], [3.0, 4000.5]];
    for text in [
        "Report,\n,\n1.5,2\n3,4000.5\n",
        "a,b\n[s],(m)\n1.5,2\n3,\"4,000.5\"\nTotal,4002.5\n",
        "# a b\n1.5D0 2\n-----\n3 4000.5\n",
        ",0,1\n0,1.5,2\n1,3,4000.5\n",
        ";a;b;\nnorth pier;1,5;2;\nsouth pier;3;4.000,5;\n;;;\n",
        "A report,,\n,,\nsite,a,b\nnorth pier,1.5,2\nsouth pier,3,4000.5\n",
    ] {
        assert_eq!(dense(saved(text).path()), meant, "{text}");
    }
    for text in ["1,05\n2,5\n", "y,remark\n1.05,seen\n2.5,seen\n"] {
        assert_eq!(dense(saved(text).path()), array![[1.05], [2.5]], "{text}");
    }
}

#[test]
fn a_fault_is_never_taken_for_a_header() {
    for (text, cause) in [
        ("#DIV/0!,2\n3,4\n5,6\n", "line 1: expected a number"),
        ("about 1,2.5\n3,4\n5,6\n", "line 1: expected a number"),
        ("y\nabout 2.5\n3\n4\n5\n", "line 2: expected a number"),
        ("1,2\n3\n5,6\n", "line 2: expected 2 fields"),
        ("y\n1,5\n2,5\n", "decimal commas"),
        ("1 2:1 2:3\n", "occurs twice"),
        ("1 999999999:1\n", "the limit for a side"),
    ] {
        let error = read_matrix(saved(text).path()).unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn the_index_base_of_libsvm_text_holds_for_the_whole_file() {
    let early = "1 2:5\n".repeat(200_000);
    assert_eq!(dense(saved(&early).path()).row(0), array![0.0, 5.0]);
    assert_eq!(dense(saved(early + "1 0:7\n").path()).row(0), array![0.0, 0.0, 5.0]);
}

#[test]
fn times_have_units_and_an_ambiguous_date_is_refused() {
    let times = |column: &str| Table::read(saved(format!("t\n{column}")).path())?.times(0);
    let days = Times { values: vec![19_724.0, 19_753.0], unit: Some("day") };
    for column in
        ["2024-01-02\n2024-01-31", "20240102\n20240131", "2/1/2024\n31/1/2024", "1/2/24\n1/31/24"]
    {
        assert_eq!(times(column).unwrap(), days, "{column}");
    }
    assert_eq!(
        times("0:01\n1:00:30").unwrap(),
        Times { values: vec![60.0, 3630.0], unit: Some("second") }
    );
    assert_eq!(times("1700\n1701").unwrap().unit, None);
    assert!(times("1/2/2024\n1/3/2024").unwrap_err().to_string().contains("YYYY-MM-DD"));
}
