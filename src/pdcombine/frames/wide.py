"""``axis="columns"``: a wide table, with a study in each column, as groups of one row each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, PdcombineError, listing
from .columns import column, numbers
from .evidence import SCALES
from .grouping import Grouping


def by_row(data: Any, options: Mapping[str, Any]) -> tuple[Grouping, dict[str, Any]]:
    """The table in long form, and the options as they apply to that form."""
    if not isinstance(data, pd.DataFrame):
        raise OptionError('axis="columns" combines across the columns of a DataFrame. Call it on the frame itself.')
    if "id" in options:
        raise OptionError('With axis="columns" the column names are the ids. Leave out id=.')
    given = {name: options[name] for name in (*SCALES, "sign") if name in options}
    if not given.keys() & set(SCALES):
        counts = options.get("n_tests")
        given["p"] = [name for name in data.columns if not (isinstance(counts, str) and name == counts)]
    if not all(isinstance(names, list | pd.Index) and len(names) for names in given.values()):
        raise OptionError('With axis="columns", give p=, mlog10p=, z= and sign= as lists with a column for each study.')
    studies = list(next(given[scale] for scale in SCALES if scale in given))
    shape = len(data), len(studies)

    def stack(argument: str, each: list[Any]) -> Any:
        if len(each) != len(studies):
            raise PdcombineError(f"{argument}= needs an entry for each of the columns {listing(studies, 30)}.")
        parts = [column(data, name, argument) for name in each]
        if all(part.dtype.kind in "fiu" for part in parts):
            return np.stack([numbers(part) for part in parts], axis=1).ravel()
        return np.stack([part.to_numpy(dtype=object) for part in parts], axis=1).ravel()

    long = {name: stack(name, list(names)) for name, names in given.items()}
    if "weights" in options:
        weights = options["weights"]
        if isinstance(weights, Mapping | pd.Series):
            weights = [weights.get(study, np.nan) for study in studies]
        weights = list(weights) if pd.api.types.is_list_like(weights) else [weights]
        long["weights"] = stack("weights", [w if isinstance(w, str) else np.full(len(data), w) for w in weights])
    if "n_tests" in options and not pd.api.types.is_number(options["n_tests"]):
        long["n_tests"] = stack("n_tests", [options["n_tests"]] * len(studies))
    long["id"] = pd.Index(studies).array.take(np.tile(np.arange(shape[1]), shape[0]))

    codes = np.repeat(np.arange(shape[0]), shape[1])
    frame = pd.DataFrame(long, copy=False).set_axis(data.index.take(codes))
    grouping = Grouping(frame, codes, np.full(shape[0], shape[1]), data.index)
    return grouping, {**options, **{name: name for name in long}}
