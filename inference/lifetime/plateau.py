"""Whether the data themselves suggest that some units never fail."""

import numpy as np
from scipy import optimize

from ...data import Lifetimes

PLATEAU_FAILURES, PLATEAU_SHARE = 10, 0.05
"""A plateau takes this many failures, of which at most that share came in the later half of the running."""


def has_plateau(lives: Lifetimes) -> bool:
    """Whether the failures all but stopped, while units went on running for as long again."""

    def running_before(age: float) -> float:
        return lives.count @ (np.clip(age, lives.entry, lives.lower) - lives.entry)

    last_age = lives.lower.max()
    if lives.n_failures < PLATEAU_FAILURES or not running_before(last_age):
        return False
    halfway = optimize.brentq(lambda age: running_before(age) - running_before(last_age) / 2, 0, last_age)
    late = lives.count @ (lives.failed & (lives.upper > halfway))
    return late <= PLATEAU_SHARE * lives.n_failures
