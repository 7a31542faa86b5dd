"""The recipes of docs/features.md, line for line, on public data."""

import doctest
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import pdcombine
from tests.calibration.expression import real

pytestmark = pytest.mark.slow
PAGE = Path(__file__).parents[1] / "docs/features.md"


def follow(heading, first, **given):
    """Run a section's lines from the one that starts with ``first``, up to the one that shows the result."""
    section = PAGE.read_text(encoding="utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    lines = [example.source for example in doctest.DocTestParser().get_examples(section)]
    start = [line.startswith(first) for line in lines].index(True)
    names = {"pd": pd, "stats": stats, "pdcombine": pdcombine, **given}
    exec("".join(lines[start:-1]), names)
    return names


def called(result, key):
    return result[key][result["reject"]]


def screen(path, sign=1):
    guides = pd.read_table(path)
    return called(
        follow("Guides to genes", 'guides["rank"]', guides=guides.assign(LFC=sign * guides["LFC"]))["depleted"], "Gene"
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_replicates_of_a_screen_do_not_differ(data, sign):
    assert len(screen(data / "screens/hap1_replicates_guides.tsv.gz", sign)) <= 3


def test_a_screen_finds_the_essential_genes(data):
    known = pd.read_table(data / "screens/hap1_genes.tsv.gz", index_col="id")["known"]
    found = known.reindex(screen(data / "screens/hap1_guides.tsv.gz"))
    assert (found == "essential").sum() > 400
    assert (found == "nonessential").sum() <= 1


def test_exons_agree_with_dexseqs_genes(data):
    exons = pd.read_table(data / "expression/pasilla_exons.tsv.gz")
    ours = set(called(follow("Exons to genes", "spliced", exons=exons)["spliced"], "groupID"))
    theirs = set(exons["groupID"][exons["geneq"] < 0.05])
    assert len(ours & theirs) > 0.9 * len(ours | theirs)


def test_spiked_proteins_are_found(data):
    peptides = pd.read_table(data / "proteomics/ups1_peptides.tsv.gz")
    intensities = peptides.set_index("peptide").filter(like="fmol").T
    given = {"peptides": peptides, "intensities": intensities, "treated": intensities.index.str.startswith("fmol50")}
    spiked = called(follow("Peptides to proteins", "residuals", **given)["proteins"], "protein").str.contains("UPS")
    assert spiked.sum() >= 43
    assert (~spiked).sum() <= 5


def test_influenza_raises_interferon(data):
    expression, sets = real("flu_hour77")
    given = {"expression": expression, "sets": sets, "treated": expression.index.str.startswith("ill")}
    first = follow("Expression to pathways", "test", **given)["pathways"].nlargest(1, "mlog10p").iloc[0]
    assert "interferon" in first["pathway"].lower()
    assert first["reject"]
