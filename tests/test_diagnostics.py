"""The collector of notes and warnings: the note column, renumbering, and the one warning of a call."""

import pickle

import numpy as np
import pytest

from pdcombine import PdcombineError, PdcombineWarning
from pdcombine.diagnostics import Diagnostic, Diagnostics, GroupError, Severity, warning

RARE = Diagnostic("rare", "rare SNPs; drop them")
ABSENT = Diagnostic("absent", "absent SNPs; use another panel")
USUAL = Diagnostic("usual", "usual in clean data", Severity.INFO)


def column(diagnostics, count):
    texts, index = diagnostics.note_column(count)
    return [texts[i] for i in index]


def describe(groups):
    return f"Groups {groups.tolist()}"


def test_a_group_gets_each_of_its_notes_once_and_in_alphabetical_order():
    found = Diagnostics([RARE.at(np.array([0, 2, 2])), ABSENT.at(np.arange(4) >= 2), RARE.at(np.array([0]))])
    assert column(found, 4) == [RARE.text, "", f"{ABSENT.text} | {RARE.text}", ABSENT.text]


def test_notes_follow_their_groups_to_new_numbers_and_warnings_stay():
    found = Diagnostics([RARE.at(np.array([0])), ABSENT.at(np.array([2])), warning("whole", "All is odd.")])
    taken = found.take(np.array([2, -1, 0, 1, 2]))
    assert column(taken, 5) == [ABSENT.text, "", RARE.text, "", ABSENT.text]
    assert taken.warnings() == ["All is odd."]


def test_a_general_note_goes_only_to_groups_without_a_specific_one():
    found = Diagnostics([RARE.at(np.array([1]))])
    found.add_if_unexplained(ABSENT.at(np.array([0, 1])))
    assert column(found, 3) == [ABSENT.text, RARE.text, ""]


def test_one_warning_has_every_finding_and_points_at_the_caller():
    whole = warning("whole", "All is odd.")
    found = Diagnostics([ABSENT.at(np.array([3])), whole, RARE.at(np.array([1, 3])), whole, USUAL.at(np.array([0]))])
    with pytest.warns(PdcombineWarning) as caught:
        found.report(describe)
    (only,) = caught
    assert str(only.message).splitlines() == [
        "All is odd.",
        "Groups [1, 3] have a note; see the `note` column.",
        f"  2 × {RARE.text}",
        f"  1 × {ABSENT.text}",
    ]
    assert only.filename == __file__


def test_usual_notes_and_notes_for_no_group_give_no_warning(recwarn):
    Diagnostics([USUAL.at(np.array([0])), RARE.at(np.zeros(3, dtype=bool))]).report(describe)
    assert not recwarn


def test_an_error_is_raised_with_its_cause():
    cause = OSError("unreadable")
    with pytest.raises(PdcombineError, match="Nothing matches") as raised:
        Diagnostics([Diagnostic("none", "Nothing matches.", Severity.ERROR, cause=cause)]).report()
    assert raised.value.__cause__ is cause


def test_a_group_error_keeps_its_note_between_processes():
    error = pickle.loads(pickle.dumps(GroupError(RARE)))
    assert (error.note.code, str(error)) == ("rare", RARE.text)
