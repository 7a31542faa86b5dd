"""The assignment of SNPs to genes, and of genes to pathways."""
