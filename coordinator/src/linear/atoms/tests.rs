//! Oracles against brute force.
