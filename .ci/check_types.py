"""Run mypy on the source under its installed names, through a scratch folder of links."""

import subprocess
import sys
import tempfile
from pathlib import Path

from check_imports import LAYERS

root = Path(__file__).resolve().parent.parent
with tempfile.TemporaryDirectory() as scratch:
    package = Path(scratch, "priorzoo")
    package.mkdir()
    for layer in LAYERS:
        (package / layer).symlink_to(root / layer)
    options = ["--config-file", root / "pyproject.toml", "--cache-dir", root / ".mypy_cache"]
    sys.exit(subprocess.call([sys.executable, "-m", "mypy", *options, "-p", "priorzoo"], cwd=scratch))
