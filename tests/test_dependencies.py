"""What a result may depend on. Each property holds for every method, or else the call warns or refuses."""

import io
import warnings
from functools import partial

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pdcombine import PdcombineError, PdcombineWarning
from pdcombine.methods import METHODS
from tests.simulation.genotypes import ids, labelled

FEWER = settings(max_examples=settings().max_examples // 2)
SIZES = [1, 3, 4, 6]
COUNT = sum(SIZES)
LD = labelled(0.6 ** np.abs(np.subtract.outer(np.arange(COUNT), np.arange(COUNT))))
SEEDS = st.integers(0, 2**32)
NAMES = st.sampled_from(sorted(METHODS.keys() - {"artp"}))  # artp, which takes seconds to tabulate, runs as rtp does
OPTIONS = st.sampled_from(
    [
        {},
        {"direction": "either"},
        {"ld": LD},
        {"ld": LD, "ld_n": 300},
        {"ld": LD, "ld_n": 300, "direction": "up", "decorrelate": True},
        {"ld": LD, "ld_n": 300, "given": None},
    ]
)
EVIDENCE = st.sampled_from(
    ["pvalue beta", "z", "mlog10p beta", "beta se", "pvalue logFC", "pvalue", "pvalue z mlog10p"]
)
SUFFIXES = st.sampled_from([("_x", "_y"), ("", "_gene"), ("_row", ""), (".a", ".b")])
RESULT_NAMES = "method k tau column n_dropped k_used k_best dependence direction statistic lead note reject signal"
IDLE_NAMES = st.sampled_from([*RESULT_NAMES.split(), "k_x", "method_group", "index", "weight", "status", "rank", 0])


def table(seed, evidence, suffix=""):
    """Four genes, with these columns of evidence, and sample sizes that vary enough to matter."""
    rng = np.random.default_rng(seed)
    z = rng.multivariate_normal(np.zeros(COUNT), LD) + 1.5 * LD.to_numpy()[rng.integers(COUNT)]
    p = 2 * stats.norm.sf(np.abs(z))
    columns = {"pvalue": p, "z": z, "mlog10p": -np.log10(p), "beta": z / 8, "se": 1 / 8, "logFC": z / 3}
    own = {name: columns[name] for name in evidence.split()} | {"N": rng.choice([9000, 9000, 2000], COUNT)}
    frame = pd.DataFrame({"gene": np.repeat([*"ABCD"], SIZES), "snp": ids(COUNT)})
    return frame.assign(**{name + suffix: values for name, values in own.items()})


def combined(rows, method, options, keys="gene", call="combine", **more):
    if "given" in options:
        options = options | {"given": rows[rows["snp"] == "rs5"]}
    return getattr(rows.groupby(keys).pcomb, call)(method, **options, **more)


def outcome(call):
    """A call's result, or None if it refuses; and the lines of its warning, apart from the counts of notes."""
    with warnings.catch_warnings(record=True, action="always", category=PdcombineWarning) as caught:
        try:
            result = call()
        except PdcombineError:
            return None, set()
    lines = {line for each in caught for line in str(each.message).splitlines()}
    return result, {line for line in lines if not (line.startswith("  ") or "have a note" in line)}


def assert_same_or_told(before, after, select=lambda result: result, column="pvalue"):
    """The second call gives the P-values of the first, within any error of simulation, or has a further warning."""
    (expected, warned), (found, warns) = outcome(before), outcome(after)
    if expected is None or found is None or len(warns) > len(warned):
        return
    found = select(found)
    error = sum(each["pvalue_se"].to_numpy() for each in (expected, found) if "pvalue_se" in each)
    error = 5 * error if "direction" not in expected or "pvalue_se" in expected else 0
    gap = np.abs(found[column].to_numpy() - expected[column].to_numpy())
    assert found[column].isna().tolist() == expected[column].isna().tolist()
    assert not (gap > 1e-9 * expected[column].to_numpy() + error).any(), (expected, found)


def saved(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)))


def idle_values(kind, count):
    return [np.arange(count) % 3, np.linspace(-1, 2, count), np.resize(["art", "fisher"], count), "text"][kind]


@FEWER
@given(SEEDS, EVIDENCE, NAMES, OPTIONS, IDLE_NAMES, st.integers(0, 3), st.integers(0, 3), st.booleans())
def test_1_a_column_without_a_role_changes_no_method(seed, evidence, method, options, name, kind, place, lower):
    rows = table(seed, evidence).rename(columns={"N": "n" if lower else "N"})
    more = rows.copy()
    more.insert(len(rows.columns) - place, name, idle_values(kind, COUNT))
    assert_same_or_told(partial(combined, rows, method, options), partial(combined, more, method, options))


@given(SEEDS, IDLE_NAMES, st.integers(0, 3), st.integers(0, 3), st.sampled_from([1, 2]), st.sampled_from([None, 500]))
def test_1_nor_adjust(seed, name, kind, place, copies, n_tests):
    p = np.random.default_rng(seed).random(24) ** 2
    rows = pd.DataFrame({"gene": np.arange(24) // copies, "tissue": "liver", "pvalue": p})
    more = rows.copy()
    more.insert(place, name, idle_values(kind, 24))
    calls = (partial(each.pcomb.adjust, n_tests=n_tests) for each in (rows, more))
    assert_same_or_told(*calls, column="pvalue_adj")


@settings(max_examples=settings().max_examples // 5)
@given(SEEDS, IDLE_NAMES, st.integers(0, 3), st.integers(0, 2))
def test_1_nor_enrich(seed, name, kind, place):
    genes = pd.DataFrame({"gene": range(240), "pvalue": np.random.default_rng(seed).random(240)})
    sets = pd.DataFrame({"pathway": np.arange(60) % 3, "gene": range(60)})
    more = genes.copy()
    more.insert(place, name, idle_values(kind, 240))
    assert_same_or_told(*(partial(each.pcomb.enrich, sets, correlation=0) for each in (genes, more)))


@FEWER
@given(
    SEEDS,
    EVIDENCE,
    NAMES,
    OPTIONS,
    SUFFIXES,
    st.sampled_from([None, "pvalue", "mlog10p"]),
    st.booleans(),
    st.booleans(),
)
def test_2_a_merged_result_is_never_a_rows_own_test(seed, evidence, method, options, suffixes, kept, swap, save):
    rows = table(seed, evidence)
    result, _ = outcome(partial(combined, rows, method, options))
    if result is None or (result["pvalue"] == 1).sum() > 1:  # copies of 1 look like the ties of a discrete test
        return
    result = result if kept is None else result[["gene", kept]]
    merged = (
        result.merge(rows, "inner", "gene", suffixes=suffixes[::-1])
        if swap
        else rows.merge(result, "inner", "gene", suffixes=suffixes)
    )
    merged = saved(merged) if save else merged
    assert_same_or_told(partial(combined, rows, method, options), partial(combined, merged, method, options))
    assert_same_or_told(rows.pcomb.adjust, merged.pcomb.adjust, column="pvalue_adj")


@FEWER
@given(SEEDS, EVIDENCE, NAMES, NAMES, OPTIONS, st.sampled_from([{}, {"signed": True}, {"weights": "N"}]))
def test_3_a_method_does_not_depend_on_the_others(seed, evidence, method, other, options, own):
    rows = table(seed, evidence)
    takes = method == "stouffer" or ("weights" in own and METHODS[method].takes_weights)
    alone = partial(combined, rows, method, options, **(own if takes else {}))
    together = partial(combined, rows, [other, method, *["stouffer"] * bool(own)], options, **own)
    assert_same_or_told(alone, together, lambda result: result[result["method"] == method])


@FEWER
@given(SEEDS, st.sampled_from(["pvalue beta", "z", "pvalue", "mlog10p beta"]), NAMES, OPTIONS, st.integers(0, 2))
def test_4_a_trait_is_the_same_as_a_column_as_rows_and_alone(seed, evidence, method, options, form):
    alone = partial(combined, table(seed, evidence), method, options)
    wide = table(seed + 1, evidence, "_b").merge(table(seed, evidence, "_a"))
    source = evidence.split()[0]
    option = "p" if source == "pvalue" else source
    if form == 0:
        long = pd.concat([table(seed + 1, evidence).assign(trait="b"), table(seed, evidence).assign(trait="a")])
        other = partial(combined, long, method, options, ["trait", "gene"])
        assert_same_or_told(alone, other, lambda result: result[result["trait"] == "a"])
    elif form == 1:
        assert_same_or_told(alone, partial(combined, wide, method, options, **{option: f"{source}_a"}))
    else:
        other = partial(combined, wide, method, options, **{option: [f"{source}_b", f"{source}_a"]})
        assert_same_or_told(alone, other, lambda result: result[result["column"] == f"{source}_a"])


CHANGES = {
    "save": saved,
    "select": lambda frame: frame.filter(["gene", "column", "trait", "method", "k", "pvalue"]),
    "drop the method": lambda frame: frame.drop(columns="method", errors="ignore"),
    "rename": lambda frame: frame.rename(columns={"column": "trait"}),
    "merge": lambda frame: frame.merge(pd.DataFrame({"gene": range(30), "symbol": list(map(str, range(30)))})),
}


@given(
    SEEDS,
    st.sampled_from(
        [
            {"method": ["simes", "fisher"], "p": ["a", "b"]},
            {"method": "art", "k": [1, 3], "p": "a"},
            {"method": "fisher", "p": ["a", "b"]},
            {"method": "fisher", "p": "a"},
        ]
    ),
    st.lists(st.sampled_from(sorted(CHANGES)), max_size=3, unique=True),
    st.booleans(),
    st.sampled_from([None, 30]),
)
def test_5_saving_and_selecting_never_make_an_adjusted_p_value_smaller(seed, call, changes, series, n_tests):
    p = np.random.default_rng(seed).random((90, 2)) ** [3, 1]
    rows = pd.DataFrame(p, columns=["a", "b"]).assign(gene=np.arange(90) // 3)
    result = rows.groupby("gene").pcomb.combine(**call)
    if n_tests:  # the best genes, each with all its rows
        result = result[result["gene"].isin(result.nsmallest(4, "pvalue")["gene"])]
    changed = result
    for change in changes:
        changed = CHANGES[change](changed)
    # Pooled families cannot be seen once their columns and the result's attrs are both gone.
    lost = {"column", "method", "k"} & {name for name in result if result[name].nunique() > 1} - set(changed)
    shows_repeats = n_tests and not series and ("method" in changed or "n_dropped" in changed)
    if not changed.attrs and (series or lost) and not shows_repeats:
        return
    expected = outcome(partial(result.pcomb.adjust, n_tests=n_tests))[0]["pvalue_adj"].to_numpy()
    found, warns = outcome(partial((changed["pvalue"] if series else changed).pcomb.adjust, n_tests=n_tests))
    assert warns or (found["pvalue_adj"].to_numpy() >= expected * (1 - 1e-9)).all()


@FEWER
@given(SEEDS, st.sampled_from(["pvalue beta", "z", "pvalue z"]), NAMES, OPTIONS, st.sampled_from(["", "_a"]))
def test_6_roles_and_explain_show_what_the_call_uses(seed, evidence, method, options, suffix):
    rows = table(seed + 1, evidence, "_b").merge(table(seed, evidence, suffix))
    source = evidence.split()[0]
    named = {"p" if source == "pvalue" else source: source + suffix}
    roles = rows.pcomb.roles(**named).dropna()
    assert roles["sample_size"] == "N" + suffix

    # A table of only those columns, under the names of their roles, gives the same.
    plain = pd.DataFrame({"gene": rows["gene"]} | {role: rows[name] for role, name in roles.drop("sign").items()})
    plain = plain.rename(columns={"id": "snp"})
    assert_same_or_told(partial(combined, plain, method, options), partial(combined, rows, method, options, **named))

    # So do the P-values that explain shows, as independent ones.
    result, _ = outcome(partial(combined, rows, method, options, **named))
    if method != "omnibus" and "direction" not in options:
        explained, _ = outcome(partial(combined, rows, method, options, call="explain", **named))
        used = explained[explained["status"] == "used"]
        is_shrunk = method == "ridge" and "ld" in options  # then they give the statistic, whose null needs the LD
        method, column = ("chisq", "statistic") if is_shrunk else (method, "pvalue")
        again, _ = outcome(partial(used.groupby("gene").pcomb.combine, method, p="pvalue_tested"))
        np.testing.assert_allclose(again[column], result.set_index("gene")[column][again["gene"]], rtol=1e-7)
