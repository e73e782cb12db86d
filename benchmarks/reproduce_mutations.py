"""Do CI's tests notice a fault in the models that only `make exhaustive` samples with every engine?

Each mutation is made in a copy of the source, and some of CI's tests are run until one fails.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from harness import ROOT

DENSITIES, FROZEN = "tests/contract/test_densities.py", "tests/frozen"


class Mutation(NamedTuple):
    file: str
    right: str
    wrong: str
    tests: str
    keyword: str = ""


MUTATIONS = {
    "the mixture's twin has another prior": Mutation(
        "models/expression/mixture.py",
        "base.blocks.degrees / 2, 0.5, dims",
        "base.blocks.degrees / 2, 0.6, dims",
        DENSITIES,
        "mixture",
    ),
    "an inspected failure is counted from age 0": Mutation(
        "models/events/censoring.py", "math.where(inspected, age, 0.0)", "0.0 * age", FROZEN
    ),
    "a known mode is ignored": Mutation(
        "models/hazards/competing.py", "- position) < 0.5", "- position) < 0", FROZEN
    ),
    "empirical Bayes' age is off": Mutation(
        "models/recurrence/hierarchical.py",
        "math.exp(shape * _log_age_ratio(top))",
        "math.exp(_log_age_ratio(top))",
        "tests/inference/recurrence/test_learnt_priors.py",
        "three",
    ),
    "grouped counts lose their factorials": Mutation(
        "models/recurrence/history.py", "self.end) - self.log_factorial", "self.end)", FROZEN
    ),
    "the delayed S has another mean": Mutation(
        "models/recurrence/growth.py",
        "log1p(self.rate * t) - self.rate * t",
        "log1p(self.rate * t / 2) - self.rate * t",
        "tests/inference/recurrence/test_growth.py",
    ),
    "a bounded prior loses its Jacobian in PyMC": Mutation(
        "inference/engines/pymc.py",
        "terms.append(transform.log_jac_det(*arguments))",
        "pass",
        DENSITIES,
        "bounded",
    ),
    "a limited population's hazard lacks a term": Mutation(
        "models/hazards/power.py",
        "self.mode.log_density(t) + self.cumulative(t)",
        "self.mode.log_density(t)",
        FROZEN,
    ),
    "a repair of the second kind forgets the earlier ones": Mutation(
        "models/hazards/virtual_age.py",
        "else repairs.discounted_runs(retained)",
        "else retained * repairs.repaired_at",
        "tests/inference/recurrence/test_imperfect_repair.py",
    ),
    "a user's formula is another in PyMC": Mutation(
        "models/hazards/written.py",
        "return function(t, **self.values)",
        "return 1.1 * function(t, **self.values)",
        DENSITIES,
        "own",
    ),
}


def is_caught(mutation):
    with tempfile.TemporaryDirectory() as folder:
        for package in ("data", "models", "inference", "report"):
            shutil.copytree(ROOT / package, Path(folder, "priorzoo", package))
        file = Path(folder, "priorzoo", mutation.file)
        if file.read_text().count(mutation.right) != 1:
            sys.exit(f"{mutation.file} does not hold {mutation.right!r} once.")
        file.write_text(file.read_text().replace(mutation.right, mutation.wrong))
        command = [
            Path(sys.executable).with_name("pytest"),
            "-x",
            "-m",
            "not exhaustive",
            "-k",
            mutation.keyword,
        ]
        environment = os.environ | {"PYTHONPATH": folder}
        done = subprocess.run(
            [*command, mutation.tests], cwd=ROOT, env=environment, capture_output=True, check=False
        )
    return done.returncode == 1 and b"AssertionError" in done.stdout


if __name__ == "__main__":
    caught = []
    for name, mutation in MUTATIONS.items():
        caught.append(is_caught(mutation))
        print(f"{'caught' if caught[-1] else 'MISSED'}  {name}", flush=True)
    sys.exit(not all(caught))
