"""What a person sees: plots, the HTML report and the command line.

Names load on first use, so that `priorzoo --help` starts without JAX or matplotlib.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .catalogue import *  # noqa: F403


def _catalogue() -> Any:
    from ..models.core.libraries import import_quietly

    return import_quietly(f"{__name__}.catalogue")


def __getattr__(name: str) -> Any:
    if name.startswith(("plot", "html", "__all__")) and name != "plots":
        return getattr(_catalogue(), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(_catalogue().__all__)
