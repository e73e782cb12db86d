"""Reading a million rows, beside a plain `pandas.read_csv` of the same file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from priorzoo import data

from harness import timed

ROWS = 1_000_000


def main():
    rng = np.random.default_rng(0)
    time, labels = rng.uniform(100, 9000, ROWS).round(2), np.array([f"M{number}" for number in range(1000)])
    tables = {
        partial(data.read_lifetimes): {
            "time": time,
            "failed": rng.integers(2, size=ROWS),
            "entry": rng.integers(90, size=ROWS),
            "group": rng.choice(labels[:44], ROWS),
        },
        partial(data.read_recurrences, until=9000): {
            "system": rng.choice(labels, ROWS),
            "time": time,
            "failed": 1,
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for read, columns in tables.items():
            pd.DataFrame(columns).to_csv(path, index=False)
            ours, plain = (
                min(timed(lambda reader=reader: reader(path))[1] for _ in range(5))
                for reader in (read, pd.read_csv)
            )
            print(f"{read.func.__name__}: {ours:.2f} s, {ours / plain:.1f} times pandas.read_csv")


if __name__ == "__main__":
    main()
