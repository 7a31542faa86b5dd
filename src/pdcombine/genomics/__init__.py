"""Chromosomes, coordinates, genome builds, alleles and gene ids, and the assignment of SNPs to genes."""
