//! The commands for linear inverse problems.

mod data;
mod demix;
mod files;
mod generate;
mod model;
mod operator;
mod options;
mod predict;
mod results;
mod sets;
mod solve;
mod tensor;

pub(crate) use self::predict::predict;

/// What the crate's root exports.
pub(crate) mod api {
    pub use cogent_common::linear::DenseMatrix;
    pub use cogent_formats::groups::Group;

    pub use super::{
        data::LinearData,
        demix::{DemixData, DemixOptions, DemixPart, Demixed, PartKind, demix, demix_data},
        generate::{
            DemixSimulation, LinearSimulation, Mixture, TensorSimulation, generate_demix,
            generate_linear, generate_tensor,
        },
        model::{LinearModel, PathStep, ValidationLevel},
        operator::{Operator, ShardBy},
        options::{Atoms, Basis, GroupWeights, Shape, SolveOptions},
        solve::{solve, solve_data},
        tensor::{TensorData, TensorModel, TensorOptions, tensor, tensor_data},
    };
}
