"""Every model of the zoo, with a design to simulate and true values. The contract test runs over this."""

from typing import NamedTuple

import numpyro.distributions as dist

from priorzoo import data, models
from priorzoo.models import math


class Case(NamedTuple):
    model: object
    design: object
    truth: dict | None

    def simulate(self):
        return self.model.simulate(self.design, self.truth, seed=1)


class GoelOkumoto(models.RecurrenceModel):
    """A user's own model."""

    def default_priors(self, data):
        return {"total": dist.LogNormal(3.0, 1.5), "speed": dist.LogNormal(math.log(1 / data.end.max()), 1.0)}

    def mean_count(self, t, total, speed):
        return -total * math.expm1(-speed * t)


FLEET = data.Recurrences([100, 80, 120], system=["a", "b", "c"], failed=[0, 0, 0], entry=[0, 20, 0])
GROUPED = data.Recurrences(start=[0, 10, 30, 60], end=[10, 30, 50, 100], failures=[0, 0, 0, 0])
POWER = {"shape": 0.7, "scale": 1.5}

CASES = {
    "power law": Case(models.PowerLaw(), FLEET, POWER),
    "conjugate, per system": Case(models.PowerLaw(models.Conjugate(3, 4, y=10), pooled=False), FLEET, POWER),
    "free priors": Case(
        models.PowerLaw({"shape": dist.Gamma(4, 5), "scale": dist.LogNormal(0, 2)}), FLEET, POWER
    ),
    "constant rate": Case(models.ConstantRate(), FLEET, {"rate": 0.2}),
    "log-linear": Case(models.LogLinear(), FLEET, {"intercept": -1.0, "slope": -0.01}),
    "own recurrence model": Case(GoelOkumoto(), FLEET, {"total": 30.0, "speed": 0.02}),
}
