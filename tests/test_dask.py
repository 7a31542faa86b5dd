import os
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine.methods import METHODS
from tests.helpers import run_example
from tests.simulation import genotypes as simulate

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")
pytest.importorskip("pdcombine.dask")

COUNTS = simulate.genotypes(100, 120, np.random.default_rng(0))
VARIANTS = simulate.variants(120).eval("pos = 1000 * pos")  # far enough apart for the calls without LD
LD = simulate.labelled(np.corrcoef(COUNTS.T))
Z = simulate.null_scores(COUNTS, 2, np.random.default_rng(1))
SNPS = pd.concat(
    [VARIANTS.assign(trait=trait, gene=[f"g{i // 11}" for i in range(120)], z=Z[trait]) for trait in (0, 1)]
)
SNPS = SNPS.sample(frac=1, random_state=0, ignore_index=True)
KEYS = ["trait", "gene"]


def spread(frame=SNPS, cuts=(0, 0, 50, 51, 51, 170)):
    """The frame in uneven partitions, some of them empty."""
    parts = [frame[start:end] for start, end in zip(cuts, [*cuts[1:], None], strict=True)]
    return dd.from_map(lambda i: parts[i], range(len(parts)), meta=frame[:0])


def plain(frame):
    """Dask has its own type for text, with its own mark for a missing value."""
    text = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    return frame.assign(**{name: ["" if pd.isna(each) else each for each in frame[name]] for name in text})


def assert_same(lazy, expected, keys=KEYS):
    found = lazy.compute()
    assert lazy.dtypes.astype(str).tolist() == found.dtypes.astype(str).tolist()
    tables = [plain(each).sort_values(keys, kind="stable", ignore_index=True) for each in (found, expected)]
    assert_frame_equal(*tables, check_dtype=False, check_categorical=False, rtol=1e-9, atol=0)


def start_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, silence_logs=50, **options)


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    prefix = tmp_path_factory.mktemp("panel") / "panel"
    simulate.write_plink(prefix, COUNTS, VARIANTS)
    return pdcombine.Panel.from_plink(prefix)


@pytest.mark.slow
class TestOnACluster:
    @pytest.fixture(scope="class")
    @staticmethod
    def client():
        with start_cluster() as cluster, distributed.Client(cluster) as client:
            yield client

    @pytest.mark.parametrize("cuts", [(0,), (0, 120), (0, 0, 50, 51, 51, 170), tuple(range(0, 240, 15))])
    def test_every_method_equals_pandas(self, client, cuts):
        snps = SNPS.assign(z=np.random.default_rng(2).normal(0.5, size=len(SNPS)))
        expected = snps.groupby(KEYS).pcomb.combine(list(METHODS), k=[2, 0.5])
        assert_same(spread(snps, cuts).groupby(KEYS).pcomb.combine(list(METHODS), k=[2, 0.5]), expected)

    @pytest.mark.parametrize("decorrelate", [True, False])
    @pytest.mark.parametrize("form", ["panel", "matrix", "mapping", "function"])
    def test_ld_equals_pandas(self, client, panel, form, decorrelate):
        mapping = dict.fromkeys(SNPS.groupby(KEYS).groups, LD)
        ld = {"panel": panel, "matrix": LD, "mapping": mapping, "function": lambda key, ids, ld=LD: ld}[form]
        lazy, expected = (
            each.groupby(KEYS).pcomb.combine(["art", "chisq", "omnibus", "ridge"], k=3, ld=ld, decorrelate=decorrelate)
            for each in (spread(), SNPS)
        )
        assert_same(lazy.pcomb.adjust(by="trait"), expected.pcomb.adjust(by="trait"))

    @pytest.mark.parametrize("form", ["mix", "residualize", "from_matrix"])
    def test_adjusted_and_precomputed_panels_equal_pandas(self, client, form):
        plain, labels = (
            pdcombine.Panel.from_genotypes(pd.DataFrame(COUNTS, columns=LD.index), variants=VARIANTS),
            pd.Series([0, 1] * 50),
        )
        variants = VARIANTS.assign(frequency=COUNTS.mean(axis=0) / 2)
        ld = {
            "mix": plain.mix(labels, {0: 1, 1: 2}),
            "residualize": plain.residualize(labels),
            "from_matrix": pdcombine.Panel.from_matrix(LD, variants=variants, sample_size=100),
        }[form]
        snps = SNPS.assign(N=5000, INFO=0.9)
        options = {"k": 3, "parts": ["cauchy", "chisq", "art", "ridge"], "ld": ld, "given": snps[snps["snp"] == "rs5"]}
        assert_same(*(each.groupby(KEYS).pcomb.omnibus(**options) for each in (spread(snps), snps)))

    def test_directions_and_lead_columns_equal_pandas(self, client, panel):
        peptides, residuals = simulate.proteomics(15, 12, np.random.default_rng(0))
        peptides = peptides.assign(length=range(len(peptides)))
        cases = [(SNPS, KEYS, "pos", panel), (peptides, ["protein"], "length", pdcombine.Panel.from_data(residuals))]
        for frame, keys, name, ld in cases:
            options = {"ld": ld, "direction": "either", "lead_columns": [name]}
            lazy, expected = (
                each.groupby(keys).pcomb.combine(["art", "berger"], **options) for each in (spread(frame), frame)
            )
            assert_same(lazy, expected, keys)
        with pytest.raises(pdcombine.PdcombineError, match="compute"):
            lazy.pcomb.enrich(pd.DataFrame({"pathway": ["p"], "gene": ["g"]}))

    def test_notes_survive_and_reach_the_client(self, client):
        gaps = SNPS.assign(z=SNPS["z"].mask(SNPS["gene"] == "g3"))
        with pytest.warns(pdcombine.PdcombineWarning, match="2 of 22"):
            expected = gaps.groupby(KEYS).pcomb.fisher()
        with pytest.warns(pdcombine.PdcombineWarning, match="Some groups have a note"):
            assert_same(spread(gaps).groupby(KEYS).pcomb.fisher(), expected)
            time.sleep(0.5)  # warnings come by another route than results

    def test_losing_a_worker_changes_nothing(self, client, tmp_path):
        marker, workers = str(tmp_path / "lost"), set(client.run(os.getpid).values())

        def ld(key, ids, matrix=LD):
            if key == (1, "g5") and not os.path.exists(marker) and os.getpid() in workers:
                os.mkdir(marker)
                os._exit(1)
            return matrix

        lazy = spread().groupby(KEYS).pcomb.rtp(k=3, ld=ld, decorrelate=False).pcomb.adjust()
        assert_same(lazy, SNPS.groupby(KEYS).pcomb.rtp(k=3, ld=LD, decorrelate=False).pcomb.adjust())
        assert os.path.exists(marker)


P = simulate.unsigned(SNPS).assign(q=np.linspace(0.01, 1, 240), kind=pd.Categorical(SNPS["gene"]))
P["sparse"] = P["gene"].mask(P["gene"] == "g2")


@pytest.mark.parametrize(
    "group",
    [
        lambda frame: frame.groupby("gene")["q"],
        lambda frame: frame.groupby("gene")[["p", "q"]],
        lambda frame: frame.groupby("kind", observed=False),
        lambda frame: frame.groupby("sparse"),
        lambda frame: frame.groupby("sparse", dropna=False),
        lambda frame: frame.groupby(frame["pos"] // 20_000),
        lambda frame: frame["q"].groupby(frame["gene"]),
        lambda frame: frame.set_index("gene").groupby("gene"),
        lambda frame: frame[["gene", "q"]].groupby("gene"),
        lambda frame: frame,
        lambda frame: frame["q"],
    ],
)
def test_every_type_of_groupby(group):
    frame = P[P["trait"] == 0]
    expected = group(frame).pcomb.art(k=2)
    found = group(spread(frame, (0, 0, 40, 90))).pcomb.art(k=2).compute()
    tables = [plain(each) for each in (found, expected)]
    assert_frame_equal(
        *(each.sort_values(each.columns[0], kind="stable", ignore_index=True) for each in tables), check_dtype=False
    )


def test_sort_gives_the_frame_that_pandas_gives():
    found = spread().groupby(KEYS, sort=True).pcomb.combine(["art", "simes"]).compute()
    assert_frame_equal(found, SNPS.groupby(KEYS).pcomb.combine(["art", "simes"]), check_dtype=False)


def test_rows_and_wide_tables():
    assert_same(
        spread().groupby(KEYS).pcomb.decorrelate(ld=LD), SNPS.groupby(KEYS).pcomb.decorrelate(ld=LD), ["trait", "snp"]
    )
    wide = spread(P)[["p", "q"]].pcomb.fisher(axis="columns").compute()
    assert_frame_equal(wide, P[["p", "q"]].pcomb.fisher(axis="columns"), check_dtype=False)


@pytest.mark.parametrize("method", ["fdr_bh", "holm", "hommel"])
def test_adjust_spans_the_partitions(method):
    tied = P.assign(p=P["p"].round(2).mask(P["pos"] < 9000))[["trait", "p"]]
    for pick in lambda frame: frame, lambda frame: frame["p"], lambda frame: frame.groupby("trait"):
        assert_frame_equal(pick(spread(tied)).pcomb.adjust(method).compute(), pick(tied).pcomb.adjust(method))


def test_nothing_runs_before_compute_and_nothing_twice():
    calls = []
    lazy = spread().groupby(KEYS).pcomb.art(ld=lambda key, ids: calls.append(key) or LD).pcomb.adjust()
    assert not calls
    lazy.compute(scheduler="threads")
    assert len(calls) == 22


def indexed_parquet(frame, folder):
    """Sorted by gene, with a gene in two files, so that the divisions are known but do not hold."""
    for i, start in enumerate(range(0, len(frame), 50)):
        frame.set_index("gene").sort_index()[start : start + 50].to_parquet(folder / f"{i}.parquet")
    return dd.read_parquet(folder, calculate_divisions=True)


def has(frame, name):
    return name in frame.columns


#: Steps that leave the same rows, in any order, on Dask and on pandas. Each is given whether it is on Dask.
STEPS = {
    "shuffle on the key": lambda frame, lazy: frame.shuffle("gene") if lazy and has(frame, "gene") else frame,
    "shuffle on another": lambda frame, lazy: frame.shuffle("pos") if lazy else frame,
    "repartition": lambda frame, lazy: frame.repartition(npartitions=3) if lazy else frame,
    "index": lambda frame, _: frame.set_index("gene") if has(frame, "gene") else frame,
    "index on another": lambda frame, _: frame.set_index(frame["pos"].rename("at")) if has(frame, "gene") else frame,
    "reset": lambda frame, _: frame if has(frame, "gene") else frame.reset_index(),
    "filter": lambda frame, _: frame[frame["pos"] > 7000],
    "new key": lambda frame, _: frame.assign(trait=frame["pos"] % 3000),
    "aggregate": lambda frame, lazy: (
        (frame if has(frame, "gene") else frame.reset_index())
        .groupby(["gene", "snp"])[["trait", "pos", "z"]]
        .min(**({"split_out": 3} if lazy else {}))
    ),
    "concat": lambda frame, lazy: (dd if lazy else pd).concat([frame[frame["z"] > 0], frame[frame["z"] <= 0]]),
}
GROUPINGS = {
    "name": lambda frame: frame.groupby("gene"),
    "names": lambda frame: frame.groupby(["trait", "gene"]),
    "index": lambda frame: frame.groupby(frame.index if frame.index.name == "gene" else "gene"),
    "series": lambda frame: frame.groupby(frame["pos"] // 9000),
    "selection": lambda frame: frame.groupby("gene")["z"],
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning", "ignore::UserWarning:dask")
@settings(max_examples=settings().max_examples * 2 // 5)
@given(
    st.sampled_from(["uneven", "divisions", "parquet"]),
    st.lists(st.sampled_from(list(STEPS)), max_size=3, unique=True),
    st.sampled_from(list(GROUPINGS)),
)
def test_any_pipeline_equals_pandas(tmp_path_factory, start, steps, grouping):
    eager = SNPS if start == "uneven" else SNPS.set_index("gene").sort_index()
    lazy = {
        "uneven": spread,
        "divisions": lambda: dd.from_pandas(eager, npartitions=4),
        "parquet": lambda: indexed_parquet(SNPS, tmp_path_factory.mktemp("parquet")),
    }[start]()
    try:
        for step in steps:
            eager, lazy = STEPS[step](eager, False), STEPS[step](lazy, True)
        assume(len(lazy.compute()) == len(eager))
        grouped = GROUPINGS[grouping](lazy)
        if grouping in ("series", "selection"):
            (grouped if grouping == "selection" else grouped["z"]).sum().compute()
    except (NotImplementedError, ValueError, KeyError, TypeError):  # Dask itself cannot do this
        reject()
    expected = GROUPINGS[grouping](eager).pcomb.fisher().drop(columns=["lead", "note"])
    found = grouped.pcomb.fisher().drop(columns=["lead", "note"])
    assert_same(found, expected, list(expected.columns[: expected.columns.get_loc("method")]))


LAZY_RESULTS = {
    "combined": lambda snps: snps.groupby(KEYS).pcomb.fisher(),
    "adjusted": lambda snps: snps.groupby(KEYS).pcomb.fisher().pcomb.adjust(alpha=0.5),
    "in families": lambda snps: snps.groupby(KEYS).pcomb.art(k=[2, 3]).groupby("trait").pcomb.adjust("holm"),
    "decorrelated": lambda snps: snps.groupby(KEYS).pcomb.decorrelate(ld=LD).dropna(subset="z"),
    "rows adjusted": lambda snps: snps.assign(pvalue=1 / (1 + snps["z"] ** 2)).pcomb.adjust(p="pvalue"),
}
LENGTHS = pd.DataFrame({"gene": [f"g{i}" for i in range(9)], "length": range(9)})
NEXT_STEPS = {
    "mask": lambda result, _: result[result["reject"] if has(result, "reject") else result["pvalue"] < 0.7],
    "loc": lambda result, _: result.loc[result["pvalue"] > 0.1],
    "assign": lambda result, _: result.assign(twice=2 * result["pvalue"]),
    "merge": lambda result, lazy: result.merge(dd.from_pandas(LENGTHS, npartitions=3) if lazy else LENGTHS, on="gene"),
    "adjust": lambda result, _: result.pcomb.adjust("bonferroni", alpha=0.9),
}


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@settings(max_examples=settings().max_examples // 5)
@given(
    st.sampled_from(list(LAZY_RESULTS)),
    st.lists(st.sampled_from(list(NEXT_STEPS)), min_size=1, max_size=3, unique=True),
    st.integers(2, 5),
)
def test_filtering_assigning_to_or_merging_a_lazy_result_equals_pandas(start, steps, partitions):
    lazy, eager = map(LAZY_RESULTS[start], (dd.from_pandas(SNPS, npartitions=partitions), SNPS))
    for step in steps:
        lazy, eager = NEXT_STEPS[step](lazy, True), NEXT_STEPS[step](eager, False)
    assert_same(lazy, eager, [*KEYS, "pvalue"])


def test_an_adjusted_result_is_aligned_with_its_source():
    lazy, eager = (each.groupby(KEYS).pcomb.fisher() for each in (spread(), SNPS))
    assert_same(*(each[each.pcomb.adjust(alpha=0.7)["reject"]] for each in (lazy, eager)))


def test_adjust_beside_a_column_of_lists():
    result = SNPS.groupby(KEYS).pcomb.combine(["fisher", "simes"]).assign(terms=lambda rows: [["x", "y"]] * len(rows))
    with pytest.importorskip("dask").config.set({"dataframe.convert-string": False}):
        found = dd.from_pandas(result, npartitions=3).pcomb.adjust().compute()
    assert_frame_equal(found, result.pcomb.adjust())


def test_roles_and_a_tools_own_columns():
    bolt = P[["gene", "p"]].rename(columns={"p": "P_BOLT_LMM"}).assign(ALLELE1="A", ALLELE0="G", spare=1)
    lazy, eager = spread(bolt).groupby("gene"), bolt.groupby("gene")
    assert lazy.pcomb.roles().equals(eager.pcomb.roles())
    assert_same(lazy.pcomb.simes(), eager.pcomb.simes(), ["gene"])


def test_a_gene_in_two_parquet_files(tmp_path):
    assert_same(indexed_parquet(SNPS, tmp_path).groupby(KEYS).pcomb.art(), SNPS.groupby(KEYS).pcomb.art())


def test_an_aggregation_with_a_column_to_spare():
    lazy, eager = (each.groupby(["gene", "snp"])[["trait", "z"]].min().groupby("gene") for each in (spread(), SNPS))
    assert_same(lazy.pcomb.fisher().drop(columns="lead"), eager.pcomb.fisher().drop(columns="lead"), ["gene"])


def test_families_and_weights_in_adjust():
    own = P.assign(k=P["trait"])[["gene", "k", "p", "q"]]
    assert_frame_equal(
        spread(own).pcomb.adjust(weights="q").compute(), own.pcomb.adjust(weights="q"), check_dtype=False
    )
    lazy, eager = (each.groupby(KEYS).pcomb.art(k=[2, 3]).pcomb.adjust("holm") for each in (spread(), SNPS))
    assert_same(lazy, eager)


def test_groups_after_a_broadcast_join():
    symbols = pd.DataFrame({"gene": SNPS["gene"].unique(), "symbol": "s"})
    lazy = spread().merge(dd.from_pandas(symbols, npartitions=2), on="gene", broadcast=True)
    assert_same(lazy.groupby(KEYS).pcomb.art(), SNPS.groupby(KEYS).pcomb.art())


def test_a_key_that_changed_since_the_shuffle():
    lazy, eager = (each.assign(gene=lambda snps: snps["pos"] % 7) for each in (spread().shuffle("gene"), SNPS))
    assert_same(lazy.groupby(KEYS).pcomb.art(), eager.groupby(KEYS).pcomb.art())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ld": np.eye(11)}, "by position"),
        ({"ld": {(0, "g1"): np.eye(11)}}, "by position"),
        ({"z": SNPS["z"]}, "name of a column"),
        ({"p": "missing"}, "neither a column"),
        ({"k": 0}, "k=0"),
    ],
)
def test_mistakes_are_refused_at_once(options, cause):
    with pytest.raises(pdcombine.PdcombineError, match=cause):
        spread().groupby(KEYS).pcomb.art(**options)


def test_a_function_that_gives_no_labels_is_refused():
    with pytest.raises(pdcombine.PdcombineError, match="by position"):
        spread().groupby(KEYS).pcomb.art(ld=lambda key, ids: np.eye(len(ids))).compute()


@pytest.mark.slow
def test_the_parquet_example(tmp_path):
    output = run_example("parquet_to_genes.py", "--out", tmp_path, notes="Some groups have a note")
    genes = pd.read_parquet(tmp_path / "genes.parquet")
    assert f"{genes['reject'].sum()} of {len(genes):,}" in output
    assert not genes.duplicated(["trait", "gene"]).any()
    assert genes["reject"].any()
    # Its genes have one causal SNP, whose signal decorrelation may lose.
    assert genes["note"][genes["note"] != ""].str.startswith("decorrelation lost").all()


def test_a_merged_result_is_not_taken_for_the_rows_own_tests():
    rows = SNPS[["trait", "gene", "z"]]
    lazy = spread(rows.merge(rows.groupby(KEYS).pcomb.fisher(), on=KEYS))
    for result in lazy.pcomb.adjust(), lazy.groupby(KEYS).pcomb.simes():
        with pytest.raises(pdcombine.PdcombineError, match=r"in 'z'.*transform"):
            result.compute()


@pytest.mark.parametrize("call", ["transform", "explain"])
def test_calls_that_return_the_rows_in_order_need_them_in_memory(call):
    with pytest.raises(pdcombine.PdcombineError, match=rf"{call}\(\) needs .* Call .compute\(\)"):
        getattr(spread().groupby(KEYS).pcomb, call)("fisher")


def test_stage_wise_testing_needs_both_tables_in_memory():
    lazy = spread().groupby(KEYS).pcomb.simes().pcomb.adjust()
    for rows, table in (spread(), SNPS.groupby(KEYS).pcomb.simes().pcomb.adjust()), (SNPS, lazy):
        with pytest.raises(pdcombine.PdcombineError, match=r"Call .compute\(\)"):
            rows.groupby(KEYS).pcomb.adjust("holm", screening=table)
