//! `cogent complete`, `shard` and `generate ratings`.

mod dense;
mod determinism;
mod implicit;
mod optimum;
mod results;
mod sampling;
mod selection;
mod simulator;
mod warm_start;

use rustix::process::Signal;

use crate::support::Scratch;

/// A folder with simulated ratings in `data/`.
pub fn with_ratings(flags: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.run(&format!("generate ratings --out data {flags}"));
    scratch
}

/// Small enough for a dense SVD.
pub const SMALL: &str = "--rows 150 --cols 40 --ratings 2000 --rank 3";

/// The fields of each line after the header.
fn fields(text: &str) -> Vec<Vec<&str>> {
    text.lines().skip(1).map(|line| line.split(',').collect()).collect()
}

/// Checks that a run which is killed at a line of its log resumes to the model in `embedded/`.
fn assert_resumes(scratch: &Scratch, line: &str, at: &str) {
    let line = format!("{line} --out resumed --resume --verbose --checkpoint-every 0");
    let mut run = scratch.spawn(&line);
    run.await_line(at);
    run.signal(Signal::KILL);
    // The run may outpace the signal.
    if run.wait().0.is_none() {
        let line = line.replace("--checkpoint-every 0", "--local-workers 2");
        scratch.run(&line);
    }
    assert_eq!(scratch.model("resumed"), scratch.model("embedded"), "{at}");
}
