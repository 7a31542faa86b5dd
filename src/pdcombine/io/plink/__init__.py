"""PLINK's genotypes, and its tables of variants and people."""
