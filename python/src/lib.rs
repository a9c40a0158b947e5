//! `cogent_solver._native`: the jobs of `cogent-solver` for the Python package beside it.
//!
//! Options arrive by the names of their fields, and arrays with the types that `_native.pyi` gives.
//! All conversion of what users pass is done in Python.

mod completion;
mod continuous;
mod job;
mod linear;
mod log;
mod options;
mod tables;

#[pyo3::pymodule]
mod _native {
    use std::{ffi::OsString, io::Write};

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        completion::{Completed, Profiles, complete},
        continuous::{fit, localize, mixture, spectrum, sysid},
        job::ClusterError,
        linear::{demix, open_linear, open_tensor, save_linear, solve, tensor},
        options::fields,
        tables::{Imputer, roles},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the `cogent` command, and returns its exit status.
    #[pyfunction]
    fn main(py: Python, arguments: Vec<OsString>) -> u8 {
        let status = py.detach(|| cogent_solver::cli::main(arguments));
        // Rust flushes at the end of its own programs, but not at the end of an interpreter.
        let _ = std::io::stdout().flush();
        status
    }
}
