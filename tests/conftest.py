import gc
import os
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from packaging.version import Version

from priorzoo.report.cli import COLLECT_AFTER

from helpers import ROOT, reference

# The tests' PyMC models are small, so compiling them costs more than running them.
os.environ.setdefault("PYTENSOR_FLAGS", "gcc__cxxflags='-O1 -g0'")
# The workers inherit this. They fill the cores, so threads of linear algebra would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests, and the processes that they start, compile the same code.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".pytest_cache" / "compiled"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
# XLA's former code generator, which later versions lack, compiles in about two thirds of the time.
if Version(version("jaxlib")) < Version("0.11"):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
gc.set_threshold(COLLECT_AFTER)
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=300)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def release_compiled_code():
    """Linux allows 65,530 memory maps. JAX keeps several for each compilation, and crashes there."""
    yield
    maps = Path("/proc/self/maps")
    if "jax" in sys.modules and maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        sys.modules["jax"].clear_caches()


@pytest.fixture
def downloads(monkeypatch, pytestconfig):
    """The large data sets, in a folder where their parsed tables are kept from one run to the next."""
    folder = pytestconfig.cache.mkdir("downloads")
    for file in reference("data", "upstream").iterdir():
        with suppress(FileExistsError):
            (folder / file.name).symlink_to(file)
    monkeypatch.setenv("PRIORZOO_DATA", str(folder))
    return folder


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
def accelerator_forms(monkeypatch):
    """Steps take the form that they have on an accelerator."""
    import jax

    monkeypatch.setattr(jax.lax, "platform_dependent", lambda cpu, default: default())


@pytest.fixture
def unoptimised_jax():
    """For code that runs once, and so spends its time being compiled."""
    import jax

    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def uncompiled_pymc():
    """For a few evaluations, plain Python is quicker than any compiler."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield
