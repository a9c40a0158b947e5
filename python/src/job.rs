//! Running a job for Python: its options, its thread, signals and errors.

use std::{
    path::PathBuf,
    sync::mpsc::{self, RecvTimeoutError},
    time::Duration,
};

use cogent_solver::{Error, Observer, Summary};
use pyo3::{
    exceptions::{PyArithmeticError, PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError},
    prelude::*,
};

use crate::{log, options::Options};

/// The longest that a signal, a line of the log or an iteration waits for Python.
const POLL: Duration = Duration::from_millis(50);

pyo3::create_exception!(
    cogent_solver,
    ClusterError,
    PyRuntimeError,
    "The workers could not be reached, or refused the job."
);

/// The Python exception for a failure.
pub(crate) fn raise(error: Error) -> PyErr {
    let text = error.to_string();
    match error {
        Error::Storage { .. } => PyOSError::new_err(text),
        Error::Cluster(_) => ClusterError::new_err(text),
        Error::Numerical(_) => PyArithmeticError::new_err(text),
        Error::Operator(cause) => {
            cause.downcast().map_or_else(|_| PyRuntimeError::new_err(text), |raised| *raised)
        }
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        error if error.is_bad_input() => PyValueError::new_err(text),
        _ => PyRuntimeError::new_err(text),
    }
}

/// The exception for arguments that cannot be used.
pub(crate) fn invalid(cause: impl ToString) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

/// `cogent_solver._job.Job`.
#[derive(FromPyObject)]
pub(crate) struct Job<'py> {
    /// The name and the value of each field that is set.
    fields: Vec<(String, Bound<'py, PyAny>)>,
    /// The files to read, where the data is not in memory.
    pub(crate) inputs: Vec<PathBuf>,
    /// Takes whether a line is a warning, and its text.
    log: Bound<'py, PyAny>,
    /// Takes an iteration as JSON.
    observe: Bound<'py, PyAny>,
    /// Takes the summary as JSON.
    finish: Bound<'py, PyAny>,
}

impl Job<'_> {
    pub(crate) fn options<O: Options>(&self) -> PyResult<O> {
        let mut options = O::default();
        for (name, value) in &self.fields {
            let assigned =
                options.assign(name, value).unwrap_or(Err("there is no such option".into()));
            // Python puts its own keyword in the place of a flag's name.
            let flag = name.replace('_', "-");
            assigned.map_err(|cause| {
                invalid(format!("invalid value {value:?} for '--{flag}': {cause}"))
            })?;
        }
        Ok(options)
    }

    /// Does `work` on another thread, while this one waits without the GIL and wakes to pass on
    /// progress and to run signal handlers.
    ///
    /// An exception from either interrupts the job. It is raised when the job has stopped, since
    /// the job borrows the caller's arrays.
    pub(crate) fn run<O: Options, T: Send>(
        &self,
        mut options: O,
        work: impl FnOnce(&O) -> cogent_solver::Result<(T, Summary)> + Send,
    ) -> PyResult<T> {
        log::install();
        let (py, interrupt) = (self.log.py(), options.run().interrupt.clone());
        let (record, iterations) = mpsc::channel();
        options.run().observer = Some(Observer::new(move |iteration| {
            let _ = record.send(serde_json::json!(iteration).to_string());
        }));
        let attend = || -> PyResult<()> {
            py.check_signals()?;
            log::take().into_iter().try_for_each(|line| self.log.call1(line).map(drop))?;
            iterations.try_iter().try_for_each(|json| self.observe.call1((json,)).map(drop))
        };
        let (result, summary) = std::thread::scope(|scope| {
            let ((alive, mut ended), options) = (mpsc::channel::<()>(), &options);
            let thread = std::thread::Builder::new().spawn_scoped(scope, move || {
                let _alive = alive;
                work(options)
            })?;
            let (mut attended, mut running) = (Ok(()), true);
            while running && attended.is_ok() {
                let ended = &mut ended;
                running =
                    py.detach(move || ended.recv_timeout(POLL)) == Err(RecvTimeoutError::Timeout);
                attended = attend();
            }
            interrupt.raise();
            let solved = py.detach(|| thread.join());
            let solved = solved.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            attended.inspect_err(|_| drop(log::take())).and(solved.map_err(raise))
        })?;
        self.finish.call1((serde_json::json!(summary).to_string(),))?;
        Ok(result)
    }
}

/// Does `work` without the GIL, on threads of its own: a global pool would not survive a fork.
pub(crate) fn detached<T: Send>(
    py: Python,
    threads: Option<usize>,
    work: impl FnOnce() -> cogent_solver::Result<T> + Send,
) -> PyResult<T> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    let pool = pool.map_err(|cause| PyOSError::new_err(cause.to_string()))?;
    py.detach(|| pool.install(work)).map_err(raise)
}
