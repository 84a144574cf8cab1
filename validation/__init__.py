"""Published tables, cross-checks between methods, and benchmarks."""
