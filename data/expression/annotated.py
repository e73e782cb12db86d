"""Counts in an AnnData object or file."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError, listing
from ..tables.sheet import parsing

HDF5 = b"\x89HDF"


def as_annotated(counts: Any) -> Any:
    """The AnnData object that `counts` is, or is the file of; otherwise None."""
    if hasattr(counts, "obs") and hasattr(counts, "to_df"):
        return counts
    if not _is_hdf5(counts):
        return None
    try:
        import anndata
    except ImportError:
        raise DataError(f"To read {counts}, install anndata: pip install 'priorzoo[anndata]'.") from None
    with parsing(os.fspath(counts), "h5ad"):
        return anndata.read_h5ad(Path(counts).expanduser())


def _is_hdf5(source: Any) -> bool:
    with suppress(OSError, TypeError), Path(source).expanduser().open("rb") as file:
        return file.read(len(HDF5)) == HDF5
    return False


def layers_of(annotated: Any) -> list[str]:
    return [name for name in getattr(annotated, "layers", ()) if name is not None]


def counts_in(annotated: Any, layer: str | None) -> pd.DataFrame:
    """Genes by samples."""
    layers = listing(layers_of(annotated)) or "none"
    if layer is not None and layer not in layers_of(annotated):
        raise DataError(f"There is no layer {layer!r}. The layers are: {layers}.")
    if layer is None and getattr(annotated, "X", ...) is None:
        raise DataError(f"There is no main matrix. Give layer=, of: {layers}.")
    return (annotated.to_df() if layer is None else annotated.to_df(layer)).T


def samples_in(annotated: Any) -> pd.DataFrame:
    """AnnData's names are its index, whatever its columns are called."""
    return annotated.obs.rename_axis(None).reset_index(names="")
