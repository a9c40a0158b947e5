//! Keywords as the fields of the library's options.

use std::path::PathBuf;

use cogent_solver::{
    AccessOptions, Algorithm, Atoms, Basis, ColumnRoles, CompleteOptions, DemixOptions, DemixPart,
    Effort, FitOptions, Gridding, GroupWeights, LocalizeOptions, LossFunction, MixtureOptions,
    PartKind, RatingsFormat, RunOptions, Scale, Shape, ShardBy, SolveOptions, SolverOptions,
    SpectrumOptions, SysidOptions, TableLayout, TensorOptions, TruncationRule, ValidationSplit,
    Waveform,
};
use pyo3::{
    exceptions::PyValueError,
    prelude::*,
    types::{PyBool, PyList},
};

/// Why a value cannot be used.
type Parsed<T> = Result<T, String>;

/// The type of one value. Numbers may also come as text.
trait Value: Sized {
    fn of(value: &Bound<PyAny>) -> Parsed<Self>;
}

macro_rules! numbers {
    ($($type:ty: $expected:literal),*) => {$(
        impl Value for $type {
            fn of(value: &Bound<PyAny>) -> Parsed<Self> {
                let parsed = || value.extract::<String>().ok()?.parse().ok();
                let number = value.extract().ok().or_else(parsed);
                number.filter(|_| !value.is_instance_of::<PyBool>()).ok_or_else(|| $expected.into())
            }
        }
    )*};
}

numbers!(
    f64: "expected a number",
    u32: "expected a whole number from 0 to 2³² − 1",
    u64: "expected a whole number of at least 0",
    usize: "expected a whole number of at least 0"
);

macro_rules! words {
    ($($type:ty),*) => {$(
        impl Value for $type {
            fn of(value: &Bound<PyAny>) -> Parsed<Self> {
                String::of(value)?.parse()
            }
        }
    )*};
}

words!(
    Algorithm,
    Atoms,
    Basis,
    Effort,
    Gridding,
    GroupWeights,
    LossFunction,
    Scale,
    ShardBy,
    TableLayout,
    TruncationRule,
    ValidationSplit,
    Waveform,
    PartKind
);

impl Value for String {
    fn of(value: &Bound<PyAny>) -> Parsed<Self> {
        value.str().map(|text| text.to_string()).map_err(|cause| cause.to_string())
    }
}

impl Value for PathBuf {
    fn of(value: &Bound<PyAny>) -> Parsed<Self> {
        value.extract().or_else(|_| String::of(value).map(Self::from))
    }
}

impl Value for DemixPart {
    fn of(value: &Bound<PyAny>) -> Parsed<Self> {
        match &items(value)[..] {
            [kind, tau] => Ok(Self::new(Value::of(kind)?, Value::of(tau)?)),
            [kind] => String::of(kind)?.parse(),
            _ => Err("expected a kind, and perhaps a bound".into()),
        }
    }
}

/// The items of a list, or else the value alone.
fn items<'py>(value: &Bound<'py, PyAny>) -> Vec<Bound<'py, PyAny>> {
    value.cast::<PyList>().map_or_else(|_| vec![value.clone()], |list| list.iter().collect())
}

/// The type of a field.
trait Field {
    fn set(&mut self, value: &Bound<PyAny>) -> Parsed<()>;
}

impl Field for bool {
    fn set(&mut self, value: &Bound<PyAny>) -> Parsed<()> {
        let found = [false, true].into_iter().find(|&truth| value.eq(truth).unwrap_or(false));
        found.map(|truth| *self = truth).ok_or_else(|| "expected True or False".into())
    }
}

impl<T: Value> Field for Option<T> {
    fn set(&mut self, value: &Bound<PyAny>) -> Parsed<()> {
        match &items(value)[..] {
            [] => Ok(()),
            [only] => T::of(only).map(|value| *self = Some(value)),
            _ => Err("expected one value".into()),
        }
    }
}

impl Field for Option<Shape> {
    fn set(&mut self, value: &Bound<PyAny>) -> Parsed<()> {
        let shape = match &items(value)[..] {
            [rows, cols] => Shape(Value::of(rows)?, Value::of(cols)?),
            _ => String::of(value)?.parse()?,
        };
        *self = Some(shape).filter(|Shape(rows, cols)| rows.min(cols) > &0);
        self.map(drop).ok_or_else(|| "expected sides of at least 1".into())
    }
}

impl<T: Value> Field for Vec<T> {
    fn set(&mut self, value: &Bound<PyAny>) -> Parsed<()> {
        items(value).iter().map(T::of).collect::<Parsed<_>>().map(|values| *self = values)
    }
}

/// Options whose fields Python sets by name.
pub(crate) trait Keywords {
    fn names(&self) -> Vec<&'static str>;

    /// Sets a field, if there is one of this name.
    fn assign(&mut self, name: &str, value: &Bound<PyAny>) -> Option<Parsed<()>>;
}

/// Lists each struct's fields, and after a `+` those that have fields of their own.
macro_rules! keywords {
    ($($type:ty: $($field:ident)* $(+ $group:ident)*;)*) => {$(
        impl Keywords for $type {
            fn names(&self) -> Vec<&'static str> {
                [vec![$(stringify!($field)),*] $(, self.$group.names())*].concat()
            }

            fn assign(&mut self, name: &str, value: &Bound<PyAny>) -> Option<Parsed<()>> {
                match name {
                    $(stringify!($field) => Some(Field::set(&mut self.$field, value)),)*
                    _ => None$(.or_else(|| self.$group.assign(name, value)))*,
                }
            }
        }
    )*};
}

keywords! {
    SolverOptions: tau lambda noise debias no_debias tol stall_tol max_iters max_atoms algorithm
        eta omega enhance_steps descent_steps block truncation seed;
    RunOptions: out threads shards time_limit resume checkpoint checkpoint_every workers
        local_workers min_workers worker_timeout wait_timeout pass_timeout shared_store
        shared_input star metrics tls_name worker_program + access;
    AccessOptions: token_file tls_cert tls_key tls_ca;
    RatingsFormat: columns missing layout + roles;
    ColumnRoles: id_columns value_columns ignore_columns;
    CompleteOptions: test validation validation_split implicit no_implicit unobserved_weight
        row_features col_features weighting col_weighting bias_penalty no_bias no_center
        no_clip scale forget_rated warm_start max_rank effort certify + format + solver +
        run;
    SolveOptions: target atoms loss groups group_weights l1_share path_length oscar_c owl_weights
        dictionary basis shape intercept standardize weights folds path start shard_by
        category_columns test test_y huber_delta ridge unpenalized no_intercept no_standardize + roles +
        solver + run;
    DemixOptions: parts factors operator shape groups group_weights shard_by + solver + run;
    TensorOptions: symmetric shape first_index test + solver + run;
    SpectrumOptions: columns errors min_frequency max_frequency trend no_offset no_harmonics
        gridding min_gain + solver + run;
    FitOptions: shape templates columns errors min_width max_width min_frequency max_frequency
        min_order max_order signed nonnegative trend no_offset min_gain + solver + run;
    LocalizeOptions: channel pixel_size psf_sigma free_width camera_offset gain read_noise
        background_scale min_gain full_table + solver + run;
    SysidOptions: columns train delay no_offset no_feedthrough noise_order min_gain + solver + run;
    MixtureOptions: columns components min_width max_width diagonal min_gain + solver + run;
}

/// The options of one command.
pub(crate) trait Options: Keywords + Default + Sync {
    fn run(&mut self) -> &mut RunOptions;
}

macro_rules! commands {
    ($($name:literal: $options:ty),*) => {
        $(impl Options for $options {
            fn run(&mut self) -> &mut RunOptions {
                &mut self.run
            }
        })*

        /// The names of a command's options.
        #[pyfunction]
        pub(crate) fn fields(command: &str) -> PyResult<Vec<&'static str>> {
            match command {
                $($name => Ok(<$options>::default().names()),)*
                _ => Err(PyValueError::new_err(format!("there is no command {command}"))),
            }
        }
    };
}

commands!(
    "complete": CompleteOptions, "solve": SolveOptions, "demix": DemixOptions,
    "tensor": TensorOptions, "spectrum": SpectrumOptions, "fit": FitOptions,
    "localize": LocalizeOptions, "sysid": SysidOptions, "mixture": MixtureOptions
);
