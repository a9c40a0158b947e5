//! Tests of the real binary, with real processes.

mod certificates;
mod cluster;
mod completion;
mod continuous;
mod inputs;
mod library;
mod linear;
mod manual;
mod stored;
mod support;
