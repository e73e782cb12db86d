"""JAX, NumPyro and PyMC, each imported on first use. Together they take longer than a small fit."""

import sys
import warnings
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any


def import_quietly(module: str) -> ModuleType:
    """Without the notices that the libraries print, or the global warning filters that they add."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # Our progress bars need no widgets.
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor.
        _remove_stubs()
        imported = import_module(module)
        _remove_stubs()
        return imported


def _remove_stubs() -> None:
    """ArviZ 1 leaves stubs for JAX and NumPyro among the imported modules. It gets stand-ins of ours instead.

    SciPy would load JAX by touching its stub, and `import numpyro.distributions` would run twice and break.
    """
    if (converter := sys.modules.get("arviz_base.io_numpyro")) is None:
        return
    for name in ("jax", "numpyro"):
        stub = vars(converter).get(name)
        if stub is not None and stub is sys.modules.get(name) and type(stub) is not ModuleType:
            del sys.modules[name]
            setattr(converter, name, _stand_in(name))


def _stand_in(name: str) -> ModuleType:
    module = ModuleType(name)
    vars(module)["__getattr__"] = lambda member: getattr(import_quietly(name), member)
    return module


class OnFirstUse:
    """Stands for a module, or for a `name` in one, until it is called or asked for a member."""

    def __init__(self, module: str, name: str | None = None) -> None:
        self._module, self._name = module, name

    @cached_property
    def _target(self) -> Any:
        module = import_quietly(self._module)
        return module if self._name is None else getattr(module, self._name)

    def __getattr__(self, member: str) -> Any:
        if member.startswith("_"):  # Tools that inspect or pickle a module's globals ask for such names.
            raise AttributeError(member)
        return getattr(self._target, member)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._target(*args, **kwargs)

    def __instancecheck__(self, item: Any) -> bool:
        """A class that has not been imported has no instances."""
        return self._module in sys.modules and isinstance(item, self._target)

    def __repr__(self) -> str:
        return ".".join(filter(None, [self._module, self._name]))

    def __reduce__(self) -> tuple[Any, ...]:
        return OnFirstUse, (self._module, self._name)


def names_on_first_use(package: str, **homes: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, given the submodule that holds, or is, each name."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_quietly(f"{package}.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    return find, lambda: sorted({*vars(sys.modules[package]), *homes})


if "ipykernel" in sys.modules:  # Or a notebook's own import of NumPyro would complain of missing widgets.
    import_quietly("tqdm.auto")

if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    import pymc as pm
    from jax import Array as JaxArray
    from numpyro.distributions import Distribution
    from pymc import Model as PymcModel
else:
    jax = OnFirstUse("jax")
    jnp = OnFirstUse("jax.numpy")
    # A stub for "jax" among the imported modules, such as ArviZ 1's, must not count as JAX.
    JaxArray = OnFirstUse("jax.numpy", "ndarray")
    numpyro = OnFirstUse("numpyro")
    dist = OnFirstUse("numpyro.distributions")
    Distribution = OnFirstUse("numpyro.distributions", "Distribution")
    pm = OnFirstUse("pymc")
    PymcModel = OnFirstUse("pymc", "Model")

__all__ = ["Distribution", "JaxArray", "PymcModel", "dist", "jax", "jnp", "numpyro", "pm"]
