//! Shards, every pass over them, and the gRPC server.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

mod completion;
pub mod continuous;
mod embedded;
mod holdings;
pub mod linear;
pub mod server;
mod shard;
pub mod simd;

pub use embedded::Embedded;
