"""Linear algebra on many tiny matrices, held as nested lists of arrays so that it vectorises across them.

A batched LAPACK call costs far more than the arithmetic of a 5 by 5 matrix. Only the lower triangle is read.
"""

from collections.abc import Sequence
from math import prod

import jax.numpy as jnp
import numpy as np

from ...models.math import Array

Vector = Sequence[Array]
Matrix = Sequence[Vector]
MOST_UNROLLED = 9
MOST_MULTIPLIED = 3


def entries(matrices: Array) -> Matrix:
    """From an array whose last two axes are the matrix."""
    return [[matrices[..., row, column] for column in range(row + 1)] for row in range(matrices.shape[-1])]


def from_triangle(values: Vector, size: int) -> Matrix:
    """From entries in the order of `numpy.tril_indices`."""
    return [[values[row * (row + 1) // 2 + column] for column in range(row + 1)] for row in range(size)]


def _stacked(matrix: Matrix) -> Array:
    size = len(matrix)
    flat = jnp.broadcast_arrays(*(matrix[max(i, j)][min(i, j)] for i, j in np.ndindex(size, size)))
    return jnp.stack(flat, axis=-1).reshape(*flat[0].shape, size, size)


def cholesky(matrix: Matrix) -> Matrix:
    if len(matrix) > MOST_UNROLLED:
        return entries(jnp.linalg.cholesky(_stacked(matrix)))
    factor: list[list[Array]] = []
    for row, given in enumerate(matrix):
        factor.append([])
        for column in range(row + 1):
            pairs = zip(factor[row][:column], factor[column], strict=False)
            rest = given[column] - sum(a * b for a, b in pairs)
            factor[row].append(jnp.sqrt(rest) if column == row else rest / factor[column][column])
    return factor


def solve_lower(factor: Matrix, vector: Vector) -> list[Array]:
    solved: list[Array] = []
    for row, value in zip(factor, vector, strict=True):
        solved.append((value - sum(a * b for a, b in zip(row, solved, strict=False))) / row[-1])
    return solved


def solve_upper(factor: Matrix, vector: Vector) -> list[Array]:
    """With the transpose of the lower triangular `factor`."""
    solved: dict[int, Array] = {}
    for row in reversed(range(len(factor))):
        known = sum(factor[later][row] * value for later, value in solved.items())
        solved[row] = (vector[row] - known) / factor[row][row]
    return [solved[row] for row in range(len(factor))]


def times(matrix: Matrix, vector: Vector) -> list[Array]:
    """A symmetric matrix times a vector."""
    return [
        sum(matrix[max(i, j)][min(i, j)] * value for j, value in enumerate(vector))
        for i in range(len(matrix))
    ]


def normal_log_density(covariance: Matrix, vector: Vector) -> Array:
    """With mean zero, and without the powers of 2 pi. Elimination needs no roots, and few divisions."""
    size = len(vector)
    if size > MOST_UNROLLED:
        factor = cholesky(covariance)
        squares = sum(score**2 for score in solve_lower(factor, vector))
        return -squares / 2 - sum(jnp.log(row[-1]) for row in factor)
    rest = [*map(list, covariance), [*vector, 0.0]]
    for pivot in range(size):
        inverse = 1 / rest[pivot][pivot]
        for row in range(pivot + 1, size + 1):
            multiple = rest[row][pivot] * inverse
            for column in range(pivot + 1, row + 1):
                rest[row][column] = rest[row][column] - multiple * rest[column][pivot]
    pivots = [rest[pivot][pivot] for pivot in range(size)]
    # Logarithms are dear, and a long product could overflow.
    products = [prod(pivots[first : first + MOST_MULTIPLIED]) for first in range(0, size, MOST_MULTIPLIED)]
    return (rest[size][size] - sum(map(jnp.log, products))) / 2


def normal_draw(precision: Matrix, shift: Vector, noise: Vector) -> list[Array]:
    """A draw from the normal with this precision and the mean precision^-1 shift, given standard normals."""
    factor = cholesky(precision)
    return solve_upper(factor, [a + b for a, b in zip(solve_lower(factor, shift), noise, strict=True)])
