"""What a call will do, once it is known whether its data has directions."""

from dataclasses import dataclass

from ..columns.statistics import Trait
from ..dependence.group import Task
from ..dependence.trust import Cohort, Safeguard
from ..errors import OptionError, PdcombineError, listing
from ..methods.base import Component, Dependence, Resampling
from .call import Call


@dataclass(frozen=True)
class Plan:
    call: Call
    null: Dependence

    @classmethod
    def of(cls, call: Call, trait: Trait) -> "Plan":
        directed = not call.inputs.two_sided or trait.direction is not None
        plan = cls(call, _chosen_null(call, directed))
        if not directed:
            plan._refuse_without_directions()
        if trait.sign is None and trait.other_signs and plan.needs_signs and trait.found_sign is not None:
            names = listing([trait.found_sign.name, *trait.other_signs])
            raise PdcombineError(f"Several columns could give the direction: {names}. Choose with sign=.")
        plan._refuse_unused(trait)
        return plan

    @property
    def parts(self) -> list[Component]:
        """Every test that the methods need."""
        return [part for method in self.call.methods for part in method.components(self.null)]

    @property
    def resampling(self) -> Resampling:
        return Resampling(int(self.call.n_resamples or Resampling.draws), int(self.call.seed or Resampling.seed))

    @property
    def task(self) -> Task:
        """What is wanted of each group's LD."""
        call = self.call
        assert call.ld is not None
        correlated = tuple(part.method for part in self.parts if part.null is Dependence.CORRELATED)
        safeguard = Safeguard(None if call.ld_n is None else Cohort(call.ld_n), call.keep_variance)
        return Task(self.null is Dependence.DECORRELATED, correlated, safeguard, self.resampling, call.ld.of_genotypes)

    @property
    def needs_signs(self) -> bool:
        methods = self.call.methods
        one_sided_z = not self.call.inputs.two_sided and any(method.needs_z for method in methods)
        asked = self.call.inputs.direction is not None or any(method.needs_signs for method in methods)
        return self.null is Dependence.DECORRELATED or one_sided_z or asked or self.call.given is not None

    @property
    def simulates(self) -> bool:
        alternative = self.call.inputs.alternative if self.call.inputs.direction is None else "greater"
        return any(
            not method.exact_under_ld(alternative) if null is Dependence.CORRELATED else method.simulated
            for method, null in self.parts
        )

    def _refuse_without_directions(self) -> None:
        problem = (
            "needs the direction of each effect, which a two-sided P-value lacks. Name a signed column with sign= "
            "(one for each P column), or give alternative= if P is one-sided"
        )
        if self.call.inputs.direction is not None:
            raise PdcombineError(
                "direction= needs the sign of each effect, and none was found. Name a signed column, such as a log "
                "fold change, with sign= (one for each P column)."
            )
        if self.call.given is not None:
            raise PdcombineError(f"given= {problem}.")
        if self.null is Dependence.DECORRELATED:
            raise PdcombineError(f"Decorrelation {problem}, or use decorrelate=False.")
        if any(method.needs_signs for method in self.call.methods):
            raise PdcombineError(f"signed=True {problem}.")

    def _refuse_unused(self, trait: Trait) -> None:
        call = self.call
        inputs = call.inputs
        with_ld = call.ld is not None
        converts_z = trait.scale in ("z", "beta") or any(method.needs_z for method in call.methods)
        rules = [  # an option, whether it was given, whether it is used, and what it needs
            ("ld_n", call.ld_n is not None, with_ld, "ld="),
            ("decorrelate", call.decorrelate is not None, with_ld, "ld="),
            ("workers", call.workers != 1, with_ld, "ld="),
            (
                "keep_variance",
                call.keep_variance is not None,
                self.null is Dependence.DECORRELATED,
                "ld= and decorrelation",
            ),
            (
                "sign",
                inputs.sign is not None,
                self.needs_signs and inputs.two_sided,
                "two-sided P that is decorrelated by ld=, direction=, or stouffer(signed=True)",
            ),
            (
                "alternative",
                not inputs.two_sided,
                with_ld or converts_z,
                "ld= or z-scores, and direction= is what makes two-sided P one-sided",
            ),
            ("n_resamples", call.n_resamples is not None, self.simulates, "a simulated result"),
            ("rng", call.seed is not None, self.simulates, "a simulated result"),
        ]
        for name, given, used, need in rules:
            if given and not used:
                raise OptionError(f"{name}= would have no effect here: it applies only with {need}. Leave it out.")


def _chosen_null(call: Call, directed: bool) -> Dependence:
    if call.ld is None:
        return Dependence.INDEPENDENT
    if call.decorrelate is not None:
        return Dependence.DECORRELATED if call.decorrelate else Dependence.CORRELATED
    # Decorrelation turns a strong effect in one direction into scores that point in the other.
    wanted = call.inputs.direction is None or call.keep_variance is not None
    return Dependence.DECORRELATED if directed and wanted and call.ld.of_genotypes else Dependence.CORRELATED
