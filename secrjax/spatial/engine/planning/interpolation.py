"""Interpolation: between rows of a sampled matrix, and between points of a line."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh_tridiagonal

from secrjax.design.rows import Indices

Floats = NDArray[np.float64]


def skeleton_rows(samples: Floats, tolerance: float, most: int) -> tuple[Indices, Floats, NDArray[np.bool_]]:
    """For each matrix of a stack, a few rows of which all its rows are weighted sums.

    This is the interpolative decomposition, by Gram-Schmidt with pivoting. It gives those rows, the weights
    (0 for any beyond a matrix's need), and whether `most` rows left a root mean square within `tolerance`.
    """
    residual, stack = samples.copy(), np.arange(len(samples))
    rows, loadings = list[Indices](), list[Floats]()
    while True:
        squares = np.einsum("frc,frc->fr", residual, residual)
        row = squares.argmax(axis=1)
        largest = squares[stack, row]
        short = largest > (tolerance**2 * samples.shape[2] if rows else 0)
        if rows and (len(rows) == most or not short.any()):
            break
        unit = residual[stack, row] * (short / np.sqrt(np.where(short, largest, 1)))[:, None]
        loading = residual @ unit[..., None]
        residual -= loading * unit[:, None]
        rows.append(row)
        loadings.append(loading)
    chosen, lower = np.column_stack(rows), np.concatenate(loadings, axis=2)
    triangle = np.tril(lower[stack[:, None], chosen])
    triangle += np.eye(len(rows)) * (lower == 0).all(axis=1, keepdims=True)
    weights: Any = np.linalg.solve(triangle.swapaxes(1, 2), lower.swapaxes(1, 2)).swapaxes(1, 2)
    return chosen, weights, ~short


def gauss_points(order: int, cells: int) -> Floats:
    """The nodes of Gauss's rule for a sum over cells a unit apart, about their middle."""
    if order >= cells:
        return np.linspace(1 - cells, cells - 1, cells) / 2
    degree = np.arange(1.0, order)
    return eigvalsh_tridiagonal(
        np.zeros(order), degree / 2 * np.sqrt((cells**2 - degree**2) / (4 * degree**2 - 1))
    )


def lagrange(points: Floats, at: Any) -> Floats:
    """The weights, along a new last axis, that interpolate from `points` by a polynomial."""
    same = np.eye(len(points), dtype=bool)
    ratios = (np.asarray(at)[..., None, None] - points) / (points[:, None] - points + same)
    return np.where(same, 1, ratios).prod(axis=-1)
