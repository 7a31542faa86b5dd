"""Readers for the files of a GWAS, and the assignment of SNPs to genes and pathways."""
