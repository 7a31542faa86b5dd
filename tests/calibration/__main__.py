"""Statistical validation, on simulated data. Run with: python -m tests.calibration [name ...]

It takes over an hour in all, and ends with an error if a limit is missed.
With PDCOMBINE_DATA set, real LD from chromosome 22 is used too. --tiny shows only that each suite runs.
--record saves the rates that the manual plots, in docs/figures.
"""

from tests.calibration.alarms import lost_rare_variants, rare_snps, related, spikes, weak_directions
from tests.calibration.ancestry import mixed_panel, residual_panel
from tests.calibration.conditioning import (
    false_signals,
    given_snps,
    imputed_signals,
    independent_signals,
    matrix_signals,
    partial_cohort,
    strong_qtl,
)
from tests.calibration.dense import genome_wide, imperfect_ld, inflation, misfits, mismatch
from tests.calibration.enrichment import (
    collapsing,
    competitive,
    competitive_gwas,
    competitive_power,
    each_set,
    ld_scores,
)
from tests.calibration.expression import beside_camera, coexpression
from tests.calibration.features import either, false_discoveries, one_direction, proteins
from tests.calibration.limits import main
from tests.calibration.panels import correlated, decorrelated, pathways, power, ridge_power
from tests.calibration.routes import from_measurements, from_phenotypes, small_panels
from tests.calibration.simulator import brute_force, coverage, exact_tails, large_groups, precision, smallest_p
from tests.calibration.stage_wise import stage_wise, stage_wise_measurements

main(
    from_phenotypes,
    from_measurements,
    small_panels,
    weak_directions,
    spikes,
    rare_snps,
    lost_rare_variants,
    related,
    mixed_panel,
    residual_panel,
    genome_wide,
    misfits,
    imperfect_ld,
    inflation,
    mismatch,
    decorrelated,
    pathways,
    correlated,
    power,
    ridge_power,
    brute_force,
    exact_tails,
    precision,
    coverage,
    smallest_p,
    large_groups,
    competitive,
    competitive_gwas,
    competitive_power,
    each_set,
    ld_scores,
    collapsing,
    coexpression,
    beside_camera,
    given_snps,
    independent_signals,
    false_signals,
    matrix_signals,
    imputed_signals,
    partial_cohort,
    strong_qtl,
    either,
    one_direction,
    proteins,
    false_discoveries,
    stage_wise,
    stage_wise_measurements,
)
