//! Groups of features.
