"""Data sets that are too large to ship: downloaded once, checked and cached."""

import logging
import os
import shutil
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from .errors import DataError


@dataclass(frozen=True)
class Download:
    url: str
    sha256: str

    def path(self) -> Path:
        """The checked file, from the folder $PRIORZOO_DATA or the user's cache."""
        import pooch

        folder = Path(os.environ.get("PRIORZOO_DATA") or pooch.os_cache("priorzoo")).expanduser()
        file = folder / self.url.rpartition("/")[2]
        if file.exists():
            if pooch.file_hash(str(file)) != self.sha256:
                raise DataError(
                    f"{file} is damaged or is another file: its checksum is wrong. Remove it and try again."
                )
            return file
        logger = pooch.get_logger()
        level = logger.level
        logger.setLevel(logging.WARNING)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=folder) as scratch:
                # The fetched file is private to its owner. A copy has the user's usual permissions.
                fetched = pooch.retrieve(self.url, self.sha256, "fetched", scratch)
                return shutil.copyfile(fetched, Path(scratch, "copy")).replace(file)
        except (OSError, ValueError) as error:
            reason = "its checksum was wrong" if "hash" in str(error) else type(error).__name__
            raise DataError(
                f"Could not download {file.name} ({reason}). Fetch {self.url} by other means and put it in "
                f"{folder}, or in a folder that the environment variable PRIORZOO_DATA names."
            ) from error
        finally:
            logger.setLevel(level)

    def table(self, extract: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        """A table from an R data file. Parsing one can take half a minute, so the result is kept too."""
        import rdata

        path = self.path()
        parsed = path.with_name(f"{self.sha256[:16]}{extract.__name__}.parquet")
        with suppress(OSError, ValueError):
            return pd.read_parquet(parsed, page_checksum_verification=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Missing constructor for R class")
            read = rdata.read_rds if path.suffix == ".rds" else rdata.read_rda
            table = extract(read(path))
        with suppress(OSError):  # The folder may be read-only.
            table.to_parquet(parsed, write_page_checksum=True)
        return table
