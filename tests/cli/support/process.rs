//! Processes that are watched through their logs, and killed when a test ends.

use std::{
    io::{BufRead, BufReader, Read},
    process::{Child, Command, Stdio},
    sync::mpsc::{Receiver, RecvTimeoutError, channel},
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};

use super::Scratch;

/// Turns a hang into a failure. It is no target for speed.
pub const PATIENCE: Duration = Duration::from_secs(300);

pub struct Process {
    child: Child,
    output: Receiver<String>,
    log: Receiver<String>,
    logged: String,
}

pub struct Ended {
    pub output: String,
    pub log: String,
}

impl Ended {
    pub fn summary(&self) -> serde_json::Value {
        serde_json::from_str(&self.output).unwrap()
    }

    pub fn assert_said(&self, parts: &[&str]) {
        parts
            .iter()
            .for_each(|part| assert!(self.log.contains(part), "no {part:?} in:\n{}", self.log));
    }
}

fn lines(stream: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = channel();
    std::thread::spawn(move || {
        BufReader::new(stream)
            .lines()
            .map_while(Result::ok)
            .try_for_each(|line| sender.send(line + "\n"))
    });
    receiver
}

impl Process {
    pub fn start(mut command: Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (output, log) =
            (lines(child.stdout.take().unwrap()), lines(child.stderr.take().unwrap()));
        Self { child, output, log, logged: String::new() }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Whether the log has held `text` so far.
    pub fn has_said(&mut self, text: &str) -> bool {
        self.logged.extend(self.log.try_iter());
        self.logged.contains(text)
    }

    /// The next line of the log, or `None` once every process that writes to it has ended.
    fn next_line(&mut self, deadline: Instant) -> Option<String> {
        match self.log.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Err(RecvTimeoutError::Timeout) => panic!("the process hangs, after:\n{}", self.logged),
            line => line.ok().inspect(|line| self.logged += line),
        }
    }

    /// Waits for a line of the log that holds `text`, and returns it.
    pub fn await_line(&mut self, text: &str) -> String {
        let deadline = Instant::now() + PATIENCE;
        let found =
            std::iter::from_fn(|| self.next_line(deadline)).find(|line| line.contains(text));
        found.unwrap_or_else(|| panic!("the process ended without {text:?}:\n{}", self.logged))
    }

    /// Waits for the end of the process and of its children, and returns its exit status, which is
    /// `None` if a signal killed it.
    pub fn wait(mut self) -> (Option<i32>, Ended) {
        let deadline = Instant::now() + PATIENCE;
        while self.next_line(deadline).is_some() {}
        let status = self.child.wait().unwrap().code();
        (
            status,
            Ended { output: self.output.iter().collect(), log: std::mem::take(&mut self.logged) },
        )
    }

    /// Waits for the end, which must be with this exit status.
    pub fn expect(self, status: i32) -> Ended {
        let (found, ended) = self.wait();
        assert_eq!(found, Some(status), "{}", ended.log);
        ended
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A `cogent worker` on loopback.
pub struct Worker {
    pub process: Process,
    pub address: String,
}

impl Worker {
    /// Starts one on a free port.
    pub fn start(scratch: &Scratch, flags: &str) -> Self {
        Self::at(scratch, "127.0.0.1:0", flags)
    }

    pub fn at(scratch: &Scratch, address: &str, flags: &str) -> Self {
        let process = scratch.spawn(&format!("worker --listen {address} {flags}"));
        let Ok(line) = process.output.recv_timeout(PATIENCE) else {
            panic!("{}", process.wait().1.log)
        };
        Self { address: line.trim().strip_prefix("listening on ").unwrap().into(), process }
    }
}
