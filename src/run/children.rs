//! Workers that are child processes of the coordinator.

use std::{
    io::{BufRead, BufReader},
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Command, Stdio},
    sync::mpsc,
    time::Duration,
};

use cogent_common::{Error, Result};
use cogent_kernels::random::unique;
use cogent_proto::access::{TOKEN_VARIABLE, Token};

use crate::worker::LISTENING;

/// Child workers on loopback, behind a token of their own so that no other user can reach them.
///
/// Each exits when its standard input closes, which the system does for us however we end.
pub(super) struct Children {
    processes: Vec<Child>,
    pub(super) addresses: Vec<String>,
    pub(super) token: Token,
}

impl Children {
    pub(super) fn start(
        program: &Path,
        count: usize,
        threads: usize,
        data_root: Option<&Path>,
        wait: Duration,
    ) -> Result<Self> {
        let secret = format!("{:016x}{:016x}", unique(), unique());
        let mut children =
            Self { processes: Vec::new(), addresses: Vec::new(), token: Token::new(&secret)? };
        let failed = |cause: &dyn std::fmt::Display| {
            Error::Cluster(format!("cannot start {} as a worker: {cause}", program.display()))
        };
        let (announce, announcements) = mpsc::channel();
        for _ in 0..count {
            let mut command = Command::new(program);
            command.args([
                "worker",
                "--listen",
                "127.0.0.1:0",
                "--child",
                "--quiet",
                "--threads",
                &threads.to_string(),
            ]);
            command.args(["--job-timeout", "86400"]);
            command.args(data_root.into_iter().flat_map(|root| ["--data-root".as_ref(), root]));
            // In a group of their own, they outlive a Ctrl-C for long enough to give up their state.
            command
                .env(TOKEN_VARIABLE, &secret)
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .process_group(0);
            let mut child = command.spawn().map_err(|cause| failed(&cause))?;
            let (output, announce) = (child.stdout.take(), announce.clone());
            std::thread::spawn(move || {
                announce.send(output.and_then(|output| BufReader::new(output).lines().next()?.ok()))
            });
            children.processes.push(child);
        }
        for _ in 0..count {
            let line = announcements
                .recv_timeout(wait)
                .map_err(|cause| failed(&cause))?
                .unwrap_or_default();
            let address = line
                .strip_prefix(LISTENING)
                .ok_or_else(|| failed(&"it did not announce an address"))?;
            children.addresses.push(address.into());
        }
        Ok(children)
    }
}

impl Drop for Children {
    fn drop(&mut self) {
        // Workers hold nothing durable, and one that is frozen would never see its input close.
        self.processes.iter_mut().for_each(|child| drop(child.kill()));
        self.processes.iter_mut().for_each(|child| drop(child.wait()));
    }
}
