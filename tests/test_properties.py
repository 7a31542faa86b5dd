"""Arbitrary input ends in a valid result or in one of our own errors. Any other warning fails these tests."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdcombine
from pdcombine import PdcombineError
from pdcombine.methods import METHODS
from tests.io import example_files

pytestmark = pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")

P = st.floats(0, 1) | st.sampled_from([0.0, 1.0, 0.5, np.nan, 1e-300, 5e-324])
JUNK = st.floats() | st.text(max_size=3) | st.none() | st.booleans() | st.integers(-2, 3)
COLUMNS = {
    "p": P,
    "z": st.floats(-60, 60) | st.floats(),
    "mlog10p": st.floats(0, 5000) | st.floats(min_value=0),
    "beta": st.floats(),
    "se": st.floats(),
    "snp": st.sampled_from(["a", "b", "c", "d", None]),
    "w": st.floats(min_value=0, exclude_min=True),
}
OPTIONS = {
    "k": st.sampled_from([1, 2, 0.5, 1000, [1, 3]]),
    "alternative": st.sampled_from(["two-sided", "greater", "less"]),
    "nan_policy": st.sampled_from(["omit", "propagate", "raise"]),
    "n_tests": st.sampled_from([10, 10**9]),
    "weights": st.just("w"),
    "signed": st.booleans(),
    "tau": st.floats(0, 1),
    "decorrelate": st.booleans(),
    "ld_n": st.integers(4, 1000),
    "keep_variance": st.floats(0, 1),
    **dict.fromkeys(["p", "sign", "id", "rng", "workers", "axis", "r", "shape", "rank_weights"], st.nothing()),
}


@st.composite
def frames(draw):
    size = draw(st.integers(0, 7))
    names = [draw(st.sampled_from(["p", "z", "mlog10p"])), *draw(st.lists(st.sampled_from(list(COLUMNS)), max_size=4))]
    spoilt = draw(st.sampled_from([None] * 12 + names))
    columns = {"gene": st.sampled_from(["x", "y", None])} | {n: JUNK if n == spoilt else COLUMNS[n] for n in names}
    return pd.DataFrame({name: draw(st.lists(each, min_size=size, max_size=size)) for name, each in columns.items()})


@st.composite
def matrices(draw):
    factor = np.array(draw(st.lists(st.integers(-2, 2), min_size=12, max_size=12)), dtype=float).reshape(4, 3)
    with np.errstate(invalid="ignore"):
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    matrix = factor @ factor.T
    if draw(st.integers(0, 5)) == 0:
        matrix[0, 1] = matrix[1, 0] = draw(st.floats())
    return pd.DataFrame(matrix, index=list("abcd"), columns=list("abcd"))


@st.composite
def options(draw):
    names = draw(st.lists(st.sampled_from([name for name in OPTIONS if not OPTIONS[name].is_empty]), max_size=1))
    junk = draw(st.sampled_from([None] * 80 + [*OPTIONS, "ld"]))
    return {name: draw(OPTIONS[name]) for name in names} | (
        {junk: draw(JUNK | st.lists(JUNK, max_size=2))} if junk else {}
    )


def check_result(frame, method, chosen):
    before = frame.copy(deep=True)
    try:
        result = frame.groupby("gene").pcomb.combine(method, **chosen)
    except PdcombineError:
        return
    finally:
        pd.testing.assert_frame_equal(frame, before)
    found = result["pvalue"].notna()
    assert set(result["gene"]) == set(frame["gene"].dropna())
    assert (found == (result["n"] > 0)).all()
    assert (result["note"][~found] != "").all()
    assert result["pvalue"][found].between(0, 1).all()
    assert result["mlog10p"][found].between(0, np.inf, "left").all()
    assert (result.pcomb.adjust()["mlog10p_adj"][found] <= result["mlog10p"][found] * (1 + 1e-12) + 1e-12).all()


@given(frames(), st.sampled_from(list(METHODS)), options())
def test_the_accessor(frame, method, chosen):
    check_result(frame, method, chosen)


@given(frames(), st.sampled_from(list(METHODS)), options(), matrices())
def test_the_accessor_with_ld(frame, method, chosen, ld):
    frame = frame if "snp" in frame else frame.assign(snp=list("abcdabc")[: len(frame)])
    check_result(frame, method, {"ld": ld, **chosen})


PIECES = st.sampled_from(
    ["", "\t", " ", ",", ";", "\n", "\r", '"', "#", ".", "-", "NA", "inf", "0", "9" * 25, "e", "P"]
)
READERS = {
    "read_sumstats": [example_files.TEXT, *("\n".join(each) for each in example_files.FORMATS.values())],
    "read_genes": [example_files.MAGMA, "chr1\t10\t20\tA\n", "gene,chr,start,end\nA,1,10,20\n"],
    "read_gmt": ["A\tna\t1\t2\nB\tna\t3\n"],
    "read_ld": [example_files.PAIRS, example_files.LD.to_csv(), example_files.LD.to_csv(sep=" ", index=False)],
}


@st.composite
def damaged(draw, samples):
    text = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(PIECES | st.text(max_size=2)) + text[start + draw(st.sampled_from([0, 1, 3, 40])) :]
    return text.encode()


@pytest.mark.parametrize("reader", READERS)
@given(st.data())
def test_the_readers(reader, tmp_path, drawn):
    (tmp_path / "file").write_bytes(drawn.draw(damaged(READERS[reader]) | damaged(READERS[reader]) | st.binary()))
    try:
        table = getattr(pdcombine, reader)(tmp_path / "file")
    except PdcombineError:
        return
    if reader == "read_sumstats":
        assert table.columns.is_unique
        assert "pvalue" not in table or table["pvalue"].dropna().between(0, 1 + 1e-8).all()
    elif reader == "read_ld":
        assert table.index.equals(table.columns)
        assert (table.dtypes == "float64").all()
    else:
        assert table["gene"].notna().all()
