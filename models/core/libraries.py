"""Libraries whose import would print notices, or change the process's warning filters."""

import warnings
from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def import_quietly(module: str) -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # Our progress bars need no widgets.
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor.
        imported = import_module(module)
        # ArviZ 1 leaves NumPyro to load at first touch. If a submodule's import did that, it would run twice.
        dir(imported)
        return imported


def import_numpyro() -> None:
    """If the user's own import did run it twice, `numpyro.factor` has lost the submodule that it needs."""
    distributions = import_quietly("numpyro").distributions
    distributions.distribution = import_module("numpyro.distributions.distribution")
