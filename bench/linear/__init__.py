"""The benchmarks of `cogent solve`."""
