//! Tests of sources in a continuous parameter space.
