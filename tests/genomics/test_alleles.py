"""The alignment of a row's alleles to a panel's."""

import itertools

import numpy as np
import pandas as pd

from tests.ld.helpers import COUNTS, VARIANTS, panel_of
from tests.simulation import genotypes as simulate


def test_every_pair_of_alleles_has_the_fate_that_the_rules_give():
    other_strand = str.maketrans("ACGT", "TGCA")
    pairs = list(itertools.permutations("ACGT", 2))
    cases = [(*ours, *theirs) for ours in [*pairs, *((each, None) for each in "ACGT")] for theirs in pairs]
    table = pd.DataFrame(cases, columns=["A1", "A2", "effect_allele", "other_allele"]).assign(
        snp=simulate.ids(len(cases))
    )

    def fate(effect, other, counted, rest):
        complement = counted.translate(other_strand), rest.translate(other_strand)
        names = ["palindromic", "palindromic_swapped"] if complement == (rest, counted) else ["same", "swapped"]
        ways = zip(
            [*names, "other_strand", "other_strand_swapped"],
            [(counted, rest), (rest, counted), complement, complement[::-1]],
            strict=True,
        )
        return next((name for name, way in ways if effect == way[0] and other in (None, way[1])), "allele_mismatch")

    variants = table[["snp", "effect_allele", "other_allele"]]
    panel = panel_of(np.tile([[0], [1], [2], [1]], len(table)), variants)
    assert panel.align(table[["snp", "A1", "A2"]])["fate"].tolist() == [fate(*case) for case in cases]


def test_a_row_without_an_effect_allele_matches_nothing_and_the_first_variant_is_matched_once():
    variants = VARIANTS[:3].assign(effect_allele=["A", "A", None], other_allele=["G", "G", None])
    rows = pd.DataFrame({"snp": ["rs0", "rs2"], "chrom": 1, "pos": [2000, 3000], "A1": ["A", None], "A2": ["G", None]})
    aligned = panel_of(COUNTS[:, :3], variants).align(rows)
    assert aligned["fate"].tolist() == ["same", "allele_mismatch"]
    assert aligned["panel_snp"][0] == "rs0"
