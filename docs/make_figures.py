"""Draw every figure of the manual into docs/figures. Run with: python docs/make_figures.py

The gallery's figures come from its own code, run after the tutorial's. Those of the validation page come from the
tables that ``python -m tests.calibration --record`` saves. It needs the plink and plot extras.
"""

import json
import re
import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pdcombine

DOCS = Path(__file__).parent
FIGURES = DOCS / "figures"
MARKERS = "osD^v<>P"


def save(figure: plt.Figure, name: str) -> None:
    figure.savefig(FIGURES / name, dpi=100)
    plt.close("all")


def panels(count: int, height: float) -> tuple[plt.Figure, list[plt.Axes]]:
    figure, axes = plt.subplots(1, count, figsize=(9, height), layout="constrained", sharey=True, squeeze=False)
    for ax in axes[0]:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, list(axes[0])


def gallery() -> None:
    names: dict = {}
    for cell in json.loads((DOCS.parent / "examples/tutorial.ipynb").read_bytes())["cells"][:-1]:  # the last cleans up
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    for code, name in re.findall(r"```python\n(.*?)```\n\n!\[.*?\]\(figures/(.*?)\)", page, re.DOTALL):
        exec(code, names)
        save(names["ax"].figure, name)
    names["scratch"].cleanup()


def truncation_power() -> None:
    """Power among 100 independent tests. The more effects there are, the smaller they are."""
    rng, counts, power = np.random.default_rng(0), [1, 2, 3, 5, 10, 20, 50, 100], []
    for count in counts:
        z = rng.standard_normal((5000, 100)) + 4.1 * count**-0.43 * (np.arange(100) < count)
        genes = pd.DataFrame({"gene": np.arange(z.size) // 100, "z": z.ravel()}).groupby("gene").pcomb
        results = {"Šidák": genes.sidak(), "ART, k = 5": genes.art(k=5), "ART, k = 25": genes.art(k=25)}
        power.append(
            {name: (each["pvalue"] <= 0.05).mean() for name, each in (results | {"Fisher": genes.fisher()}).items()}
        )
    figure, (ax,) = panels(1, 3.3)
    for (name, values), marker in zip(pd.DataFrame(power).items(), MARKERS, strict=False):
        ax.plot(counts, values, marker=marker, label=name)
    ax.set(xscale="log", ylim=(0, 1), ylabel="power at 0.05")
    ax.set_xlabel("effects among 100 simulated independent tests (from one strong effect to 100 weak ones)")
    ax.set_xticks(counts, counts)
    ax.minorticks_off()
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    save(figure, "truncation_power.png")


def decorrelation() -> None:
    """The expected z-scores of twelve SNPs in LD, before and after decorrelation."""
    snp = np.arange(1, 13)
    ld = 0.85 ** np.abs(snp - snp[:, None])
    cases = {"One causal SNP": {6: 5.5}, "Three causal SNPs, one with an opposite effect": {3: 5.5, 6: -8, 9: 5.5}}
    figure, axes = panels(2, 3.3)
    for ax, (title, effects) in zip(axes, cases.items(), strict=True):
        rows = pd.DataFrame({"z": ld @ [effects.get(each, 0) for each in snp]})
        before, after = (rows.pcomb.art(k=5, ld=ld, decorrelate=each)["pvalue"].item() for each in (False, True))
        ax.bar(snp - 0.2, rows["z"], 0.4, color="0.7", label=f"observed: P = {before:.1g}")
        ax.bar(snp + 0.2, rows.pcomb.decorrelate(ld=ld)["z"], 0.4, label=f"decorrelated: P = {after:.1g}")
        ax.axhline(0, color="0.3", linewidth=0.6)
        ax.set_xticks(snp, [f"{each}{'*' * (each in effects)}" for each in snp])
        ax.set(xlabel="SNP (* is causal)", ylim=(-5.8, 6), title=title)
        ax.legend(frameon=False, fontsize="small", loc="lower left", title="art(k=5)", alignment="left")
    axes[0].set_ylabel("expected z-score")
    save(figure, "decorrelation.png")


def rates(name: str, table: pd.DataFrame, row: str, series: str, panel: str, lowest: float = 0.1) -> None:
    """A dot plot of false-positive rates over their levels. A ratio below ``lowest`` is drawn at the left edge."""
    table = table.assign(ratio=np.maximum(table["rate"] / table["level"], lowest))
    rows, names = (list(table[each].unique()) for each in (row, series))
    figure, axes = panels(table[panel].nunique(), 1.4 + len(rows) * (0.17 + 0.04 * len(names)))
    for ax, (title, part) in zip(axes, table.groupby(panel, sort=False), strict=True):
        for i, label in enumerate(names):
            points = part[part[series] == label]
            y = points[row].map(rows.index) + 0.6 * ((i + 0.5) / len(names) - 0.5)
            ax.plot(points["ratio"], y, MARKERS[i], markersize=5, label=label)
        for odd in range(1, len(rows), 2):
            ax.axhspan(odd - 0.5, odd + 0.5, color="0.95", zorder=0)
        ax.axvline(1, color="0.3", linewidth=0.8, zorder=1)
        ax.set(xscale="log", xlim=(0.8 * lowest, 1.3 * table["ratio"].max()), ylim=(len(rows) - 0.5, -0.5))
        ax.set(title=title, xlabel="false positives / nominal rate")
        ax.xaxis.set_major_formatter("{x:g}")
    axes[0].set_yticks(range(len(rows)), rows)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False, fontsize="small"
    )
    save(figure, name)


def validation() -> None:
    def recorded(*suites: str) -> pd.DataFrame:
        table = pd.concat([pd.read_csv(FIGURES / f"{suite}.csv") for suite in suites], ignore_index=True)
        return table.assign(title="at " + table["level"].map("{:g}".format))

    table = recorded("from_phenotypes").query("level == 0.001")
    tested = table[table["method"] != "cauchy"]
    cauchy = table.query("method == 'cauchy'").drop_duplicates("study").assign(route="cauchy, without LD")
    table = pd.concat([tested, *(cauchy.assign(method=each) for each in tested["method"].unique())])
    titles = table["method"].replace({"art": "art(k=5)", "omnibus": "omnibus(k=5)"}) + ", at 0.001"
    rates("from_phenotypes.png", table.assign(title=titles), "study", "route", "title")
    table = recorded("genome_wide", "misfits").query("level != 0.001 and method != 'rtp()'")
    rates("genome_wide.png", table, "case", "method", "title")
    for suite in "competitive", "competitive_gwas":
        rates(f"{suite}.png", recorded(suite), "case", "method", "title")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdcombine.PdcombineWarning)
    gallery()
    truncation_power()
    decorrelation()
    runpy.run_path(str(DOCS.parent / "examples/reproduce_paper.py"))["figures"](FIGURES)
    validation()
