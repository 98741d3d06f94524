import os
from tempfile import TemporaryDirectory

# The tests run in parallel, so each keeps to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The quick tests' runs are short, so optimising their C would take longer than it saves. The slow ones set -O2.
os.environ.setdefault("CFLAGS", "-O0")
os.environ["MPLBACKEND"] = "agg"

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        folder = TemporaryDirectory()
        os.environ["SHARED_DESIGNS"] = folder.name
        config.add_cleanup(folder.cleanup)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
