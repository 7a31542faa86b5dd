"""Five SNPs and five genes near them, for the tests of assignment to genes and pathways."""

import pandas as pd

SNPS = pd.DataFrame({"snp": list("abcde"), "chrom": [1, 1, 1, 1, 2], "pos": [100, 200, 900, 5000, 100], "p": 0.5})
NEAR = pd.DataFrame({"gene": list("12345"), "chrom": [1, 1, 1, 1, 2], "start": [1, 150, 800, 4000, 1]})
NEAR = NEAR.assign(end=[250, 250, 950, 6000, 200], symbol=list("ABCDE"))
