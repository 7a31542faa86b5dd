"""The verdicts of the calibration suites. A run that misses a limit ends with an error."""

import sys

from tests.benchmarks import measure

missed = []


def verdict(met):
    if not met:
        missed.append(True)
    return "met" if met else "MISSED"


def main(*suites):
    measure.main(*suites)
    if missed and not measure.TINY:
        sys.exit(f"{len(missed)} of the limits were missed.")
