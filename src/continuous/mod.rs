//! The commands for sources in a continuous parameter space.

/// What the crate's root exports.
pub(crate) mod api {}
