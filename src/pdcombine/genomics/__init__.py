"""Chromosomes, builds and gene ids, and the assignment of SNPs to genes and of genes to pathways."""
