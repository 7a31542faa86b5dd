"""Small versions of the calibration suites."""

from functools import partial

import pytest

from tests.calibration import alarms, conditioning, expression, features, limits, routes, stage_wise

SMALL = [
    partial(
        routes.from_phenotypes, 4, 2500, ["normal, least squares", "skewed, least squares", "2% cases, Wald"], [15_000]
    ),
    partial(routes.from_measurements, 3000, 1),
    partial(routes.small_panels, 8, [50, 100], [25_000]),
    partial(alarms.weak_directions, 2, 300),
    partial(alarms.spikes, 8, 100),
    partial(alarms.related, 1),
    partial(features.one_direction, 2000),
    partial(conditioning.independent_signals),  # in full, since a share of 0.81 is close to its limit
    partial(conditioning.false_signals, 4, 1),
    partial(conditioning.matrix_signals, 6),
    partial(conditioning.strong_qtl, 20, 5),
    partial(alarms.rare_snps, 20, 100),
    partial(expression.coexpression, 30, []),
    partial(stage_wise.stage_wise, 20, 200),
]


@pytest.mark.slow
@pytest.mark.parametrize("suite", SMALL, ids=lambda suite: suite.func.__name__)
def test_a_small_version_meets_its_limits(suite, capsys):
    suite()
    report = capsys.readouterr().out
    assert " met" in report
    assert [line for line in report.splitlines() if "MISSED" in line] == []


def test_a_missed_limit_ends_the_run_with_an_error(monkeypatch):
    monkeypatch.setattr("sys.argv", ["calibration"])
    monkeypatch.setattr(limits, "missed", [])
    limits.main(lambda: limits.verdict(True))
    with pytest.raises(SystemExit, match="1 of the limits"):
        limits.main(lambda: limits.verdict(False))
