"""Which device computes what."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import jax

FEWEST_BYTES = 2**19
"""With smaller inputs, an accelerator would spend its time launching kernels."""
_DEFAULT_IS_OURS = ContextVar("default_is_ours", default=False)


def chosen_device() -> Any:
    """The one that the user has chosen with `jax.default_device`, or None."""
    chosen = None if _DEFAULT_IS_OURS.get() else jax.config.jax_default_device
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


def device_for(input_bytes: int) -> Any:
    """The user's choice; or else the CPU for a small model, and JAX's first device for a large one."""
    if (chosen := chosen_device()) is not None:
        return chosen
    if input_bytes < FEWEST_BYTES:
        with suppress(RuntimeError):  # JAX_PLATFORMS can exclude the CPU.
            return jax.local_devices(backend="cpu")[0]
    return jax.local_devices()[0]


@contextmanager
def computing_on(device: Any) -> Iterator[None]:
    """In double precision. Both settings are local to a thread, so each thread must make them."""
    with jax.enable_x64(True), jax.default_device(device):
        yield


@contextmanager
def small_steps_on_cpu() -> Iterator[None]:
    """Or on the user's choice. This is not taken for a choice, so a large sampler still leaves the CPU."""
    device, token = device_for(0), _DEFAULT_IS_OURS.set(chosen_device() is None)
    try:
        with jax.default_device(device):
            yield
    finally:
        _DEFAULT_IS_OURS.reset(token)
