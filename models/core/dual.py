"""Exact derivatives of NumPy formulas, with nothing to compile."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

PARTIALS: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda x, y, z: 1.0, lambda x, y, z: 1.0),
    np.subtract: (lambda x, y, z: 1.0, lambda x, y, z: -1.0),
    np.multiply: (lambda x, y, z: y, lambda x, y, z: x),
    np.divide: (lambda x, y, z: 1.0 / y, lambda x, y, z: -z / y),
    np.power: (lambda x, y, z: y * x ** (y - 1.0), lambda x, y, z: special.xlogy(z, x)),
    np.minimum: (lambda x, y, z: 1.0 * (x < y), lambda x, y, z: 1.0 * (x >= y)),
    np.maximum: (lambda x, y, z: 1.0 * (x >= y), lambda x, y, z: 1.0 * (x < y)),
    np.logaddexp: (lambda x, y, z: np.exp(x - z), lambda x, y, z: np.exp(y - z)),
    np.negative: (lambda x, z: -1.0,),
    np.positive: (lambda x, z: 1.0,),
    np.absolute: (lambda x, z: np.sign(x),),
    np.exp: (lambda x, z: z,),
    np.expm1: (lambda x, z: np.exp(x),),
    np.log: (lambda x, z: 1.0 / x,),
    np.log1p: (lambda x, z: 1.0 / (1.0 + x),),
    np.sqrt: (lambda x, z: 0.5 / z,),
    np.cos: (lambda x, z: -np.sin(x),),
    special.expit: (lambda x, z: z * special.expit(-x),),
    special.gammaln: (lambda x, z: special.digamma(x),),
    special.log_ndtr: (lambda x, z: np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2)),),
}
"""The derivative of a function by each of its arguments, given those arguments and its value z."""
COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}


class Dual(NDArrayOperatorsMixin):
    """A value and its slope. A function that has no rule here raises a `TypeError`."""

    def __init__(self, value: Any, slope: Any) -> None:
        self.value, self.slope = value, slope

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: Any, **options: Any) -> Any:
        values = [_value_of(argument) for argument in arguments]
        if method != "__call__" or options:
            return NotImplemented
        if function in COMPARISONS:
            return function(*values)
        if function not in PARTIALS:
            return NotImplemented
        result = function(*values)
        slopes = [
            partial(*values, result) * argument.slope
            for partial, argument in zip(PARTIALS[function], arguments, strict=True)
            if isinstance(argument, Dual)
        ]
        return Dual(result, sum(slopes[1:], slopes[0]))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is not np.where or len(arguments) != 3:
            return NotImplemented
        condition, *choices = arguments
        value = np.where(condition, *map(_value_of, choices))
        slope = np.where(condition, *map(slope_of, choices))
        return Dual(value, slope)

    def __array__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        raise TypeError("An array cannot hold a slope.")

    def __bool__(self) -> bool:
        raise TypeError("A value with a slope is neither true nor false.")


def _value_of(number: Any) -> Any:
    return number.value if isinstance(number, Dual) else number


def slope_of(number: Any) -> Any:
    """With the shape of its value."""
    if not isinstance(number, Dual):
        return np.zeros(np.shape(number))
    return np.broadcast_to(number.slope, np.shape(number.value))
