"""The methods: arrays in, arrays out.

To add one:

1. Subclass `Method` or `RankMethod`, as a frozen dataclass with a ``name``. Its fields are its arguments, and `base`
   lists flags such as ``takes_weights``. ``statistic`` gives a number that grows with the evidence, and ``log_tail``
   its ln P under independence. A method that is made of others, as omnibus is, has ``components`` and ``run`` instead.
   If the statistic has only some of the rows, ``ranks_in_statistic`` tells ``explain`` which. The docstring is its
   help, and needs a sentence that starts with "Assumes", an example, and its source under "References".
2. List it here. In accessor.py, add a short method of that name, and add the name to ``MethodName`` and to the help of
   ``combine``. A new argument also goes into ``CombineOptions``, in engine/options.py.
3. Add a textbook version to tests/reference, compare the two in tests/methods/test_accuracy.py, and add its statistic
   to tests/reference/explained.py. List it in docs/reference.md and docs/api.md.

Grouping, missing values, directions, LD, Dask and the test contract then apply to it. The contract expects uniform
P-values under the null; tests/methods/test_contract.py lists the methods that are conservative or approximate.
"""

from .adaptive import Artp, TpmOrAdaptive
from .art import Art
from .base import Method
from .heavy_tailed import Cauchy, Harmonic
from .lancaster import Lancaster
from .omnibus import Omnibus
from .order_statistics import Berger, Bonferroni, HolmMin, Sidak, Simes, Tippett, Wilkinson
from .ridge import Ridge
from .rra import Rra
from .rtp import Rtp
from .spacings import Arta, RankGamma
from .sums import Chisq, Fisher, MudholkarGeorge, Pearson, Stouffer

METHODS: dict[str, type[Method]] = {
    method.name: method
    for family in (
        (Art, Rtp, Arta, Artp, RankGamma, Rra, TpmOrAdaptive),
        (Fisher, Lancaster, Stouffer, Chisq, Ridge, Pearson, MudholkarGeorge),
        (Simes, Sidak, Tippett, Bonferroni, Wilkinson, HolmMin, Berger),
        (Cauchy, Harmonic, Omnibus),
    )
    for method in family
}
