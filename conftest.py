import os
from pathlib import Path

import matplotlib
import mne
import pytest
from hypothesis import settings

matplotlib.use("Agg")
mne.set_log_level("WARNING")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("seeded")


def pytest_configure(config):
    # Workers inherit this. With a thread for each core in each, BLAS mostly spins.
    if getattr(config.option, "numprocesses", None):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ.setdefault(name, "1")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings that docs/benchmarks.md lists."""
    default = Path(__file__).parent.parent / "shared" / "data"
    folder = Path(os.environ.get("MNE_ICAR_DATA", default))
    if not folder.is_dir():
        pytest.skip("set MNE_ICAR_DATA to the folder of public recordings")
    return folder


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
