//! Iterates for sources in a continuous parameter space.
