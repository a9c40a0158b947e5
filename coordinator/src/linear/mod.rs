//! Iterates for linear inverse problems.
