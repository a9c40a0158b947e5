//! The gRPC protocol of coordinators and workers, and its transport settings.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

pub mod access;
mod connection;
pub mod frames;
pub mod messages;
pub mod metrics;
pub mod silence;
pub mod transport;

pub use connection::Connection;

/// The code generated from the files in `proto/`, by the package in `generate/`.
#[allow(clippy::large_enum_variant, reason = "a message lives only until it is converted")]
pub mod v1 {
    include!("generated/cogent.v1.rs");
}

/// The version of the protocol. It changes whenever a message changes its encoding or its meaning;
/// a new kind of request alone does not change it.
pub const PROTOCOL: u32 = 6;
