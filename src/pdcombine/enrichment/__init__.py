"""The competitive test: whether a set of genes, or a property, goes with more association than the rest."""
