"""How alike two genes' results are under the null, from the LD between their SNPs.

c = ‖R_gh‖² / (‖R_gg‖ ‖R_hh‖), in Frobenius' norm, is the correlation of the two genes' sums of chi-squares.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from threading import Event

import numpy as np
import pandas as pd
import scipy

from ..columns.roles import find_column, optional_numbers
from ..dependence.estimate import as_dosages
from ..dependence.pairwise import standardised
from ..errors import LdError, PdcombineError, check_flag, is_large_loss, is_number, listing, warn
from ..genomics.tables import SPAN, require_columns
from ..genomics.variants import describe_variants
from ..ld.genotype_store import Genotypes
from ..ld.labelled_matrix import Matrix
from ..ld.panel import Panel, source_of_panel
from ..ld.panel_source import PanelSource
from ..numerics import LARGEST_R, Array, Floats, Ints
from ..numerics.ragged import Groups, chunks
from ..threads import in_threads, progress_bar, thread_count
from .regression import GenePairs

_TILE = 32  # genes whose matrices are multiplied at once
_NEGLIGIBLE = 1e-4
_MOST_PEOPLE = 1000  # more would cost their square in memory, and change little


@dataclass(frozen=True)
class _Layout:
    """The genes in their order along the genome."""

    names: pd.Index
    snps: "scipy.sparse.csr_array"  # genes × positions in the LD
    start: Floats  # on the genome, with the chromosomes far apart
    end: Floats

    def positions(self, gene: int) -> Ints:
        return self.snps.indices[self.snps.indptr[gene] : self.snps.indptr[gene + 1]]


def gene_correlation(
    snps: pd.DataFrame,
    ld: Panel | pd.DataFrame,
    distance: float = 5_000_000,
    *,
    workers: int = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The correlations between neighbouring genes' results that LD causes, for ``enrich(correlation=)``.

    They depend only on which SNPs each gene has, so one table serves every trait on those SNPs.

    Parameters
    ----------
    snps : DataFrame
        As ``assign_genes`` gives.
    ld : Panel or DataFrame
        A panel, of which up to 1,000 people are used, or one matrix that is labelled by id.
    distance : int, default 5,000,000
        Genes further apart than this many base pairs are taken to be independent.
    workers, progress
        As for the methods.

    Returns
    -------
    DataFrame
        ``gene``, ``neighbour`` and ``r``, with each pair once. ``r`` is the correlation of the two genes' sums of
        chi-squares, as in MAGMA's files. Pairs that are not correlated are left out.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> snps = pd.DataFrame({"gene": ["A", "B"], "snp": ["rs1", "rs2"]})
    >>> ld = pd.DataFrame([[1, 0.8], [0.8, 1]], index=snps["snp"], columns=snps["snp"])
    >>> pdcombine.gene_correlation(snps, ld=ld).round(2)
      gene neighbour     r
    0    A         B  0.64
    """
    require_columns(snps, "snps", ["gene"], "assign_genes")
    if not (is_number(distance) and distance >= 0):
        raise PdcombineError(f"distance={distance!r} is not allowed. Give a number of base pairs, at least 0.")
    workers = thread_count(workers)
    if progress is not None:
        check_flag("progress", progress)
    distance = min(distance, SPAN / 2)
    if isinstance(ld, Panel) and isinstance(source := source_of_panel(ld), PanelSource):
        genotypes = source.genotypes
        layout = _in_panel(snps, genotypes)
        parts = _from_genotypes(layout, genotypes, distance, workers, progress)
    elif isinstance(ld, pd.DataFrame):
        layout, squares = _in_matrix(snps, ld)
        parts = [_from_squares(layout, squares)]
    else:
        raise PdcombineError("ld= must be a Panel of genotypes, or one DataFrame that is labelled by id.")

    earlier, later, c = (np.concatenate(each) for each in zip(*parts, strict=True))
    kept = np.flatnonzero((c > _NEGLIGIBLE) & (layout.start[later] - layout.end[earlier] <= distance))
    kept = kept[np.lexsort((later[kept], earlier[kept]))]
    r = np.minimum(c[kept], 1).astype(float)
    return pd.DataFrame({"gene": layout.names[earlier[kept]], "neighbour": layout.names[later[kept]], "r": r})


def _own_places(snps: pd.DataFrame) -> Floats:
    """Each row's place on the genome. Rows without one all lie together."""
    chrom, pos = find_column(snps, "chrom"), optional_numbers(snps, "pos")
    if chrom is None or pos is None:
        return np.zeros(len(snps))
    return pd.factorize(chrom.astype(str), sort=True)[0] * SPAN + np.nan_to_num(pos)


def _in_panel(snps: pd.DataFrame, genotypes: Genotypes) -> _Layout:
    reference = genotypes.reference
    positions = reference.match(describe_variants(snps)).row
    places = reference.chromosome[positions] * SPAN + reference.positions[positions]
    known = not np.isnan(places).any() and (reference.chromosome[positions][positions >= 0] >= 0).all()
    return _layout(snps, positions, places if known else _own_places(snps), reference.variants["snp"])


def _in_matrix(snps: pd.DataFrame, ld: pd.DataFrame) -> tuple[_Layout, Floats]:
    try:
        matrix = Matrix(ld)
    except LdError as fault:
        raise PdcombineError(f"{fault}.") from fault
    if np.fmax.reduce(np.abs(matrix.values), axis=None, initial=0) > LARGEST_R:
        raise PdcombineError("ld= has entries beyond ±1. Give correlations, not covariances.")
    which, distinct = pd.factorize(describe_variants(snps)["snp"])
    rows = np.append(matrix.rows_of(distinct.tolist()), -1)[which]
    return _layout(snps, rows, _own_places(snps), ld.index), np.nan_to_num(matrix.values) ** 2


def _layout(snps: pd.DataFrame, positions: Ints, places: Floats, labels: pd.Series | pd.Index) -> _Layout:
    found = (positions >= 0) & snps["gene"].notna().to_numpy()
    if not found.any():
        raise PdcombineError(
            f"No row matches the LD. The rows' ids are like {listing(describe_variants(snps)['snp'])}, and the LD's "
            f"like {listing(labels)}. Use the same kind of id in both."
        )
    lost = int(np.count_nonzero(~found))
    if is_large_loss(lost, len(snps)):
        warn(f"{lost:,} of {len(snps):,} rows are not in the LD, and add nothing to their genes' correlations.")
    gene, names = pd.factorize(snps["gene"][found], sort=True)
    positions, places = positions[found], places[found]
    by_gene = Groups.of(gene, len(names))
    start = by_gene.min(places)
    here = places - by_gene.spread(start) < SPAN / 2  # a gene on two chromosomes is taken to be on its first
    end = by_gene.max(np.where(here, places, -np.inf))
    order = np.lexsort((end, start))
    present = np.ones(np.count_nonzero(here), dtype=bool)
    members = scipy.sparse.csr_array((present, (gene[here], positions[here])), (len(names), len(labels)))
    return _Layout(names[order], members[order], start[order], end[order])


def _from_squares(layout: _Layout, squares: Floats) -> GenePairs:
    members = layout.snps.astype(float)
    products = members @ (members @ squares).T
    norms = np.sqrt(np.maximum(products.diagonal(), np.finfo(float).tiny))
    earlier, later = np.triu_indices(len(products), 1)
    return GenePairs(earlier, later, products[earlier, later] / norms[earlier] / norms[later])


def _from_genotypes(
    layout: _Layout, genotypes: Genotypes, distance: float, workers: int, progress: bool | None
) -> list[GenePairs]:
    """A job is a stretch of genes that has no neighbour outside it."""
    gaps = layout.start[1:] - np.maximum.accumulate(layout.end)[:-1]
    stretches = np.split(np.arange(len(layout.names)), np.flatnonzero(gaps > distance) + 1)
    stretches.sort(key=len, reverse=True)  # so that no thread is left with a long one at the end
    stop = Event()
    count = len(layout.names)
    with progress_bar(count, progress) as advance:

        def work(genes: Ints) -> list[GenePairs]:
            return list(_along(genes, layout, partial(signature_of, genotypes), distance, advance, stop))

        with in_threads(work, stretches, workers, stop, count) as done:
            return [pairs for stretch in done for pairs in stretch]


def _along(
    genes: Ints,
    layout: _Layout,
    signature: Callable[[Ints], Floats],
    distance: float,
    advance: Callable[[int], object],
    stop: Event,
) -> Iterator[GenePairs]:
    """Slide along a stretch, keeping the signatures of the genes that are still within reach."""
    tiles: list[tuple[Ints, Floats]] = []
    for part in chunks(len(genes), budget=_TILE):
        if stop.is_set():
            return
        new = genes[part]
        signatures = np.array([signature(layout.positions(gene)) for gene in new])
        tiles = [tile for tile in tiles if layout.start[new[0]] - layout.end[tile[0]].max() <= distance]
        tiles.append((new, signatures))
        for old, old_signatures in tiles:
            one, other = np.nonzero(old[:, None] < new)
            yield GenePairs(old[one], new[other], (old_signatures @ signatures.T)[one, other])
        advance(len(new))


def signature_of(genotypes: Genotypes, positions: Ints) -> Floats:
    """A unit vector for a gene, such that the product of two genes' is the correlation of their sums of chi-squares."""
    people = min(genotypes.people, _MOST_PEOPLE)
    kinship = np.zeros((people, people), dtype=np.float32)
    for part in chunks(len(positions), genotypes.people, budget=1 << 23):
        values = genotypes.read(positions[part])
        if people < genotypes.people:
            values = values[:, np.linspace(0, genotypes.people - 1, people).astype(np.intp)]
        standard = _standardised(values)
        kinship += standard.T @ standard
    # r² from a sample is too high by about 1 / people. Taking out what unlinked SNPs would give removes that.
    unlinked = np.trace(kinship) / (people - 1)
    kinship += unlinked / people
    diagonal = (kinship.diagonal() - unlinked) / np.float32(np.sqrt(2))  # the other entries each stand for two
    vector = np.concatenate([diagonal, kinship.take(_upper_triangle(people))])
    return vector / max(float(np.linalg.norm(vector)), 1e-6)


def _standardised(values: Array) -> Floats:
    """Each row centred and of unit length, or 0 if it does not vary. A gap counts as the mean."""
    if values.dtype != np.int8 or values.min() < 0:
        return np.nan_to_num(standardised(as_dosages(values))).astype(np.float32)
    centred = values.astype(np.float32)
    centred -= centred.mean(axis=1, keepdims=True)
    lengths = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    centred /= np.where(lengths > 1e-4, lengths, np.inf)[:, None]
    return centred


@lru_cache(maxsize=1)
def _upper_triangle(size: int) -> Ints:
    return np.ravel_multi_index(np.triu_indices(size, 1), (size, size))
