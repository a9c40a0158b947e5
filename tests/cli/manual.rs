//! The commands of the README and the manual, run as a reader would: page by page, from the top.
//!
//! Every `sh` block runs, unless a word after `sh` says why it cannot. The library's doctests run
//! the `rust` blocks, and the Python package's tests the `python` blocks.

use std::{env, fs, os::unix::fs::symlink, path::Path, process::Command};

use crate::support::{Process, Scratch};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// It needs other machines, or data and peers from outside, or it compiles the project.
const EXCUSES: [&str; 3] = ["cluster", "outside", "compiles"];

/// `cargo run` stands for the binary that is under test.
const PRELUDE: &str = r#"
cargo() { [ "$1 $2 $3" = "run --release --" ]; shift 3; cogent "$@"; }
set -ex -o pipefail
"#;

/// The page's runnable blocks, end to end.
fn script(page: &Path) -> String {
    let (mut script, mut fence) = (String::new(), None);
    for line in fs::read_to_string(page).unwrap().lines() {
        match (fence, line.strip_prefix("```")) {
            (None, Some(kind)) => {
                let excuse = kind.strip_prefix("sh ");
                assert!(
                    !kind.is_empty() && excuse.is_none_or(|word| EXCUSES.contains(&word)),
                    "{page:?}: {line}"
                );
                fence = Some(kind == "sh");
            }
            (Some(_), Some(_)) => fence = None,
            (Some(true), None) => script.extend([line, "\n"]),
            (None, None) => assert!(!line.starts_with("    cogent "), "{page:?}: fence {line}"),
            (Some(false), None) => {}
        }
    }
    script
}

/// Runs a page's script in a folder that has the checkout's examples, and returns its output.
fn run(script: &str) -> String {
    let scratch = Scratch::new();
    symlink(format!("{ROOT}/examples"), scratch.path("examples")).unwrap();
    let binaries = Path::new(env!("CARGO_BIN_EXE_cogent")).parent().unwrap();
    let mut bash = Command::new("bash");
    bash.args(["-c", &format!("{PRELUDE}{script}")]).current_dir(scratch.path(""));
    bash.env("PATH", format!("{}:{}", binaries.display(), env::var("PATH").unwrap()));
    Process::start(bash).expect(0).output
}

#[test]
fn the_readme_completes_the_shipped_ratings_on_two_workers() {
    let script = script(&Path::new(ROOT).join("README.md"));
    assert!(script.starts_with("cargo run") && script.contains("--local-workers 2"));
    let output = run(&script);
    let error: f64 =
        output.lines().find_map(|line| line.strip_prefix("test RMSE ")).unwrap().parse().unwrap();
    assert!((0.6..0.8).contains(&error), "{output}");
}

#[test]
fn the_commands_of_every_page_succeed() {
    let files = fs::read_dir(format!("{ROOT}/docs")).unwrap().map(|file| file.unwrap().path());
    let pages = files.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let scripts: Vec<String> = pages.map(|page| script(&page)).collect();
    let commands = "complete impute predict recommend evaluate solve demix tensor spectrum fit localize sysid mixture shard generate completions";
    for command in commands.split(' ') {
        let shown = scripts.iter().any(|script| script.contains(&format!("cogent {command} ")));
        assert!(shown, "no page runs `cogent {command}`");
    }
    scripts.iter().for_each(|script| drop(run(script)));
}
