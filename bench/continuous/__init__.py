"""The benchmarks of the off-grid commands."""
