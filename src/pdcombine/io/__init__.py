"""Readers for the files of a GWAS."""
