"""The one driver: groupby → flat arrays with group codes → (LD) → methods → tidy frame."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .frames.evidence import find_traits
from .frames.grouping import Grouping, grouping_of
from .frames.result import lead_ids, result_frame, score_frame, warn_once
from .frames.table import Table
from .frames.wide import by_row
from .ld.run import LdRun
from .methods.art import Art
from .methods.base import Method, Outcome
from .methods.heavy_tailed import Cauchy, Omnibus
from .methods.sample import Sample
from .methods.sums import Chisq
from .numerics import Ints
from .numerics.ragged import Groups
from .plan import Plan

_SOME_NOTES = "Some groups have a note; see the `note` column."


def run(data: Any, plan: Plan, tell: Callable[[str], None] | None = None) -> pd.DataFrame:
    """Carry out a plan.

    ``tell`` marks the data as one partition of a larger table, and takes its warnings. The order of its
    rows then means nothing, and LD that matches none of them is no mistake.
    """
    wide = plan.options.get("axis") == "columns"
    grouping, options = by_row(data, plan.options) if wide else (grouping_of(data), plan.options)
    table, dependence = _read(grouping, plan, options)
    ld = None
    if dependence is not None:
        correlated = _under_correlated_null(plan.methods, dependence)
        ld = LdRun(table, plan.safeguard, dependence == "decorrelated", correlated, plan.resampling)
        ld.run(options["ld"], plan.workers, options.get("progress", None if tell is None else False), tell is None)
    table.note_zeros(table.valid if ld is None else ld.used)

    if plan.methods:
        result, groups = _combine(table, plan, ld, dependence), None
    else:
        assert ld is not None
        result, groups = score_frame(table, ld.decorrelated()), table.cells // len(table.names)
    if tell is None:
        warn_once(table, result, groups)
    else:
        for message in table.warnings + [_SOME_NOTES] * bool((result["note"] != "").any()):
            tell(message)
    if wide:
        return result.iloc[:, data.index.nlevels :].set_axis(data.index.repeat(len(plan.methods)))
    return result


def _read(grouping: Grouping, plan: Plan, options: Mapping[str, Any]) -> tuple[Table, str | None]:
    traits = find_traits(grouping, options)
    dependence = plan.dependence(traits)
    return Table(grouping, traits, options, plan.needs_signs(dependence)), dependence


def _under_correlated_null(methods: list[Method], dependence: str) -> list[Method]:
    plain = [method for method in methods if not isinstance(method, Omnibus)]
    return (plain if dependence == "correlated" else []) + ([Chisq()] if len(plain) < len(methods) else [])


def _combine(table: Table, plan: Plan, ld: LdRun | None, dependence: str | None) -> pd.DataFrame:
    used = table.valid if ld is None else ld.used
    rows = None if used is None else np.flatnonzero(used)
    observed, cells = table.sample(rows)
    outcomes = _Tester(table, plan, ld, observed, cells).outcomes() if len(cells) else []

    n = np.zeros(len(table), dtype=np.int64)
    n[cells] = observed.groups.sizes
    table.notes.add_if_unexplained("the group has no usable P-value", np.flatnonzero(n == 0))
    shared = {"n": n, "n_dropped": table.sizes - n, "lead": lead_ids(table, observed, rows, cells)}
    if ld is not None:
        shared |= {"n_eff": ld.n_eff, "dependence": pd.Index([dependence]).array.take(np.zeros_like(n))}
    return result_frame(table, plan.methods, outcomes, cells, shared, plan.simulates(dependence))


class _Tester:
    """Refers each method to the null that the call chose."""

    def __init__(self, table: Table, plan: Plan, ld: LdRun | None, observed: Sample, cells: Ints) -> None:
        self.plan, self.ld, self.observed, self.cells = plan, ld, observed, cells
        self.independent = observed if ld is None else None
        if ld is not None and ld.whiten:
            self.independent, _ = table.sample(np.flatnonzero(ld.used & ~np.isnan(ld.scores)), ld.decorrelated())

    def outcomes(self) -> list[Outcome]:
        return [self._omnibus(m) if isinstance(m, Omnibus) else self._test(m) for m in self.plan.methods]

    def _test(self, method: Method) -> Outcome:
        if self.independent is None:
            return self._correlated(method)
        return method.test(self.independent, self.plan.resampling)

    def _correlated(self, method: Method) -> Outcome:
        assert self.ld is not None
        which, score = self.ld.correlated.index(method), method.score(self.observed)
        notes = {text: np.isin(self.cells, noted) for text, noted in self.ld.method_notes[which].items()}
        score.notes = {**score.notes, **notes}
        return Outcome(score, self.ld.logp[which, self.cells], self.ld.relative_se[which, self.cells])

    def _omnibus(self, method: Omnibus) -> Outcome:
        resampling = self.plan.resampling
        parts = [Cauchy().test(self.observed.unweighted(), resampling)]
        parts.append(self._test(Chisq()) if self.ld is None else self._correlated(Chisq()))
        if self.independent is not None:
            parts.append(self._test(Art(method.k)))
        count = len(self.cells)
        groups = Groups(np.tile(np.arange(count), len(parts)), np.full(count, len(parts)))
        outcome = Cauchy().test(Sample(np.concatenate([part.logp for part in parts]), groups), resampling)
        outcome.score.k_used, outcome.score.notes = parts[-1].score.k_used, parts[0].score.notes
        return outcome
