//! The commands for linear inverse problems.

/// What the crate's root exports.
pub(crate) mod api {}

/// `cogent predict`, for a model that is not a completion.
pub(crate) fn predict(
    options: &crate::PredictOptions,
    command: &str,
    _output: &mut dyn std::io::Write,
) -> crate::Result<()> {
    Err(crate::Error::input(
        &options.model,
        format!("a model from `cogent {command}` makes no predictions"),
    ))
}
