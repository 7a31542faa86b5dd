"""PLINK's files, as PLINK and other tools write them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import Panel, PdcombineError, PdcombineWarning
from pdcombine.ld.lookup import Lookup, fingerprints
from tests import simulate
from tests.ld.test_panel import COUNTS, VARIANTS, art, panel_of, study

WRITERS = {".bed": simulate.write_plink, ".pgen": simulate.write_pgen}


@pytest.fixture
def prefix(tmp_path):
    simulate.write_plink(tmp_path / "x", COUNTS, VARIANTS)
    return tmp_path / "x"


@pytest.mark.parametrize("missing", [0, 0.02])
@pytest.mark.parametrize("options", [{}, {"decorrelate": False}, {"workers": 2}])
def test_a_pgen_panel_is_the_same_bed_panel(tmp_path, missing, options):
    counts = np.where(np.random.default_rng(0).random(COUNTS.shape) < missing, -127, COUNTS).astype(np.int8)
    expected = art(study(), panel_of(np.where(counts < 0, np.nan, counts)), **options)
    for suffix, write in WRITERS.items():
        write(tmp_path / suffix[1:], counts, VARIANTS)
        assert_frame_equal(art(study(), Panel.from_plink(tmp_path / suffix[1:]), **options), expected, check_exact=True)


@pytest.mark.parametrize("suffix", WRITERS)
def test_keeping_some_people(tmp_path, suffix):
    WRITERS[suffix](tmp_path / "x", COUNTS, VARIANTS)
    keep = [f"iid{i + 1}" for i in range(199, 0, -2)]
    panel = pickle.loads(pickle.dumps(Panel.from_plink(tmp_path / f"x{suffix}", keep=pd.Series(keep))))
    assert_frame_equal(art(study(), panel), art(study(), panel_of(COUNTS[1::2])))
    with pytest.warns(PdcombineWarning, match="lacks 1 of the people"):
        assert "100 people" in repr(Panel.from_plink(tmp_path / "x", keep=[*keep, "other"]))
    for wrong, cause in (["other"], "'other'.*'iid1'"), ("keep.txt", "list or a column"):
        with pytest.raises(PdcombineError, match=cause):
            Panel.from_plink(tmp_path / "x", keep=wrong)


def test_a_multiallelic_variant_is_dropped_and_a_damaged_pgen_refused(tmp_path):
    simulate.write_pgen(tmp_path / "x", COUNTS, VARIANTS.assign(effect_allele=["A,C"] + ["A"] * 59))
    assert art(study(), Panel.from_plink(tmp_path / "x"))["n_dropped"].tolist() == [1, 0, 0]
    (tmp_path / "x.pgen").write_bytes((tmp_path / "x.pgen").read_bytes()[:-200])
    with pytest.raises(PdcombineError, match="cut short"):
        art(study(), Panel.from_plink(tmp_path / "x"))


@pytest.mark.parametrize(
    ("suffix", "change"),
    [
        (".fam", lambda text: "#FID IID PAT MAT SEX PHENO\n" + text),
        (".bim", lambda text: text.replace("\t0.0\t", "\t").replace("\t0\t", "\t")),
        (".bim", lambda text: text.replace("\t", " ", 40).replace("\n", "\r\n")),
        (".bim", lambda text: text.replace("1\trs1\t", "0\trs1\t").replace("1\trs2\t", "0\trs2\t")),
        (".bim", lambda text: text.replace("A\tG", "A\t?", 5)),
    ],
    ids=["header", "five columns", "blanks", "chromosome 0", "unknown allele"],
)
def test_other_spellings_of_the_same_panel(prefix, suffix, change):
    file = prefix.with_suffix(suffix)
    before = file.read_text()
    assert change(before) != before
    file.write_bytes(change(before).encode())
    assert_frame_equal(art(study(), Panel.from_plink(prefix)), art(study(), panel_of()))


def test_indels_written_as_i_and_d():
    known = VARIANTS[:3].assign(effect_allele=["CA", "-", "I"], other_allele=["C", "TT", "D"])
    snps = pd.DataFrame({"snp": ["rs0", "rs1", "rs2"], "A1": ["I", "I", "G"], "A2": ["D", "D", "GAA"]})
    assert panel_of(COUNTS[:, :3], known).align(snps)["fate"].tolist() == ["same", "swapped", "swapped"]


def test_files_that_share_a_chromosome_need_one_order_of_people(tmp_path):
    for name, part in ("a", slice(30)), ("b", slice(30, None)):
        simulate.write_plink(tmp_path / name, COUNTS[:, part], VARIANTS[part])
    fam = tmp_path / "b.fam"
    fam.write_text("".join(reversed(fam.read_text().splitlines(keepends=True))))
    with pytest.raises(PdcombineError, match="another order"):
        art(study(), Panel.from_plink([tmp_path / "a", tmp_path / "b"]))


def test_locate(prefix):
    panel = Panel.from_plink(prefix)
    snps = pd.DataFrame({"SNP": ["rs2", "new", "rs0"], "POS": 7, "A1": "T", "A2": "G"}, index=[5, 5, 6])
    located = panel.locate(snps)
    assert located["pos"].tolist() == [3000, pd.NA, 1000]
    assert located["chrom"].fillna("").tolist() == ["1", "", "1"]
    assert_frame_equal(located.drop(columns=["chrom", "pos"]), snps.rename(columns={"POS": "POS_file"}))
    with pytest.raises(PdcombineError, match=r"'new'.*'rs0'"):
        panel.locate(snps[1:2])
    with pytest.warns(PdcombineWarning, match="lacks 20 of the 60"):
        panel.locate(pd.concat([snps] * 20))


def test_locate_lets_alleles_choose_among_places():
    known = VARIANTS[:4].assign(snp=list("aabb"), pos=[1, 1, 2, 3], other_allele=list("GCGC"))
    snps = pd.DataFrame({"snp": list("abb"), "A1": "A", "A2": list("TCT")})
    assert panel_of(COUNTS[:, :4], known).locate(snps)["pos"].tolist() == [1, 3, pd.NA]


@pytest.mark.parametrize("text", [object, "string[pyarrow]"])
def test_ids_are_found_as_a_merge_finds_them(text):
    rng = np.random.default_rng(0)
    known, wanted = (
        pd.Series([f"{'rs' * (i % 7)}{i}" if i else None for i in rng.integers(150_000, size=size)], dtype=text)
        for size in (100_000, 70_000)
    )
    single, owner, row = Lookup(fingerprints(known)).find(fingerprints(wanted[1:]))
    pairs = pd.merge(*(each.dropna().rename("id").reset_index() for each in (wanted[1:], known)), on="id")
    found = [*zip(np.flatnonzero(single >= 0), single[single >= 0], strict=True), *zip(owner, row, strict=True)]
    assert sorted(found) == sorted(zip(pairs["index_x"] - 1, pairs["index_y"], strict=True))
