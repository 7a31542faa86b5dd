"""Telling the human genome builds apart, by landmarks whose places differ between them.

Only positions are compared, so any kind of id will do. Another species, or a sparse table, has no build here.
"""

from collections.abc import Callable
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from ..numerics import Bools, Floats
from .coordinates import genome_coordinates

_BUILDS = ("GRCh37", "GRCh38")
_SAME_END = 5000  # base pairs by which two annotations may differ in where a long gene starts or ends
_FEWEST_FOUND = 2
_CLEAR_LEAD = 3  # times as many as on the other build; a very dense table has some landmarks of both by chance


def build_of_snps(places: Floats, chromosomes: pd.Index) -> str | None:
    """``places`` are in order, with each chromosome numbered as in ``chromosomes``."""

    def found(starts: Floats, _: Floats) -> Bools:
        return places.searchsorted(starts, "right") > places.searchsorted(starts, "left")

    return _build("snp", chromosomes, found)


def build_of_genes(starts: Floats, ends: Floats, chromosomes: pd.Index) -> str | None:
    """Both are places, with each chromosome numbered as in ``chromosomes``."""

    def found(their_starts: Floats, their_ends: Floats) -> Bools:
        landmark, gene = np.nonzero(np.abs(starts - their_starts[:, None]) <= _SAME_END)
        return np.isin(np.arange(len(their_ends)), landmark[np.abs(ends[gene] - their_ends[landmark]) <= _SAME_END])

    return _build("gene", chromosomes, found)


def _build(kind: str, chromosomes: pd.Index, found: Callable[[Floats, Floats], Bools]) -> str | None:
    landmarks = _landmarks()
    landmarks = landmarks[(landmarks["kind"] == kind) & landmarks["chrom"].isin(chromosomes)]
    chromosome = chromosomes.get_indexer(landmarks["chrom"])
    counts = {}
    for build in _BUILDS:
        starts = genome_coordinates(chromosome, landmarks[build].to_numpy())
        counts[build] = int(found(starts, starts + landmarks["length"].to_numpy()).sum())
    fewer, more = sorted(_BUILDS, key=counts.__getitem__)
    return more if counts[more] >= max(_FEWEST_FOUND, _CLEAR_LEAD * counts[fewer]) else None


@cache
def _landmarks() -> pd.DataFrame:
    with files(__package__).joinpath("landmarks.csv").open("rb") as file:
        return pd.read_csv(file, comment="#", dtype={"chrom": str})
