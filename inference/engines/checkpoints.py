"""Chains on disk, so that an interrupted or killed run resumes to the same draws."""

import hashlib
import io
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..core.storage import replace_atomically

SUFFIX = ".chain.npz"


class Checkpoints:
    """A folder of chains. Each file is named by a digest of its whole run, so no other run can pick it up."""

    def __init__(self, folder: Any, description: str) -> None:
        if jax.process_count() > 1:
            raise ValueError("Checkpoints are for one host: several could be cut off at different sweeps.")
        self.folder, self.description, self.used = Path(folder).expanduser(), description, list[Path]()
        self.folder.mkdir(parents=True, exist_ok=True)

    def files(self, run: Any, chains: int) -> list[Path]:
        """`run` is a pytree of everything that decides the draws."""
        digest = hashlib.sha256(f"{self.description} {jax.__version__}".encode())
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
