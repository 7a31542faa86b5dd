"""Simulated GWAS of polygenic traits, on a genome that is tiled with dense regions."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import pdcombine
from tests.simulation import coalescent

TILE = 250_000
GENES_PER_TILE = 5
TILES_PER_CHROMOSOME = 40
TILES_PER_DOMAIN = 4  # which share a level of heritability, so that neighbours are more alike than LD explains


class Genome(NamedTuple):
    variants: pd.DataFrame
    genes: pd.DataFrame
    panel: pdcombine.Panel
    roots: list  # of each tile's LD in the study


def genome(regions, tiles, rng):
    """Each tile is one of the regions with its individuals shuffled, so that the tiles are unlinked."""
    roots = [region.root() for region in regions]
    chosen = np.arange(tiles) % len(regions)
    chromosomes, places = np.divmod(np.arange(tiles), TILES_PER_CHROMOSOME)
    sizes = [len(regions[each].positions) for each in chosen]
    variants = pd.DataFrame(
        {
            "snp": [f"rs{i}" for i in range(sum(sizes))],
            "chrom": np.repeat(chromosomes + 1, sizes),
            "pos": np.concatenate([regions[each].positions for each in chosen]) + np.repeat(places * TILE, sizes) + 1,
            "effect_allele": "A",
            "other_allele": "G",
        }
    )
    counts = np.hstack([regions[each].panel[rng.permutation(coalescent.PANEL)] for each in chosen])
    panel = pdcombine.Panel.from_genotypes(pd.DataFrame(counts, columns=variants["snp"]), variants=variants)

    tile = np.repeat(np.arange(tiles), GENES_PER_TILE)
    length = np.minimum(rng.lognormal(np.log(25_000), 0.9, len(tile)), 200_000).astype(int) + 3000
    start = places[tile] * TILE + rng.integers(1, TILE - length)
    genes = pd.DataFrame({"chrom": chromosomes[tile] + 1, "start": start, "end": start + length})
    genes = genes.sort_values(["chrom", "start"], ignore_index=True)
    genes.insert(0, "gene", [f"G{i:05}" for i in range(len(genes))])
    return Genome(variants, genes, panel, [roots[each] for each in chosen])


def z_scores(genome, rng, boost=1.0):
    """One SNP in 300 is causal, times ``boost``, with an effect whose spread differs between domains."""
    sizes = [root.shape[1] for root in genome.roots]
    domain = np.repeat(np.arange(len(sizes)) // TILES_PER_DOMAIN, sizes)
    spread = 1.5 * rng.lognormal(0, 0.5, domain[-1] + 1)[domain]
    effects = np.where(rng.random(len(domain)) < boost / 300, rng.standard_normal(len(domain)) * spread, 0)
    by_tile = np.split(effects, np.cumsum(sizes)[:-1])
    pairs = zip(genome.roots, by_tile, strict=True)
    return np.concatenate([(root @ each + rng.standard_normal(len(root))) @ root for root, each in pairs])
