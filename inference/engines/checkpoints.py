"""Chains on disk, so that an interrupted or killed run resumes to the same draws."""

import hashlib
import io
import zipfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..core.storage import replace_atomically

SUFFIX = ".chain.npz"
PACKAGES = ("priorzoo", "jax", "jaxlib", "numpyro")


class Checkpoints:
    """A folder of chains. Each file is named by a digest of its whole run, so no other run can pick it up."""

    def __init__(self, folder: Any, data_digest: bytes) -> None:
        if jax.process_count() > 1:
            raise ValueError("Checkpoints are for one host: several could be cut off at different sweeps.")
        self.folder, self.data_digest, self.used = Path(folder).expanduser(), data_digest, list[Path]()
        self.folder.mkdir(parents=True, exist_ok=True)

    def files(self, program: str, run: Any, chains: int) -> list[Path]:
        """`program` is the sampler's text, and `run` a pytree of all else that decides the draws."""
        versions = " ".join(map(version, PACKAGES))
        digest = hashlib.sha256(f"{versions} {program}".encode() + self.data_digest)
        for leaf in jax.tree.leaves(run):
            digest.update(np.asarray(leaf).tobytes())
        self.used += [self.folder / f"{digest.hexdigest()[:24]}-{chain}{SUFFIX}" for chain in range(chains)]
        return self.used[-chains:]

    def clear(self) -> None:
        for file in self.used:
            file.unlink(missing_ok=True)


def write(file: Path, tree: Any) -> None:
    content = io.BytesIO()
    np.savez(content, *map(np.asarray, jax.tree.leaves(tree)))
    replace_atomically(file, content.getbuffer())


def read(file: Path, like: Any) -> Any:
    """A pytree with the structure of `like`, or None if there is no usable file."""
    try:
        with np.load(file, allow_pickle=False) as stored:
            return jax.tree.unflatten(jax.tree.structure(like), [stored[name] for name in stored.files])
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
