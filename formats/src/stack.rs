//! Stacks of microscope frames.
