"""Statistical validation, on simulated scores. Run with: python -m tests.calibration [name ...]

It takes about an hour in all. With PDCOMBINE_DATA set, real LD from chromosome 22 is used too.
"""

from tests.benchmarks.measure import main
from tests.calibration.dense import genome_wide, misfits, mismatch
from tests.calibration.enrichment import competitive, competitive_gwas, competitive_power
from tests.calibration.features import either, false_discoveries, proteins
from tests.calibration.panels import correlated, decorrelated, pathways, power
from tests.calibration.simulator import brute_force, coverage, exact_tails, precision

main(
    genome_wide,
    misfits,
    mismatch,
    decorrelated,
    pathways,
    correlated,
    power,
    brute_force,
    exact_tails,
    precision,
    coverage,
    competitive,
    competitive_gwas,
    competitive_power,
    either,
    proteins,
    false_discoveries,
)
