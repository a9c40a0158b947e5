//! Tests of linear inverse problems.
