//! The gRPC protocol between coordinator and worker, and its transport settings.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

pub mod access;
pub mod frames;
pub mod transport;

/// The code generated from `proto/worker.proto`.
pub mod v1 {
    tonic::include_proto!("cogent.v1");
}

/// The version of the payloads. It changes whenever a request, reply or shard changes its encoding
/// or its meaning; a new kind of request alone does not change it.
pub const PROTOCOL: u32 = 2;
