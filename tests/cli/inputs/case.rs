//! One small matrix, and the model that every way of saving it must give.

use std::collections::BTreeMap;

use super::{records, with_samples};
use crate::support::{Ended, Scratch};

pub const COMPLETE: &str = "complete --lambda 0.2 --threads 2";

pub struct Case {
    pub scratch: Scratch,
    pub entries: Vec<[String; 3]>,
    pub clean: BTreeMap<String, u64>,
}

impl Case {
    pub fn new() -> Self {
        Self::with_ids(str::to_string, str::to_string)
    }

    pub fn with_ids(row: impl Fn(&str) -> String, col: impl Fn(&str) -> String) -> Self {
        let scratch = with_samples();
        let entry = |line: &Vec<String>| [row(&line[0]), col(&line[1]), line[2].clone()];
        let entries = records(&format!("row,col,value\n{}", scratch.text("clean.csv")))
            .iter()
            .map(entry)
            .collect();
        let mut case = Self { scratch, entries, clean: BTreeMap::new() };
        case.scratch.write("clean.csv", case.lines("{r},{c},{v}\n"));
        case.scratch.run(&format!("{COMPLETE} clean.csv --out clean"));
        case.clean = case.scratch.model("clean");
        case
    }

    /// The entries, each written as `pattern`.
    pub fn lines(&self, pattern: &str) -> String {
        let line = |([row, col, value], at): (&[String; 3], u32)| {
            let line = pattern.replace("{r}", row).replace("{c}", col).replace("{v}", value);
            line.replace("{,}", &value.replace('.', ",")).replace("{n}", &at.to_string())
        };
        self.entries.iter().zip(0..).map(line).collect()
    }

    pub fn wide(&self, label: impl Fn(usize) -> String, hole: &str) -> String {
        let cell = |row: usize, col: usize| {
            let here = |entry: &&[String; 3]| entry[..2] == [row.to_string(), col.to_string()];
            self.entries.iter().find(here).map_or(hole, |entry| &entry[2])
        };
        let line = |row| {
            label(row) + &(0..5).map(|col| cell(row, col)).collect::<Vec<_>>().join(",") + "\n"
        };
        (0..6).map(line).collect()
    }

    pub fn assert_same(&self, arguments: &str) -> Ended {
        let ended = self.scratch.run(&format!("{COMPLETE} {arguments} --out model"));
        assert_eq!(self.scratch.model("model"), self.clean, "{arguments}\n{}", ended.log);
        ended
    }

    pub fn assert_same_from(&self, contents: impl AsRef<[u8]>, flags: &str) -> Ended {
        println!("{}", String::from_utf8_lossy(contents.as_ref()));
        self.scratch.write("input", contents);
        self.assert_same(&format!("input {flags}"))
    }
}
