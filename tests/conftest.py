import os

import matplotlib
import pytest

# The tests' PyMC models are small, so compiling them costs more than running them.
os.environ.setdefault("PYTENSOR_FLAGS", "gcc__cxxflags='-O1 -g0'")
matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def musa_fit():
    from priorzoo import data, inference, models

    return inference.fit(models.PowerLaw(), data.musa())


@pytest.fixture
def double_precision():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture
def uncompiled_pymc():
    """For a few evaluations, plain Python is quicker than any compiler."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield
