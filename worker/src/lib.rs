//! Shards, every pass over them, and the gRPC server.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

#![cfg_attr(
    not(feature = "cluster"),
    allow(dead_code, reason = "only a server has a budget and a root")
)]

mod completion;
mod continuous;
mod embedded;
mod holdings;
mod linear;
#[cfg(feature = "cluster")]
pub mod server;
mod shard;
pub mod simd;
mod tensor;

pub use embedded::Embedded;
