//! The commands for linear inverse problems.

mod data;
mod demix;
mod files;
mod kinds;
mod model;
mod observations;
mod operator;
mod options;
pub(crate) mod pieces;
pub(crate) mod predict;
pub(crate) mod results;
mod robust;
mod scores;
mod sets;
mod solve;
mod table;

/// What the crate's root exports.
pub(crate) mod api {
    pub use cogent_common::linear::{DenseMatrix, LinearOperator, OperatorError};
    pub use cogent_coordinator::linear::{atoms::sets::oracle::AtomicSet, losses::Loss};
    pub use cogent_formats::groups::Group;

    pub use super::{
        data::LinearData,
        demix::{DemixData, DemixOptions, DemixPart, Demixed, PartKind, demix, demix_data},
        kinds::{Atoms, LossFunction},
        model::{LinearModel, PathStep, ValidationLevel},
        operator::{Operator, ShardBy},
        options::{Basis, GroupWeights, Shape, SolveOptions},
        solve::{solve, solve_data, solve_matrix},
    };
}
