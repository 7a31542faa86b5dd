"""Whether a line's second field is a description, as in GMT, or the first gene, as in MAGMA's layout.

The only measure of a gene is the file's other genes, so the ids of any species will do.
"""

import re
from collections import Counter
from enum import Enum, auto

from ...columns.values import MISSING_MARKS

_PLACEHOLDERS = (*MISSING_MARKS, "desc", "description")
_USUAL_SHAPE = 0.01  # of the genes have it


class Second(Enum):
    DESCRIPTION = auto()
    PROBABLY_DESCRIPTION = auto()
    PROBABLY_GENE = auto()
    GENE = auto()


def is_placeholder(field: str) -> bool:
    return field.lower() in _PLACEHOLDERS or "://" in field


def second_field(lines: list[list[str]]) -> Second:
    sets = [fields for fields in lines if len(fields) > 1]
    seconds = [fields[1] for fields in sets]
    genes = {gene for fields in sets for gene in fields[2:] if gene}

    def most(truths: list[bool]) -> bool:
        return 2 * sum(truths) > len(truths)

    if not genes or most([is_placeholder(second) or " " in second for second in seconds]):
        return Second.DESCRIPTION
    counts = [str(sum(map(bool, fields[2:]))) for fields in sets], [str(i + 1) for i in range(len(sets))]
    repeats_names = most([second == name for name, second, *_ in sets])
    if repeats_names or (len(sets) > 1 and seconds in counts):
        return Second.PROBABLY_DESCRIPTION
    if most([second in genes for second in seconds]):
        return Second.GENE
    shapes = Counter(map(_shape, genes))
    like_genes = most([shapes[_shape(second)] > _USUAL_SHAPE * len(genes) for second in seconds])
    accessions = len(sets) > 1 and len(stems := set(map(_stem, seconds))) == 1 and stems.isdisjoint(map(_stem, genes))
    if len(set(map(_stem, [*seconds, *genes]))) == 1 and not seconds[0].isdigit():  # ids of one database
        return Second.GENE
    return Second.PROBABLY_GENE if like_genes and not accessions else Second.PROBABLY_DESCRIPTION


def _shape(text: str) -> tuple[bool, bool, bool]:
    return text == text.upper(), text == text.lower(), text.isalnum()


def _stem(text: str) -> str:
    return re.sub(r"\d+", "9", text)
