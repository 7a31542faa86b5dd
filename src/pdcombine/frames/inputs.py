"""Where a call's rows are to be read from, and how."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

Column: TypeAlias = Hashable | pd.Series  # a name, or a value for each row; None if not given
Columns: TypeAlias = Column | list[Column]


@dataclass(frozen=True)
class Inputs:
    """The options that point into the data, as the caller gave them."""

    p: Columns = None
    mlog10p: Columns = None
    z: Columns = None
    sign: Columns = None
    id: Column = None
    weights: Columns = None
    n_tests: Column = None
    alternative: str = "two-sided"
    nan_policy: str = "omit"
    direction: str | None = None
    lead_columns: tuple[Hashable, ...] = ()

    @property
    def names_the_evidence(self) -> bool:
        return any(each is not None for each in (self.p, self.mlog10p, self.z))

    @property
    def two_sided(self) -> bool:
        return self.alternative == "two-sided"

    def columns(self) -> dict[str, Columns]:
        """Those given of the options that stand for columns, each with its name for messages."""
        named = {"p": self.p, "mlog10p": self.mlog10p, "z": self.z, "sign": self.sign}
        named |= {"id": self.id, "weights": self.weights, "n_tests": self.n_tests}
        return {name: given for name, given in named.items() if given is not None}

    def names(self) -> list[str]:
        """The columns that these options name, one each."""
        return [given for given in self.columns().values() if isinstance(given, str)]

    def by_row_order(self) -> list[str]:
        """The options that were given as a value for each row, and not by name."""
        one_column = ("id", "weights", "n_tests")  # for the others, a list holds several columns

        def is_values(name: str, given: Columns) -> bool:
            if isinstance(given, list):
                return name in one_column or any(getattr(each, "ndim", 0) for each in given)
            return bool(getattr(given, "ndim", 0)) and (name in one_column or not isinstance(given, pd.Index))

        return [name for name, given in self.columns().items() if is_values(name, given)]
