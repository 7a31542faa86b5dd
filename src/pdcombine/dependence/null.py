"""The correlated null: each method's observed score against those of z ~ N(0, LD)."""

from collections.abc import Sequence
from threading import Event

import numpy as np
import scipy

from ..methods.base import Method, Resampling
from ..numerics import Floats
from .correlation import Piece, Spectrum, check_size
from .proposal import Latent
from .scores import Scores
from .simulate import Estimate, simulate

_NEGLIGIBLE = 1e-9  # an eigenvalue that adds nothing to any score
_LINKED = 1e-6  # a smaller correlation may owe its sign to rounding
_LOOK_BACK = 500  # SNPs among which to find a linked one, so that the search stays linear


def joint_spectrum(pieces: list[Piece]) -> Spectrum:
    """That of the pieces' SNPs, laid end to end."""
    spectra = [piece.correlation.spectrum.above(_NEGLIGIBLE) for piece in pieces]
    if len(spectra) == 1:
        return spectra[0]
    values = np.concatenate([each.values for each in spectra])
    snps = sum(len(piece.places) for piece in pieces)
    check_size(int(np.sqrt(snps * len(values))))
    return Spectrum(values, scipy.linalg.block_diag(*(each.vectors for each in spectra)), _NEGLIGIBLE)


def correlated_tails(
    methods: Sequence[Method], scores: Scores, cell: int, spectrum: Spectrum, resampling: Resampling, stop: Event
) -> list[Estimate]:
    """Each method's result for one cell: exact where the method has a formula, and otherwise simulated."""
    sample = scores.sample(cell)
    if len(spectrum.vectors) == 1:
        return [Estimate(float(sample.min_logp[0]))] * len(methods)

    aligned = spectrum.vectors * scores.flips[cell, :, None]
    observed = [float(method.score(sample).value[0]) for method in methods]
    results = {
        i: Estimate(method.log_tail_under_ld(observed[i], sample, spectrum.values, aligned))
        for i, method in enumerate(methods)
        if method.exact_under_ld(scores.alternative)
    }
    left = [i for i in range(len(methods)) if i not in results]
    if left:
        # The simulation sees the SNPs in an order, and with signs, that the input's own cannot change.
        order = np.argsort(scores.values[cell], kind="stable")
        two_sided = scores.alternative == "two-sided"
        vectors = _canonical_signs(spectrum.values, spectrum.vectors[order]) if two_sided else aligned[order]
        weights = None if sample.weights is None else sample.weights[order]
        tests = [(methods[i], observed[i]) for i in left]
        latent = Latent(spectrum.values, vectors)
        results.update(
            zip(left, simulate(tests, latent, scores.z[cell], weights, two_sided, resampling, stop), strict=True)
        )
    return [results[i] for i in range(len(methods))]


def _canonical_signs(values: Floats, vectors: Floats) -> Floats:
    """Flip SNPs so that each correlates positively with the first earlier one that it is linked to."""
    signs = np.ones(len(vectors))
    scaled = vectors * values
    for snp in range(1, len(vectors)):
        start = max(0, snp - _LOOK_BACK)
        earlier = vectors[start:snp] @ scaled[snp]
        first = int(np.argmax(np.abs(earlier) > _LINKED))
        if abs(earlier[first]) > _LINKED:
            signs[snp] = np.sign(earlier[first]) * signs[start + first]
    return vectors * signs[:, None]
