import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import pdcombine  # noqa: F401  (registers .pcomb)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.register_profile("full", settings.get_profile("seeded"), max_examples=150)  # for CI
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=4000)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # inherited by the workers of -n, which would compete for cores


def pytest_collection_finish():
    """Keep the garbage collector from searching the imported modules and the collected tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def data():
    """The folder of public data; see tests/README.md."""
    if not os.environ.get("PDCOMBINE_DATA"):
        pytest.skip("PDCOMBINE_DATA is not set")
    return Path(os.environ["PDCOMBINE_DATA"])
