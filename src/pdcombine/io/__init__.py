"""Readers and writers of files: summary statistics, genes, gene sets, LD matrices, and PLINK's and MAGMA's files."""
