"""Readers and writers of files: summary statistics, genes, gene sets, LD matrices, and PLINK's and MAGMA's files.

To add a format, add a ``Format(name, matches, read)`` to ``_FORMATS`` in `sumstats_formats`, `gene_files` or
`gene_set_files`. ``matches`` looks for evidence, such as a suffix, a first line or a header. If that leaves another
reading open, give it a ``check_ambiguity``. Formats are tried in order, and the last takes all other files, so a new
one goes before it. Its name becomes a value of ``format=``; list it in the reader's help. A delimited table of summary
statistics needs no format, only its column names.
"""
