use std::path::{Path, PathBuf};

use cogent_kernels::dense::Breakdown;

/// Why a job failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range, or does not suit the data or another setting.
    #[error("{0}")]
    Usage(String),
    /// An input file cannot be read as what it should be.
    #[error("{}{}: {cause}", .path.display(), .line.map(|n| format!(", line {n}")).unwrap_or_default())]
    Input {
        /// The file at fault.
        path: PathBuf,
        /// The line at fault, counted from 1, where there is one.
        line: Option<u64>,
        /// What was expected, and what was found.
        cause: String,
    },
    /// A result, checkpoint or scratch file could not be written or read back.
    #[error("{}: {cause}", .path.display())]
    Storage {
        /// The file or folder.
        path: PathBuf,
        /// What the operating system said.
        cause: std::io::Error,
    },
    /// A shard, request or reply does not have the shape that it claims.
    #[error("malformed {0}")]
    Malformed(String),
    /// The workers could not be reached, or refused the job.
    #[error("{0}")]
    Cluster(String),
    /// The arithmetic broke down.
    #[error("numerical failure: {0}")]
    Numerical(String),
    /// The user's own `LinearOperator` failed.
    #[error("the operator failed: {0}")]
    Operator(#[source] Box<dyn std::error::Error + Send + Sync>),
    /// The run was told to stop before it had a model.
    #[error("interrupted")]
    Interrupted,
}

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl From<Breakdown> for Error {
    fn from(cause: Breakdown) -> Self {
        Self::Numerical(cause.0)
    }
}

impl Error {
    /// A fault of the whole file at `path`.
    pub fn input(path: impl AsRef<Path>, cause: impl ToString) -> Self {
        Self::Input { path: path.as_ref().into(), line: None, cause: cause.to_string() }
    }

    /// A fault on one line of the file at `path`.
    pub fn line(path: impl AsRef<Path>, line: u64, cause: impl ToString) -> Self {
        Self::Input { path: path.as_ref().into(), line: Some(line), cause: cause.to_string() }
    }

    /// The refusal of `what`, in a build that lacks `feature`.
    #[doc(hidden)]
    pub fn lacking(feature: &str, what: &str) -> Self {
        Self::Usage(format!(
            "{what} needs the feature `{feature}`, which this build of cogent-solver lacks"
        ))
    }

    /// Whether the remedy is to change the input or the settings.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Usage(_) | Self::Input { .. })
    }
}

/// Returns [`Error::Usage`] with the formatted message unless the condition holds.
#[macro_export]
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Usage(format!($($message)+)));
        }
    };
}

/// Returns [`Error::Malformed`] with the formatted message unless the condition holds.
#[macro_export]
macro_rules! well_formed {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Malformed(format!($($message)+)));
        }
    };
}

/// Attaches the path to an I/O error.
pub trait PathContext<T> {
    /// The failure is the fault of the user's file.
    fn reading(self, path: impl AsRef<Path>) -> Result<T>;
    /// The failure is one of our own storage.
    fn storing(self, path: impl AsRef<Path>) -> Result<T>;
}

impl<T> PathContext<T> for std::io::Result<T> {
    fn reading(self, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|cause| Error::input(path, cause))
    }

    fn storing(self, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|cause| Error::Storage { path: path.as_ref().into(), cause })
    }
}
