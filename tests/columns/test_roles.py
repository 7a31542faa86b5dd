"""roles(), and that a frame is understood as the same table in a file is."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from scipy import stats

from pdcombine import PdcombineError, read_sumstats
from pdcombine.columns.names import FURTHER_NAMES, USUAL_NAMES
from pdcombine.columns.tools import TOOLS
from tests.io.example_files import FORMATS

Z = np.array([2.0, -1.0, 0.5])
P = 2 * stats.norm.sf(np.abs(Z))
#: No two roles have the same values, so these show which column filled a role, whatever a reader has called it.
VALUES = {
    "id": ["rs1", "rs2", "rs3"], "chrom": ["4"] * 3, "pos": [10, 20, 30], "effect_allele": ["A"] * 3,
    "other_allele": ["G"] * 3, "p": P, "mlog10p": -np.log10(P), "z": Z, "beta": Z / 10, "se": [0.1] * 3,
    "sample_size": [900, 800, 700], "frequency": [0.2, 0.3, 0.4],
}  # fmt: skip
#: The readers of the others also choose rows, or parse positions and effects out of text.
PLAIN_TOOLS = [each for each in TOOLS if not (each.interval or each.snp_rows or "locus" in each.preferred)]
SPELLINGS = [str.lower, str.upper, str.title, "{}_".format]


@st.composite
def tables(draw):
    """A tool's marks, or none, and a column of some name for each of some roles, in any order."""
    tool = draw(st.none() | st.sampled_from(PLAIN_TOOLS))
    known = [USUAL_NAMES, FURTHER_NAMES, *((tool.names, tool.preferred, tool.further) if tool else ())]
    names = {role: [name for each in known for name in each.get(role, ()) if isinstance(name, str)] for role in VALUES}
    role_of = {name: role for role in VALUES for name in names[role]}
    columns = {name: VALUES.get(role_of.get(name), ["C"] * 3) for name in sorted(tool.signature if tool else ())}
    for role in [role for role in VALUES if role not in map(role_of.get, columns)]:
        if draw(st.integers(0, 3)):
            columns[draw(st.sampled_from(names[role]))] = VALUES[role]
    order = draw(st.permutations(list(columns)))
    return pd.DataFrame({draw(st.sampled_from(SPELLINGS))(name): columns[name] for name in order})


@given(tables())
def test_a_frame_and_its_file_get_the_same_roles(tmp_path_factory, frame):
    path = tmp_path_factory.getbasetemp() / "table.tsv"
    frame.to_csv(path, sep="\t", index=False)
    try:
        with warnings.catch_warnings(action="ignore"):
            read = read_sumstats(path)
    except PdcombineError:
        reject()
    of_frame, of_file = frame.pcomb.roles(), read.pcomb.roles()
    for role, name in of_frame.dropna().items():
        ours, theirs = frame[name], read[of_file[role]]
        assert theirs.tolist() == (pytest.approx(ours.tolist()) if ours.dtype.kind in "fi" else ours.tolist())
    derived = {"p", "mlog10p", "id", "other_allele"}  # a reader makes these from the others
    assert set(of_file.dropna().index) - set(of_frame.dropna().index) <= derived
    np.testing.assert_allclose(*(each.pcomb.fisher(ld="independent")["pvalue"] for each in (frame, read)))


@pytest.mark.parametrize("tool", [name for name in FORMATS if name not in ("GWAS-VCF", "REGENIE, --htp")])
def test_each_tools_raw_frame_gives_its_p_value_and_sign(tool):
    frame = pd.read_csv(io.StringIO("\n".join(FORMATS[tool])), sep=" ").dropna(axis=1)
    assert frame.pcomb.fisher(direction="up")["pvalue"].item() == pytest.approx(0.005)


def test_roles_follow_the_options_and_the_grouping():
    frame = pd.DataFrame(columns=["gene", "peptide", "p", "p_b", "beta", "beta_b", "N_case", "N_control", "w"])
    found = frame.groupby("gene").pcomb.roles(p="p_b", weights="w").dropna().to_dict()
    expected = {"p": "p_b", "beta": "beta_b", "sign": "beta_b", "id": "peptide", "weights": "w"}
    assert found == {**expected, "sample_size": ["N_case", "N_control"]}
    assert frame.pcomb.roles(p=["p", "p_b"], id="w")[["p", "sign", "id"]].tolist() == [["p", "p_b"], None, "w"]
    assert frame[["gene", "beta", "w"]].pcomb.roles()[["p", "sign"]].tolist() == [None, "beta"]
    with pytest.raises(PdcombineError, match="neither a column"):
        frame.pcomb.roles(sign="effect")


def test_a_usual_p_that_was_added_to_a_tools_table_is_the_one_used():
    frame = pd.DataFrame(columns=["rs", "ps", "allele1", "allele0", "p_wald", "p_lrt"])
    assert [each.pcomb.roles()["p"] for each in (frame, frame.assign(P=[]))] == ["p_wald", "P"]
