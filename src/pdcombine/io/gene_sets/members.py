"""From each set's name and genes to a row for each member."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from ...errors import listing, warn
from ...genomics.gene_ids import dates_among
from ..text.opening import File

_WEIGHTED = re.compile(r"(.+),-?\d+\.\d+(?:[eE][-+]?\d+)?")  # Enrichr writes TP53,1.0
_MOSTLY = 0.9


class Listed(NamedTuple):
    """One line's worth of a set."""

    name: str
    genes: list[str]
    description: str = ""


def members(file: File, sets: Iterable[Listed]) -> pd.DataFrame:
    """Those of one name are one set, unless their descriptions differ."""
    rows = [(name, description, gene) for name, genes, description in sets for gene in genes if gene]
    if not rows:
        raise file.error("holds no gene sets. Give a name and genes on each line, or a table of pathway and gene")
    table = pd.DataFrame(rows, columns=["pathway", "description", "gene"])
    if (table["pathway"] == "").any():
        raise file.error(f"has a set without a name, that of {listing(table['gene'][table['pathway'] == ''])}. Name it")
    if table["gene"].str.fullmatch(_WEIGHTED.pattern).mean() >= _MOSTLY:
        table["gene"] = table["gene"].str.replace(f"^{_WEIGHTED.pattern}$", r"\1", regex=True)
    only_members = table["gene"][~table["pathway"].duplicated(keep=False)]
    refuse_joined(file, only_members[only_members.str.contains(",")].tolist())
    if dates := dates_among(table["gene"]):
        warn(f"In {file.path}, {dates}")
    shared = table.groupby("pathway")["description"].transform("nunique") > 1
    table["pathway"] = table["pathway"].mask(shared, table["pathway"] + " (" + table["description"] + ")")
    return table[["pathway", "gene"]].drop_duplicates(ignore_index=True)


def kept_apart(file: File, sets: list[Listed]) -> list[Listed]:
    """Whole sets that share a name and a description get a number. Lines of one gene each are no whole sets."""
    genes = [frozenset(filter(None, each.genes)) for each in sets]
    if max(map(len, genes), default=0) < 2:
        return sets
    versions: dict[tuple[str, str], dict[frozenset[str], int]] = {}
    for each, own in zip(sets, genes, strict=True):
        if own:
            numbers = versions.setdefault((each.name, each.description), {})
            numbers.setdefault(own, len(numbers) + 1)
    repeated = {key: numbers for key, numbers in versions.items() if len(numbers) > 1}
    if repeated:
        warn(
            f"{file.path} has several sets called {listing(name for name, _ in repeated)}. They were kept apart, "
            "each with a number in brackets."
        )

    def numbered(each: Listed, own: frozenset[str]) -> Listed:
        number = repeated.get((each.name, each.description), {}).get(own)
        return each if number is None else each._replace(name=f"{each.name} ({number})")

    return list(map(numbered, sets, genes))


def refuse_joined(file: File, fields: list[str]) -> None:
    if fields:
        raise file.error(f"has {listing(fields, 1)} in one field. Put a tab between all names and genes")
