"""The methods: arrays in, arrays out. To add one, declare its class and list it here."""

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
