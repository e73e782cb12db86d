"""Labels that differ only in case, spacing or Unicode form are one label."""

import re
import unicodedata

import numpy as np
import pandas as pd

PADDED_DIGITS = 24


def folded(label: object) -> str:
    """What its spellings share. A space between digits stays, since "1 12" is not "11 2"."""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    return re.sub(r"(?<!\d) | (?!\d)|(?<=[^\W\d])\.$|[\u00ad\u200b\ufeff]", "", text)


def respelt(spellings: pd.Series, uses: np.ndarray) -> pd.Series:
    """Each as its label is most often spelt."""
    keys = spellings.map(folded)
    if keys.is_unique:
        return spellings
    ranked = pd.DataFrame({"key": keys, "uses": -uses, "spelling": spellings})
    return keys.map(ranked.sort_values(["uses", "spelling"]).groupby("key")["spelling"].first())


def natural_order(label: str) -> tuple[list[str], str]:
    """Sorts "S2" before "S10"."""
    parts = re.split(r"(\d+)", label)
    return [part.rjust(PADDED_DIGITS, "0") if part.isdigit() else part for part in parts], label
