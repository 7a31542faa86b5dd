"""Every note and warning is a `Diagnostic`, and a call collects them in one `Diagnostics`.

A note concerns some groups, and appears in their ``note`` column. It is a constant, defined beside the check that
gives it. A warning concerns the whole input. A call ends with one PdcombineWarning, which has its warnings and a
count of its notes. Code tells diagnostics apart by ``code``, and never by their text.

To add a note, define it, list its opening words in docs/notes.md, and test that it appears where it should and that
clean data stays quiet. For a warning, call `warning`. Add either to the collector beside the code that sees the fault:

* the input rows, with or without LD: ``table.diagnostics``, as in frames/checks.py;
* a call with ``ld=``: yield it from a check in ld/checks.py;
* a method or its result, with or without LD: ``Statistic.diagnostics``, as in engine/rare_snps.py;
* a source of LD: the ``diagnostics`` that ``LdSource.align`` is given;
* one group, which then has no result: raise a `GroupError`;
* ``enrich`` or a reader: the `Diagnostics` that the function reports at its end.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from pathlib import Path

import numpy as np

from .errors import PdcombineError, PdcombineWarning
from .numerics import Bools, Ints
from .numerics.ragged import expand, stable_order

_SEPARATOR = " | "
_MOST_NOTES_LISTED = 8  # in the warning


class Severity(IntEnum):
    INFO = 0  # a note that clean data has too, and that causes no warning
    NOTE = 1  # a note that the call's warning counts
    WARNING = 2  # about the whole input
    ERROR = 3  # the whole input is unusable. One partition of a table cannot know that, so Dask ignores it


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """One finding. Code tells findings apart by ``code``, and never by ``text``.

    The text of a note says what happened and then, after a semicolon, what to do. docs/notes.md lists each note by
    its opening words, which are part of the released interface.
    """

    code: str
    text: str
    severity: Severity = Severity.NOTE
    groups: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # those that a note is for
    cause: BaseException | None = None  # the exception behind it, for the traceback of an error

    def at(self, groups: Ints | Bools) -> "Diagnostic":
        """This note for some groups, given by number or as a mask."""
        numbers = np.flatnonzero(groups) if groups.dtype == bool else groups.astype(np.intp, copy=False)
        return Diagnostic(self.code, self.text, self.severity, numbers, self.cause)

    def with_advice(self, advice: str) -> "Diagnostic":
        """This note with other words after its semicolon."""
        return replace(self, text=f"{self.text.partition('; ')[0]}; {advice}")

    def format(self, **fields: object) -> "Diagnostic":
        """This diagnostic with the braces in its text filled in."""
        return replace(self, text=self.text.format(**fields))


class GroupError(PdcombineError):
    """A fault that leaves one group without a result. Within a call it becomes that group's note."""

    def __init__(self, note: Diagnostic) -> None:
        super().__init__(note)
        self.note = note

    def __str__(self) -> str:
        return self.note.text


class Diagnostics(list[Diagnostic]):
    """The diagnostics of one call. The notes all number the groups in the same way; `take` renumbers them."""

    def notes(self) -> list[Diagnostic]:
        return [each for each in self if each.severity <= Severity.NOTE and len(each.groups)]

    def warnings(self) -> list[str]:
        """The distinct texts of the warnings, in the order in which they were found."""
        return list(dict.fromkeys(each.text for each in self if each.severity is Severity.WARNING))

    def noted(self, least: Severity = Severity.INFO, codes: Iterable[str] | None = None) -> Ints:
        """The groups that have a note of at least this severity, or of one of these codes. Ascending."""
        notes = [each for each in self.notes() if each.severity >= least and (codes is None or each.code in codes)]
        return np.unique(np.concatenate([np.empty(0, dtype=np.intp), *(each.groups for each in notes)]))

    def add_if_unexplained(self, note: Diagnostic) -> None:
        """Add a general note for those of its groups that have no more specific one."""
        self.append(note.at(np.setdiff1d(note.groups, self.noted())))

    def take(self, old: Ints) -> "Diagnostics":
        """The same diagnostics for other groups, of which group i has the notes of group ``old[i]``, or none for -1."""
        taken = Diagnostics(each for each in self if each.severity > Severity.NOTE)
        if notes := self.notes():
            order = stable_order(old + 1)
            ascending = old[order]
            for note in notes:
                first = ascending.searchsorted(note.groups)
                _, positions = expand(first, ascending.searchsorted(note.groups, "right") - first)
                taken.append(note.at(order[positions]))
        return taken

    def note_column(self, count: int) -> tuple[list[str], Ints]:
        """The ``note`` column of ``count`` groups, as its distinct texts and each group's index among them.

        A group's notes are joined in alphabetical order.
        """
        texts, index = [""], np.zeros(count, dtype=np.intp)
        for text, groups in sorted(self._groups_by_text().items()):
            before, which = np.unique(index[groups], return_inverse=True)
            index[groups] = len(texts) + which
            texts += [texts[i] + _SEPARATOR + text if i else text for i in before]
        return texts, index

    def report(self, describe: Callable[[Ints], str] | None = None, preamble: str = "", result: str = "") -> None:
        """Raise the first error, or else give one PdcombineWarning if there is cause.

        ``describe`` words the groups that have a note, as in "3 of 10 groups". ``preamble`` is a first line.
        ``result`` says where the notes are, as in " of art()", if the call does not return them itself.
        """
        for each in self:
            if each.severity is Severity.ERROR:
                raise PdcombineError(each.text) from each.cause
        lines = self.warnings()
        if len(noted := self.noted(Severity.NOTE)):
            assert describe is not None
            lines.append(f"{describe(noted)} have a note; see the `note` column{result}.")
            is_noted = np.bincount(noted, minlength=self.noted()[-1] + 1)
            counts = [(text, int(is_noted[groups].sum())) for text, groups in self._groups_by_text().items()]
            counts = sorted((each for each in counts if each[1]), key=lambda each: (-each[1], each[0]))
            lines += [f"  {count:,} × {text}" for text, count in counts[:_MOST_NOTES_LISTED]]
            if len(counts) > _MOST_NOTES_LISTED:
                lines.append(f"  and {len(counts) - _MOST_NOTES_LISTED:,} other notes")
        if lines:
            warnings.warn("\n".join([preamble, *lines] if preamble else lines), PdcombineWarning, _users_stack_level())

    def _groups_by_text(self) -> dict[str, Ints]:
        parts: dict[str, list[Ints]] = {}
        for note in self.notes():
            parts.setdefault(note.text, []).append(note.groups)
        return {text: np.unique(np.concatenate(groups)) for text, groups in parts.items()}


def warning(code: str, text: str) -> Diagnostic:
    """A diagnostic about the whole input."""
    return Diagnostic(code, text, Severity.WARNING)


def warn(code: str, text: str) -> None:
    """Report one warning at once, from a function that collects no others."""
    Diagnostics([warning(code, text)]).report()


def _users_stack_level() -> int:
    """The ``stacklevel`` with which a warning from the calling function points at the user's own line."""
    package = Path(__file__).parent
    frame, level = inspect.currentframe(), 0
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    return level
