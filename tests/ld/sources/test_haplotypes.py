"""LD from haplotype frequencies."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine import PdcombineError


def test_ld_from_haplotypes_is_their_correlation():
    haplotypes = pd.DataFrame(np.random.default_rng(0).integers(2, size=(9, 4)), columns=list("abcd"))
    counts = np.arange(1, 10)
    assert_frame_equal(
        pdcombine.ld_from_haplotypes(haplotypes, counts), haplotypes.iloc[np.repeat(range(9), counts)].corr()
    )
    with pytest.raises(PdcombineError, match="coded 0 and 1"):
        pdcombine.ld_from_haplotypes(haplotypes + 1, counts)
