"""Linear algebra on many tiny matrices, held as nested lists of arrays so that it vectorises across them.

A batched LAPACK call costs far more than the arithmetic of a 5 by 5 matrix. Only the lower triangle is read.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from ...models.math import Array

Vector = Sequence[Array]
Matrix = Sequence[Vector]
MOST_UNROLLED = 9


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
            rest = given[column] - sum(
                a * b for a, b in zip(factor[row][:column], factor[column], strict=False)
            )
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
        solved[row] = (
            vector[row] - sum(factor[later][row] * value for later, value in solved.items())
        ) / factor[row][row]
    return [solved[row] for row in range(len(factor))]


def times(matrix: Matrix, vector: Vector) -> list[Array]:
    """A symmetric matrix times a vector."""
    return [
        sum(matrix[max(i, j)][min(i, j)] * value for j, value in enumerate(vector))
        for i in range(len(matrix))
    ]


def normal_draw(precision: Matrix, shift: Vector, noise: Vector) -> list[Array]:
    """A draw from the normal with this precision and the mean precision^-1 shift, given standard normals."""
    factor = cholesky(precision)
    return solve_upper(factor, [a + b for a, b in zip(solve_lower(factor, shift), noise, strict=True)])
