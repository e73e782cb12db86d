"""What a person sees: plots, the HTML report and the command line.

Names load on first use, so that `priorzoo --help` starts without JAX or matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .catalogue import *  # noqa: F403

_CATALOGUE = f"{__name__}.catalogue"


def __getattr__(name: str) -> Any:
    if name.startswith(("plot", "html", "__all__")) and name != "plots":
        return getattr(import_module(_CATALOGUE), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(import_module(_CATALOGUE).__all__)
