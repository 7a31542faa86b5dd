"""The hashing of variant ids."""

import pandas as pd

from pdcombine.genomics.lookup import hash_ids


def test_an_id_that_holds_a_null_byte_does_not_disturb_the_others():
    ids = pd.Series(["a\0b", "rs1", "rs2"], dtype=object)
    assert hash_ids(ids)[1:].tolist() == hash_ids(ids[1:]).tolist()
