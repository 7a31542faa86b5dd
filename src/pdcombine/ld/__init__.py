"""Linkage disequilibrium: where it comes from, decorrelation, and the correlated null."""
