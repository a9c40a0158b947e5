//! Tests of the real binary, with real processes.

mod completion;
mod support;
