"""How a call will allow for dependence, which depends on whether its data has signs, and the options it refuses."""

from dataclasses import dataclass

from ..columns.statistics import Trait
from ..errors import OptionError, PdcombineError, listing
from ..ld.passes import LdOptions
from ..ld.regularisation import Regularisation
from ..ld.sources.features import SAMPLES_FOR_SIGNS
from ..methods.base import Component, Dependence, Resampling
from .call import Call


@dataclass(frozen=True)
class Plan:
    """A call, with its choice between independence, decorrelation and the correlated null."""

    call: Call
    dependence: Dependence
    columns_as: Dependence | None = None  # see `compatibility.dependence_of_columns`

    @classmethod
    def of(cls, call: Call, trait: Trait, columns_as: Dependence | None) -> "Plan":
        """The plan for a call whose first trait is this. It refuses an option that cannot work or has no effect."""
        signed = not call.columns.two_sided or trait.signed_column is not None
        plan = cls(call, _chosen_dependence(call, signed), columns_as)
        if call.has_ridge:
            plan._refuse_for_ridge(signed)
        if not signed:
            plan._refuse_without_directions()
        if trait.sign is None and trait.other_signs and plan.needs_signs and trait.found_sign is not None:
            names = listing([trait.found_sign.name, *trait.other_signs])
            raise PdcombineError(f"Several columns could give the direction: {names}. Choose with sign=.")
        plan._refuse_unused(trait)
        return plan

    @property
    def components(self) -> list[Component]:
        """Every test that the methods need."""
        return [component for method in self.call.methods for component in method.components(self.dependence)]

    @property
    def resampling(self) -> Resampling:
        return Resampling(int(self.call.n_resamples or Resampling.draws), int(self.call.seed or Resampling.seed))

    @property
    def ld_options(self) -> LdOptions:
        """What the call asks of its LD."""
        call = self.call
        assert call.ld is not None
        correlated = tuple(method for method, how in self.components if how is Dependence.CORRELATED)
        decorrelate = self.dependence is Dependence.DECORRELATED
        return LdOptions(
            source=call.ld,
            decorrelate=decorrelate,
            eigenvalues=bool(correlated) or not (decorrelate or _is_all_ridge(call)),
            ridge=call.has_ridge,
            ridge_scores=call.explains,
            correlated_methods=correlated,
            regularisation=Regularisation(
                call.ld_n, keep_variance=call.keep_variance, feature_samples=call.ld.feature_samples
            ),
            resampling=self.resampling,
            workers=call.workers,
            progress=call.progress,
        )

    @property
    def needs_signs(self) -> bool:
        """Whether the direction of each effect has to be read."""
        methods = self.call.methods
        one_sided_z = not self.call.columns.two_sided and any(method.needs_z for method in methods)
        asked = self.call.columns.direction is not None or self.call.needs_signs
        return self.dependence is Dependence.DECORRELATED or one_sided_z or asked or self.call.given is not None

    @property
    def simulates(self) -> bool:
        """Whether any method's P-value is simulated."""
        alternative = self.call.columns.alternative if self.call.columns.direction is None else "greater"
        return any(
            not method.exact_under_ld(alternative) if dependence is Dependence.CORRELATED else method.simulated
            for method, dependence in self.components
        )

    @property
    def has_pvalue_se(self) -> bool:
        return Plan(self.call, self.columns_as or self.dependence).simulates

    def _refuse_for_ridge(self, signed: bool) -> None:
        call = self.call
        assert call.ld is not None
        instead = 'chisq(decorrelate=False), or omnibus(parts=["cauchy", "chisq"])'
        if call.columns.direction is not None:
            raise OptionError(
                f"With ld=, ridge counts effects of both signs, so it takes no direction=. Use {instead}."
            )
        if (samples := call.ld.feature_samples) is not None and samples < SAMPLES_FOR_SIGNS:
            raise PdcombineError(
                f"ridge needs correlations from at least {SAMPLES_FOR_SIGNS} samples, and a typical feature has "
                f"{samples}. Use {instead}."
            )
        if not signed:
            raise PdcombineError(
                "ridge needs the direction of each effect, which a two-sided P-value lacks. Name a signed column with "
                f"sign= (one for each P column). Without signs, use {instead}."
            )
        if call.decorrelate is False and _is_all_ridge(call):
            raise OptionError(f"ridge always decorrelates in part. For no decorrelation, use {instead}.")

    def _refuse_without_directions(self) -> None:
        problem = (
            "needs the direction of each effect, which a two-sided P-value lacks. Name a signed column with sign= "
            "(one for each P column), or give alternative= if P is one-sided"
        )
        if self.call.columns.direction is not None:
            raise PdcombineError(
                "direction= needs the sign of each effect, and none was found. Name a signed column, such as a log "
                "fold change, with sign= (one for each P column)."
            )
        if self.call.given is not None:
            raise PdcombineError(f"given= {problem}.")
        if self.dependence is Dependence.DECORRELATED:
            raise PdcombineError(f"Decorrelation {problem}, or use decorrelate=False.")
        if any(method.needs_signs for method in self.call.methods):
            raise PdcombineError(f"signed=True {problem}.")

    def _refuse_unused(self, trait: Trait) -> None:
        call = self.call
        columns = call.columns
        with_ld = call.ld is not None
        converts_z = trait.scale in ("z", "beta") or any(method.needs_z for method in call.methods)
        near_one = any(method.cancels or method.uses_spacings for method in call.methods)
        rules = [  # an option, whether it was given, whether it is used, and what it needs
            ("ld_n", call.ld_n is not None, with_ld, "ld="),
            ("decorrelate", call.decorrelate is not None, with_ld, "ld="),
            ("workers", call.workers != 1, with_ld, "ld="),
            (
                "keep_variance",
                call.keep_variance is not None,
                self.dependence is Dependence.DECORRELATED,
                "ld= and decorrelation",
            ),
            (
                "sign",
                columns.sign is not None,
                self.needs_signs,
                "two-sided P that is decorrelated by ld=, direction=, or stouffer(signed=True)",
            ),
            (
                "alternative",
                not columns.two_sided,
                with_ld or converts_z or near_one,
                "ld=, z-scores or a method such as stouffer, and direction= is what makes two-sided P one-sided",
            ),
            ("n_resamples", call.n_resamples is not None, self.simulates or self.has_pvalue_se, "a simulated result"),
            ("rng", call.seed is not None, self.simulates or self.has_pvalue_se, "a simulated result"),
        ]
        if columns.sign is not None and not columns.two_sided:
            raise OptionError(
                "sign= is for two-sided P-values, and alternative= says that these are one-sided. To test two-sided "
                'ones in one direction, give direction="up" or "down" in place of alternative=.'
            )
        for name, given, used, need in rules:
            if given and not used:
                raise OptionError(f"{name}= would have no effect here: it applies only with {need}. Leave it out.")


def _is_all_ridge(call: Call) -> bool:
    """Whether every method is the ridge test, or an omnibus test with that part and without ART."""
    return {method.dependence_under(Dependence.DECORRELATED) for method in call.methods} == {Dependence.RIDGE}


def _chosen_dependence(call: Call, signed: bool) -> Dependence:
    """As ``decorrelate=`` says. By default, signed z-scores of SNPs are decorrelated, except with ``direction=``."""
    if call.ld is None:
        return Dependence.INDEPENDENT
    ways = {method.dependence_under(Dependence.DECORRELATED) for method in call.methods}
    if ways and ways <= {Dependence.RIDGE, Dependence.CORRELATED}:  # no method would use decorrelated z-scores
        return Dependence.CORRELATED
    if call.decorrelate is not None:
        return Dependence.DECORRELATED if call.decorrelate else Dependence.CORRELATED
    # Decorrelation turns a strong effect in one direction into scores that point in the other.
    wanted = call.columns.direction is None or call.keep_variance is not None
    return Dependence.DECORRELATED if signed and wanted and call.has_snp_ld else Dependence.CORRELATED
