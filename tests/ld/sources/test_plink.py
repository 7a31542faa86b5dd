"""PLINK's files, as PLINK and other tools write them."""

import multiprocessing
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import Panel, PdcombineError, PdcombineWarning
from pdcombine.genomics.lookup import HashIndex, hash_ids
from tests.ld.helpers import COUNTS, VARIANTS, art, panel_of, study
from tests.simulation import genotypes as simulate

WRITERS = {".bed": simulate.write_plink, ".pgen": simulate.write_pgen}


@pytest.fixture
def prefix(tmp_path):
    simulate.write_plink(tmp_path / "x", COUNTS, VARIANTS)
    return tmp_path / "x"


def ld_of(task):
    return task[0].ld(task[1]).to_numpy()


@pytest.mark.parametrize("missing", [0, 0.02])
@pytest.mark.parametrize("options", [{}, {"decorrelate": False}, {"workers": 2}])
def test_a_pgen_panel_is_the_same_bed_panel(tmp_path, missing, options):
    counts = np.where(np.random.default_rng(0).random(COUNTS.shape) < missing, -127, COUNTS).astype(np.int8)
    expected = art(study(), panel_of(np.where(counts < 0, np.nan, counts)), **options)
    for suffix, write in WRITERS.items():
        write(tmp_path / suffix[1:], counts, VARIANTS)
        assert_frame_equal(art(study(), Panel.from_plink(tmp_path / suffix[1:]), **options), expected, check_exact=True)


@pytest.mark.parametrize("suffix", WRITERS)
def test_keeping_some_individuals(tmp_path, suffix):
    WRITERS[suffix](tmp_path / "x", COUNTS, VARIANTS)
    keep = [f"iid{i + 1}" for i in range(199, 0, -2)]
    panel = pickle.loads(pickle.dumps(Panel.from_plink(tmp_path / f"x{suffix}", keep=pd.Series(keep))))
    assert_frame_equal(art(study(), panel), art(study(), panel_of(COUNTS[1::2])))
    with pytest.warns(PdcombineWarning, match="lacks 1 of the individuals"):
        assert "100 individuals" in repr(Panel.from_plink(tmp_path / "x", keep=[*keep, "other"]))
    for wrong, cause in (["other"], "'other'.*'iid1'"), ("keep.txt", "list or a column"):
        with pytest.raises(PdcombineError, match=cause):
            Panel.from_plink(tmp_path / "x", keep=wrong)


def test_dosages_are_read_as_dosages(tmp_path):
    rng = np.random.default_rng(0)
    dosages = np.round(64 * (0.8 * COUNTS + rng.uniform(0, 0.4, COUNTS.shape))) / 64
    dosages[:, :20] = COUNTS[:, :20]
    dosages[3, 25] = np.nan
    variants = VARIANTS.assign(chrom=np.repeat([1, 2], [40, 20]))
    expected = panel_of(dosages, variants)
    simulate.write_pgen(tmp_path / "x", np.nan_to_num(dosages, nan=-1), variants)
    simulate.write_plink(tmp_path / "a", COUNTS[:, :20], variants[:20])
    simulate.write_pgen(tmp_path / "b", np.nan_to_num(dosages[:, 20:], nan=-1), variants[20:])
    snps = study(variants=variants)
    for prefix in tmp_path / "x", [tmp_path / "a", tmp_path / "b"]:
        panel = Panel.from_plink(prefix)
        np.testing.assert_allclose(panel.ld(variants["snp"][40:]), np.corrcoef(dosages[:, 40:].T))
        assert_frame_equal(art(snps, panel), art(snps, expected), check_exact=True)
        alone = art(snps[:20], panel_of(), decorrelate=False)
        assert_frame_equal(art(snps, panel, decorrelate=False)[:1], alone, check_exact=True)


@pytest.mark.parametrize(("effect", "other", "counted"), [("C", "A", [1]), ("G", "A", [2]), ("A", "C,G", [0])])
def test_each_allele_of_a_multiallelic_variant_has_its_own_counts(tmp_path, effect, other, counted):
    PgenWriter = pytest.importorskip("pgenlib").PgenWriter
    rng = np.random.default_rng(0)
    site = rng.choice(3, 400, p=[0.5, 0.2, 0.3])
    haplotypes = np.array([(site == 2) ^ (rng.random(400) < 0.2), site], dtype=np.int32)
    with PgenWriter(bytes(tmp_path / "x.pgen"), 200, variant_ct=2, nonref_flags=False, allele_ct_limit=3) as file:
        file.append_alleles(haplotypes[0], allele_ct=2)
        file.append_alleles(haplotypes[1], allele_ct=3)
    variants = VARIANTS[:2].assign(effect_allele=["C", "C,G"], other_allele="A")
    simulate.write_pgen_tables(tmp_path / "x", variants, 200)
    simulate.write_plink(tmp_path / "y", COUNTS[:, :1], VARIANTS[2:3].assign(chrom=2))
    panel = Panel.from_plink([tmp_path / "y", tmp_path / "x"])

    def ld(alleles):
        return np.corrcoef(np.array([haplotypes[0], np.isin(site, alleles)]).reshape(2, 200, 2).sum(axis=2))

    rows = variants.assign(effect_allele=["C", effect], other_allele=["A", other], z=[1.5, -0.7])
    assert_frame_equal(rows.pcomb.chisq(ld=panel), rows.pcomb.chisq(ld=ld(counted), ld_n=200))
    np.testing.assert_allclose(panel.ld(["rs0", "rs1"]), ld([1, 2]))
    assert panel.align(rows.assign(effect_allele="CT"))["fate"].tolist() == ["allele_mismatch"] * 2
    assert "3 SNPs" in repr(panel)


def test_a_pgen_with_the_tables_of_plink_1(prefix):
    simulate.write_pgen(prefix, COUNTS, VARIANTS)
    for suffix in ".bed", ".pvar", ".psam":
        prefix.with_suffix(suffix).unlink()
    for path in prefix, prefix.with_suffix(".pgen"), prefix.with_suffix(".bim"):
        assert_frame_equal(art(study(), Panel.from_plink(path)), art(study(), panel_of()))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="it needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_processes_do_not_share_a_file_offset_in_a_pgen(tmp_path):
    rng, variants = np.random.default_rng(0), simulate.variants(1000)
    simulate.write_pgen(tmp_path / "x", simulate.unlinked_genotypes(3000, 1000, rng), variants)
    panel = Panel.from_plink(tmp_path / "x")
    tasks = [(panel, variants["snp"][start : start + 30].tolist()) for start in rng.integers(970, size=100)]
    expected = list(map(ld_of, tasks))
    with multiprocessing.get_context("fork").Pool(4) as pool:
        np.testing.assert_array_equal(pool.map(ld_of, tasks, chunksize=1), expected)
    np.testing.assert_array_equal(list(map(ld_of, tasks)), expected)


def test_a_damaged_pgen_is_refused(tmp_path):
    simulate.write_pgen(tmp_path / "x", COUNTS, VARIANTS)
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


def test_files_that_share_a_chromosome_need_one_order_of_individuals(tmp_path):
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


def test_locate_lets_alleles_choose_among_positions():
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
    single, owner, row = HashIndex(hash_ids(known)).find(hash_ids(wanted[1:]))
    pairs = pd.merge(*(each.dropna().rename("id").reset_index() for each in (wanted[1:], known)), on="id")
    found = [*zip(np.flatnonzero(single >= 0), single[single >= 0], strict=True), *zip(owner, row, strict=True)]
    assert sorted(found) == sorted(zip(pairs["index_x"] - 1, pairs["index_y"], strict=True))


@pytest.mark.parametrize("individuals", [197, 198, 199])
def test_a_bed_file_whose_last_byte_is_not_full(tmp_path, individuals):
    simulate.write_plink(tmp_path / "x", COUNTS[:individuals], VARIANTS)
    np.testing.assert_allclose(
        Panel.from_plink(tmp_path / "x").ld(VARIANTS["snp"]), np.corrcoef(COUNTS[:individuals].T)
    )


def test_a_pgen_prefers_its_own_tables(tmp_path):
    simulate.write_plink(tmp_path / "x", COUNTS, VARIANTS.assign(snp=lambda rows: "old" + rows["snp"]))
    simulate.write_pgen(tmp_path / "x", COUNTS, VARIANTS)
    for suffix, name in (".pgen", "rs1"), (".pvar", "rs1"), ("", "oldrs1"), (".fam", "oldrs1"):
        assert Panel.from_plink(tmp_path / f"x{suffix}").ld(name).shape == (1, 1)


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("used", [False, True])
def test_files_that_are_written_again_are_not_read_with_the_old_variants(tmp_path, suffix, used):
    WRITERS[suffix](tmp_path / "x", COUNTS, VARIANTS)
    panel, snps = Panel.from_plink(tmp_path / "x"), study()
    expected, pickled = art(snps, panel if used else panel_of()), pickle.dumps(panel)
    WRITERS[suffix](tmp_path / "x", COUNTS[:, ::-1], VARIANTS[::-1])
    os.utime(tmp_path / f"x{suffix}", (1, 1))  # a file system's clock may be too coarse to tell the two apart
    for call in lambda: art(snps, panel), lambda: pickle.dumps(panel), lambda: pickle.loads(pickled):
        with pytest.raises(PdcombineError, match=r"has changed since.*from_plink"):
            call()
    assert_frame_equal(art(snps, Panel.from_plink(tmp_path / "x")), expected)


def test_a_pickled_panel_opens_a_copy_of_its_files(prefix):
    pickled = pickle.dumps(Panel.from_plink(prefix))
    os.utime(f"{prefix}.bed", (1, 1))
    assert_frame_equal(art(study(), pickle.loads(pickled)), art(study(), panel_of()))


@pytest.mark.parametrize("name", ["x", "x.pgen", "x.pgen.zst"])
def test_compressed_genotypes_have_to_be_decompressed(tmp_path, name):
    for each in "x.pgen.zst", "x.pvar", "x.psam":
        (tmp_path / each).touch()
    with pytest.raises(PdcombineError, match=r"x.pgen.zst is compressed.*zstd -d"):
        Panel.from_plink(tmp_path / name)


def test_a_bed_file_that_was_deleted(prefix):
    panel = Panel.from_plink(prefix)
    os.remove(f"{prefix}.bed")
    with pytest.raises(PdcombineError, match="has changed since"):
        art(study(), panel)
