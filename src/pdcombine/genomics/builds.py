"""Inferring the human genome build (GRCh37 or GRCh38) from landmarks: SNPs and genes whose positions differ by build.

Only positions are compared, so the ids do not matter. No build is inferred for another species, or for a sparse table.
"""

from collections.abc import Callable
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from ..numerics import Bools, Floats
from .coordinates import genome_coordinates

_BUILDS = ("GRCh37", "GRCh38")
_END_TOLERANCE = 5000  # base pairs by which two annotations may differ in where a long gene starts or ends
_MIN_LANDMARKS = 2
_MIN_RATIO = 3  # times as many as on the other build; a very dense table has some landmarks of both by chance


def build_of_snps(coordinates: Floats, chromosomes: pd.Index) -> str | None:
    """The build of SNPs with these ascending genome coordinates, or None if it is unclear.

    ``chromosomes`` has the name of each chromosome number that the coordinates use.
    """

    def present(starts: Floats, _: Floats) -> Bools:
        return coordinates.searchsorted(starts, "right") > coordinates.searchsorted(starts, "left")

    return _infer_build("snp", chromosomes, present)


def build_of_genes(starts: Floats, ends: Floats, chromosomes: pd.Index) -> str | None:
    """The build of genes that start and end at these genome coordinates, or None if it is unclear.

    ``chromosomes`` has the name of each chromosome number that the coordinates use.
    """

    def present(landmark_starts: Floats, landmark_ends: Floats) -> Bools:
        landmark, gene = np.nonzero(np.abs(starts - landmark_starts[:, None]) <= _END_TOLERANCE)
        return np.isin(
            np.arange(len(landmark_ends)), landmark[np.abs(ends[gene] - landmark_ends[landmark]) <= _END_TOLERANCE]
        )

    return _infer_build("gene", chromosomes, present)


def _infer_build(feature: str, chromosomes: pd.Index, present: Callable[[Floats, Floats], Bools]) -> str | None:
    """The build of which the table has clearly more landmarks, or None.

    ``feature`` is "snp" or "gene". ``present`` takes the landmarks' start and end coordinates, and says which of them
    the table has.
    """
    landmarks = _landmarks()
    landmarks = landmarks[(landmarks["kind"] == feature) & landmarks["chrom"].isin(chromosomes)]
    chromosome = chromosomes.get_indexer(landmarks["chrom"])
    counts = {}
    for build in _BUILDS:
        starts = genome_coordinates(chromosome, landmarks[build].to_numpy())
        counts[build] = int(present(starts, starts + landmarks["length"].to_numpy()).sum())
    fewer, more = sorted(_BUILDS, key=counts.__getitem__)
    return more if counts[more] >= max(_MIN_LANDMARKS, _MIN_RATIO * counts[fewer]) else None


@cache
def _landmarks() -> pd.DataFrame:
    """The packaged table of landmarks, with their lengths and their starts on each build."""
    with files(__package__).joinpath("landmarks.csv").open("rb") as file:
        return pd.read_csv(file, comment="#", dtype={"chrom": str})
