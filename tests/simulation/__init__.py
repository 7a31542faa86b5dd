"""Simulators of genotypes, phenotypes and summary statistics, for the tests, calibrations and benchmarks."""
