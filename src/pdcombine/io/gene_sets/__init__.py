"""Sets of genes."""
