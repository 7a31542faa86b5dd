"""The ridge test, as a method. Its work on an LD matrix is in `ld.ridge`."""

from dataclasses import dataclass

from .base import Dependence
from .sums import Chisq


@dataclass(frozen=True)
class Ridge(Chisq):
    r"""The ridge test: a sum of squares after partial decorrelation, for many small effects.

    Assumes signed z-scores that are normal under the null, with the correlations ``ld``. For m SNPs, whose LD has the
    positive eigenvalues λ and the eigenvectors q,

    .. math::

        T = \sum_j \frac{(q_j^\top z)^2}{1 + \tau \lambda_j}, \qquad \tau = \frac{20}{m}.

    Its null is a sum of chi-squares with the weights λ / (1 + τλ), whose tail is computed without simulation. With a
    panel or ``ld_n``, τ is at most 1, and SNPs with under 0.7 of the group's largest sample size are left out. Rare
    SNPs are not. For a reference panel of n < 350, τ is then multiplied by n / 350. Without ``ld`` it is ``chisq``.

    It is weak for one strong SNP, so to scan a genome use ``omnibus(parts=["cauchy", "ridge"])``. With ``ld`` it takes
    no ``direction``, and ``Panel.from_data`` needs 200 samples.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> snps = pd.DataFrame({"z": [2.0, -2.5]})
    >>> snps.pcomb.ridge(ld=[[1, 0.3], [0.3, 1]])[["statistic", "pvalue"]]
       statistic   pvalue
    0   1.274554  0.00086

    References
    ----------
    The statistic is that of MORST: Liu, Li and Lin, A minimax optimal ridge-type set test for global hypothesis with
    applications in whole genome sequencing association studies, doi:10.1080/01621459.2020.1831926. The choice of τ and
    the use with a reference panel are ours.
    """

    name = "ridge"

    def dependence_under(self, chosen: Dependence) -> Dependence:
        return chosen if chosen is Dependence.INDEPENDENT else Dependence.RIDGE
