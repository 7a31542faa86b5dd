"""Where LD comes from: matrices, mappings, functions and panels, and the matching of rows to them."""
