"""Linkage disequilibrium (LD): where it comes from, and how the methods allow for it.

`passes` runs a call and `sources` has every form of ``ld=``. The mathematics works on arrays, without pandas:
`genotypes`, `matrix`, `regularisation`, `decorrelation`, `conditional_analysis`, `correlated_null`, `monte_carlo` and
`importance_sampling`. `checks` turns the results into notes and warnings.
"""
