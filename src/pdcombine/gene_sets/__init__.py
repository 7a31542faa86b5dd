"""From genes to gene sets: the competitive test of ``enrich``, ``assign_pathways`` and ``gene_correlation``."""
