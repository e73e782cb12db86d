"""Run mypy on the source under its installed names, through a scratch folder of links.

A few lines of a user's program go with it, to hold `inference.fit` to the types that editors complete from.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from check_imports import LAYERS

USAGE = """
from typing import assert_type

from priorzoo import data, inference, models
from priorzoo.inference.questions.predictive import CountPredictive

assert_type(inference.fit(models.PowerLaw(), data.musa(), seed=1).forecast(10), CountPredictive)
assert_type(inference.fit(models.Weibull(), data.generator_fans()).forecast(10), CountPredictive)
assert_type(inference.fit(models.NormalRegression(), data.voom(data.maize())).data, data.Expression)
"""

root = Path(__file__).resolve().parent.parent
with tempfile.TemporaryDirectory() as scratch:
    package = Path(scratch, "priorzoo")
    package.mkdir()
    for layer in LAYERS:
        (package / layer).symlink_to(root / layer)
    (package / "usage.py").write_text(USAGE)
    options = ["--config-file", root / "pyproject.toml", "--cache-dir", root / ".mypy_cache"]
    sys.exit(subprocess.call([sys.executable, "-m", "mypy", *options, "-p", "priorzoo"], cwd=scratch))
