"""Which device a sampler runs on."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax

FEWEST_BYTES = 2**19
"""With smaller inputs, an accelerator would spend its time launching kernels."""


def chosen_device() -> Any:
    """The one that the user has chosen with `jax.default_device`, or None."""
    chosen = jax.config.jax_default_device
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
