//! The messages of `passes.proto`.

use bytes::Bytes;
use cogent_common::{
    Result,
    completion::{self, Block, Columns, Move, Rows, Setup},
    continuous::{self, Camera, Frames, Gridding, Imaging, Query},
    fold::Fold,
    linear,
    shards::Request,
    solver::{self, Regulariser, Settings, Truncation},
    tensor,
};
use cogent_kernels::{
    chain::Sampling,
    step::{self, Ridge},
};

use super::{Carry, present};
use crate::v1;

either!(Request => Request in request { Completion, Linear, Tensor, Continuous });

variants!(completion::Pass => CompletionPass in completion_pass {
    Prepare { 0: setup }
    Probe { columns: columns, weights: weights }
    Append { columns: columns, weights: weights, block: block }
    Power { columns: columns, block: block, dual: dual }
    ExactPower { columns: columns, vector: vector, pull: pull }
    Sweep { columns: columns, step: step }
    Curvature { 0: direction }
    Gram {}
    Rotate { 0: matrix }
    Keep { 0: components }
    Widen { 0: count }
    Remember {}
    Recall { revert: revert }
    Score { columns: columns, range: range }
    Validate { 0: columns }
    Fetch {}
    Assign { 0: rows }
    Tally { mean: mean, ends: ends, shift: shift }
    Baseline { mean: mean }
    Spread { of_rows: of_rows }
    Rescale { 0: rescaling }
    Users { rows: rows, every: every }
    Begin { vectors: vectors, given: given }
    Settle {}
});
variants!(completion::Rescaling => Rescaling in rescaling {
    Standard { of_rows: of_rows, centres: centres, deviations: deviations }
    Logarithm { shift: shift }
    Confidence { counts: counts }
});
either!(Move => Move in r#move { Step, Turn });
structs! {
    Setup => Setup { mean, scale, weighting, holdout, seed }
    Columns => Columns { factor, bias, moves, pull }
    completion::Pull => Pull { matrix, squares }
    Block => Block { vectors, damping, pattern, pull }
    step::Step => Step { ridge, energy, bias_penalty, relaxation, unobserved, sampling }
    Sampling => Sampling { seed, sweep, noise, prior, share }
    Ridge => Ridge { constant, per_entry, weighted }
    Rows => Rows { factor, bias }
}

variants!(linear::Pass => OperatorPass in operator_pass {
    Frame { 0: frame }
    Moments { squares: squares }
    Gradient { x: x, targets: targets, scope: scope }
    Gram { columns: columns, new: new }
    Apply { 0: x }
    Adjoint { residual: residual, scope: scope }
    Columns { columns: columns, rounded: rounded }
    Curvature { 0: curvatures }
    Folds { 0: fold }
    Stored { 0: columns }
});
variants!(linear::Scope => Scope in scope {
    All {}
    Only { 0: columns }
    Leading { count: count, signed: signed, also: also }
});
variants!(tensor::Ask => TensorAsk in tensor_ask {
    Contract { 0: probes }
    Gram {}
    Normal { mode: mode, first: first, count: count }
});
structs! {
    linear::Frame => OperatorFrame { fold, means, scales, target_means, far, remainders, target_remainders }
    Fold => Fold { seed, index, count }
    linear::Entries => Entries { at, values }
    tensor::Pass => TensorPass { model, fold, ask }
    tensor::Decomposition => TensorModel { factors, weights }
}

variants!(continuous::Pass => ContinuousPass in continuous_pass {
    Scan { gradient: gradient, query: query }
    Ceiling { gradient: gradient, least: least }
    Localize { imaging: imaging, frames: frames }
});
structs! {
    Query => Query { limit, least_gain, gridding, seed }
    Imaging => Imaging {
        rows, cols, sigma, widths, background_scale, camera, regulariser, least_gain, settings
    }
    Camera => Camera { offset, gain, pedestal, dispersion }
    Settings => Settings {
        block, omega, step, enhance_steps, descent_rounds, truncation, eta, tolerance,
        stall_tolerance, max_iterations, max_atoms
    }
}
carry!(Frames => Bytes, |frames| frames.0.pack(), |bytes| Self(Carry::unpack(bytes)?));
either!(Regulariser => Regulariser in regulariser { Bound, Penalty });
choices!(Gridding => v1::query::Gridding { Refined, Adaptive, Random });
choices!(solver::Step => v1::settings::Step { Schedule, Exact, Enhancement });
choices!(Truncation => v1::settings::Truncation { Zeros, Remove, Rebase });
