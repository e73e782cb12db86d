"""Array functions that take NumPy, JAX and PyTensor values alike.

A formula written with these and ordinary arithmetic serves NumPyro, PyMC and plain evaluation.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from scipy import special

Array = Any

LEAST_SINGLE = 1e-37
LEAST_DOUBLE = 1e-300
FAR_SINGLE, FAR_DOUBLE = -10.0, -30.0
MILLS_SERIES = (10395, -945, 105, -15, 3, -1, 1)
"""In 1 / x^2, highest power first: -x Phi(x) / phi(x), for an x that is far below zero."""
ROOT_TWO_PI = (2 * np.pi) ** 0.5
LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)
QUARTILES_OF_NORMAL = 1.349
"""The distance between them."""
SERIES_BELOW = 4.0
POWERS = np.arange(30.0)
NODES, WEIGHTS = special.roots_sh_legendre(36)
DEPTH = 36.0
"""An integrand is followed until its log has fallen by this much."""
LEAST_TAIL = 1e-280

__all__ = [
    "cos",
    "exp",
    "expm1",
    "gammainc",
    "gammaincc",
    "gammaln",
    "log",
    "log1mexp",
    "log1p",
    "log_gammainc",
    "log_gammaincc",
    "log_ndtr",
    "log_sigmoid",
    "logaddexp",
    "logsumexp",
    "maximum",
    "minimum",
    "sigmoid",
    "sqrt",
    "where",
]


def is_symbolic(value: Array) -> bool:
    return type(value).__module__.startswith("pytensor")


def is_traced(value: Array) -> bool:
    return is_symbolic(value) or isinstance(value, jax.Array)


def _dispatch(
    numpy: Callable[..., Array], traced: Callable[..., Array], symbolic: str
) -> Callable[..., Array]:
    """One function from its NumPy and JAX versions and the dotted name of its PyTensor version."""

    def function(*values: Array, **options: Any) -> Array:
        if any(map(is_symbolic, values)):
            module, _, name = symbolic.rpartition(".")
            return getattr(import_module(module or "pytensor.tensor"), name)(*values, **options)
        if any(isinstance(value, jax.Array) for value in values):
            return traced(*values, **options)
        with np.errstate(all="ignore"):
            return numpy(*values, **options)

    return function


@jax.custom_jvp
def _traced_expm1(x: Array) -> Array:
    """JAX's own derivative is expm1(x) + 1, which rounds to zero far in the left tail."""
    return jnp.expm1(x)


def _far_tail(x: Array) -> tuple[Array, Array]:
    """Where x is in the normal's, and the ratio of the cdf to the density there."""
    is_far = x < (FAR_SINGLE if x.dtype == "float32" else FAR_DOUBLE)
    far = jnp.where(is_far, x, FAR_DOUBLE)
    return is_far, jnp.polyval(jnp.asarray(MILLS_SERIES, x.dtype), 1 / far**2) / -far


@jax.custom_jvp
def _traced_log_ndtr(x: Array) -> Array:
    """JAX's own evaluates several error functions for each value, which makes log-normal fits slow."""
    tail = jax.lax.erfc(jnp.abs(x) / 2**0.5) / 2
    is_far, ratio = _far_tail(x)
    factor = jnp.where(is_far, ratio / ROOT_TWO_PI, jnp.where(x < 0, tail, 1 - tail))
    # log(1 - tail) loses the digits of a small tail, and this restores them.
    rounding = ((1 - factor) - tail) / factor
    return jnp.log(factor) + jnp.where(is_far, -(x**2) / 2, jnp.where(x < 0, 0.0, rounding))


def _log_ndtr_slope(tangent: Array, value: Array, x: Array) -> Array:
    is_far, ratio = _far_tail(x)
    return tangent * jnp.where(is_far, 1 / ratio, jnp.exp(-(x**2) / 2 - value) / ROOT_TWO_PI)


_traced_expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))
_traced_log_ndtr.defjvps(_log_ndtr_slope)

exp = _dispatch(np.exp, jnp.exp, "exp")
expm1 = _dispatch(np.expm1, _traced_expm1, "expm1")
log = _dispatch(np.log, jnp.log, "log")
log1p = _dispatch(np.log1p, jnp.log1p, "log1p")
cos = _dispatch(np.cos, jnp.cos, "cos")
sqrt = _dispatch(np.sqrt, jnp.sqrt, "sqrt")
roll = _dispatch(np.roll, jnp.roll, "roll")
where = _dispatch(np.where, jnp.where, "where")
minimum = _dispatch(np.minimum, jnp.minimum, "minimum")
maximum = _dispatch(np.maximum, jnp.maximum, "maximum")
sigmoid = _dispatch(special.expit, jax.nn.sigmoid, "sigmoid")
gammaln = _dispatch(special.gammaln, jax.scipy.special.gammaln, "gammaln")
logaddexp = _dispatch(np.logaddexp, jnp.logaddexp, "logaddexp")
logsumexp = _dispatch(special.logsumexp, jax.nn.logsumexp, "logsumexp")
_softplus = _dispatch(lambda x: np.logaddexp(0.0, x), jax.nn.softplus, "softplus")


def constant(value: Array) -> Array:
    """A NumPy scalar becomes a plain number, which leaves the precision of a formula as it is."""
    return value if np.ndim(value) else float(value)


def log_sigmoid(x: Array) -> Array:
    """log(1 / (1 + exp(-x)))."""
    return -_softplus(-x)


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x < 0."""
    return log(-expm1(x))


def above_zero(x: Array) -> Array:
    """x, or the least positive number that its precision can safely take the log of."""
    return maximum(x, LEAST_SINGLE if getattr(x, "dtype", None) == "float32" else LEAST_DOUBLE)


def log_ndtr(x: Array) -> Array:
    """The log of the standard normal distribution function."""
    if is_symbolic(x):
        return import_module("pymc.distributions.dist_math").normal_lcdf(0.0, 1.0, x)
    return _traced_log_ndtr(x * 1.0) if isinstance(x, jax.Array) else special.log_ndtr(x)


def concatenate(arrays: list[Array], axis: int = 0) -> Array:
    if any(map(is_symbolic, arrays)):
        return import_module("pytensor.tensor").concatenate(arrays, axis)
    return (jnp if any(map(is_traced, arrays)) else np).concatenate(arrays, axis)


def last_axis_sum(values: Array) -> Array:
    """XLA runs a formula twice as fast before a product as before a sum along a short axis."""
    if not isinstance(values, jax.Array):
        return values.sum(axis=-1)
    return jnp.matmul(values, np.ones(values.shape[-1], values.dtype), precision="highest")


def sums_before(values: Array) -> Array:
    """Along the last axis, the sum of all earlier values."""
    return concatenate([0.0 * values[..., :1], values[..., :-1].cumsum(axis=-1)], axis=-1)


def neighbours(points: Array, x: Array) -> tuple[Array, Array]:
    """Among increasing `points`, the last one below x and the first one that is not."""
    if is_symbolic(x):
        library = import_module("pytensor.tensor")
        points = library.as_tensor(points)
    else:
        library = jnp if is_traced(x) else np
        points = library.asarray(points)
    place = library.clip(library.searchsorted(points, x), 1, points.shape[0] - 1)
    return points[place - 1], points[place]


def segment_sum(values: Array, segment: Array, size: int) -> Array:
    """The sum of the `values` in each of `size` segments. In NumPy, they may have a first axis of draws."""
    if is_symbolic(values):
        tensor = import_module("pytensor.tensor")
        return tensor.inc_subtensor(tensor.zeros(size)[segment], values)
    if isinstance(values, jax.Array):
        return jax.ops.segment_sum(values, segment, size)
    if values.ndim == 1:
        return np.bincount(segment, values, size)
    cells = segment + size * np.arange(len(values))[:, None]
    return np.bincount(cells.ravel(), values.ravel(), len(values) * size).reshape(-1, size)


def derivative(function: Callable[..., Array], x: Array, **parameters: Array) -> Array:
    """The elementwise derivative of `function(x, **parameters)` by x."""
    arguments = [x, *parameters.values()]
    if any(map(is_symbolic, arguments)):
        tensor = import_module("pytensor.tensor")
        values = tensor.broadcast_arrays(*(tensor.cast(value, "float64") for value in arguments))
        inputs = [value.type() for value in values]
        named = dict(zip(parameters, inputs[1:], strict=True))
        slope = tensor.grad(function(inputs[0], **named).sum(), inputs[0])
        # Left inside a larger graph, a derivative can keep PyTensor's rewriter busy for minutes.
        enclose = import_module("pytensor.compile.builders").OpFromGraph
        return enclose(inputs, [slope], inline=False, on_unused_input="ignore")(*values)
    points = jnp.asarray(x, dtype=float)
    return jax.jvp(lambda t: function(t, **parameters), (points,), (jnp.ones_like(points),))[1]


# The libraries' incomplete gamma functions underflow, and their derivatives by the shape are loops that
# slow a sampler a hundredfold. The constants are copied, since JAX remembers an array in the precision
# that it first had.


def gammainc(shape: Array, x: Array) -> Array:
    """The probability that a Gamma(shape, 1) variable is below x."""
    return exp(log_gammainc(shape, x))


def gammaincc(shape: Array, x: Array) -> Array:
    """The probability that it is above x."""
    return exp(log_gammaincc(shape, x))


def log_gammainc(shape: Array, x: Array) -> Array:
    return log_gamma_tail(shape, x, is_upper=np.array(False))


def log_gammaincc(shape: Array, x: Array) -> Array:
    return log_gamma_tail(shape, x, is_upper=np.array(True))


def log_gamma_tail(shape: Array, x: Array, is_upper: Array) -> Array:
    near = _log_near_tail(shape, above_zero(x)) if any(map(is_traced, [shape, x])) else _by_scipy(shape, x)
    return where(where(is_upper, x >= shape, x < shape), near, log1p(-exp(near)))


def log_gamma_kernel(shape: Array, x: Array) -> Array:
    """The log of x times the density."""
    return shape * log(x) - x - gammaln(shape)


def _by_scipy(shape: Array, x: Array) -> np.ndarray:
    """`_log_near_tail`, which it calls only where SciPy's underflows."""
    shape, x = np.broadcast_arrays(shape, x)
    is_low, tail = x < shape, np.empty(x.shape)
    tail[is_low] = log(special.gammainc(shape[is_low], x[is_low]))
    tail[~is_low] = log(special.gammaincc(shape[~is_low], x[~is_low]))
    is_far = (tail < np.log(LEAST_TAIL)) & (x > 0) & (x < np.inf)
    tail[is_far] = _log_near_tail(shape[is_far], x[is_far])
    return tail


def _log_near_tail(shape: Array, x: Array) -> Array:
    """The log probability of lying beyond x, on the side away from the mean."""
    is_small = (x < shape) & (x < SERIES_BELOW)
    # Each form gets an x that it can take, so that no gradient meets an infinity.
    series = _series(shape, where(is_small, x, 1.0))
    integral = _integral(shape, where(is_small, SERIES_BELOW, x))
    return log_gamma_kernel(shape, x) + log(where(is_small, series, integral))


def _series(shape: Array, x: Array) -> Array:
    """The lower tail over the kernel."""
    shape, x = _by_node(shape), _by_node(x)
    powers = POWERS.copy()
    log_rising = gammaln(shape + powers + 1) - gammaln(shape)
    return exp(powers * log(x) - log_rising).sum(axis=-1)


def _integral(shape: Array, x: Array) -> Array:
    """The near tail over the kernel, by Gauss's rule in the log of the variable."""
    reach = DEPTH / x + sqrt(2 * DEPTH / x)
    by_curvature = where(x < shape, reach, log1p(reach))
    length = DEPTH / maximum(abs(x - shape), DEPTH / by_curvature)
    log_ratio = _by_node(where(x < shape, -length, length)) * NODES.copy()
    heights = exp(_by_node(shape) * log_ratio - _by_node(x) * expm1(log_ratio))
    return length * (WEIGHTS.copy() * heights).sum(axis=-1)


def _by_node(value: Array) -> Array:
    return value[..., None] if hasattr(value, "ndim") else value
