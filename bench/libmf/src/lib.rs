//! Cargo needs a target to resolve the dependency.
