"""The CP decomposition: a tensor as a sum of patterns, each a product of one vector a mode.

With all modes but one held still, the best vectors for that one are a least-squares fit, so the
modes take turns. Non-negative vectors are fitted one at a time and cut at zero (Cichocki and
Phan, 2009). Either way the search can stall short of the best, so it starts several times: once
from the singular vectors, and then from seeded random ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketches.arguments import Floats, generator, magnitude, relative, whole
from sketches.errors import SketchError
from sketches.tensors.modes import checked_tensor, leading_vectors, signs, unfolded

_SETTLED = 1e-6
_TINY = 1e-12


@dataclass(frozen=True, slots=True)
class CP:
    weights: Floats
    """The norm of each pattern, largest first."""
    factors: list[Floats]
    """For each mode, a column of norm 1 for each pattern."""
    residual: float
    """Measured: the norm of what is left, as a share of the tensor's."""

    def to_array(self) -> Floats:
        return _composed([self.factors[0] * self.weights, *self.factors[1:]])


def cp_als(
    tensor: Any,
    rank: int,
    *,
    nonnegative: bool = False,
    restarts: int = 4,
    iterations: int = 500,
    seed: int = 0,
) -> CP:
    """The best `rank` patterns that alternating least squares finds from `restarts` starts.

    Patterns that are `nonnegative` cannot cancel each other, which makes them easier to read.

    >>> from sklearn.datasets import load_digits
    >>> strokes = cp_als(load_digits().images[:200], 4, nonnegative=True)
    >>> [factor.shape for factor in strokes.factors], round(strokes.residual, 2)
    ([(200, 4), (8, 4), (8, 4)], 0.45)
    """
    array, random = checked_tensor(tensor), generator(seed)
    rank = whole("rank", rank, 1, max(array.size // max(array.shape), 1))
    iterations = whole("iterations", iterations, 1)
    if nonnegative and array.max() <= 0 > array.min():
        raise SketchError("the tensor has no positive entry, so it has no non-negative pattern")
    unit = magnitude(array)
    scaled = array / unit
    unfoldings = [unfolded(scaled, mode) for mode in range(array.ndim)]
    fits = []
    for attempt in range(whole("restarts", restarts, 1)):
        factors = [random.random((size, rank)) for size in array.shape]
        if attempt == 0:
            for factor, unfolding in zip(factors, unfoldings, strict=True):
                vectors = leading_vectors(unfolding, min(rank, len(factor)))
                factor[:, : vectors.shape[1]] = np.abs(vectors) if nonnegative else vectors
        _alternate(unfoldings, factors, nonnegative, iterations)
        fits.append((relative(scaled - _composed(factors), scaled), factors))
    residual, factors = min(fits, key=lambda fit: fit[0])

    weights = np.linalg.norm(factors[-1], axis=0)
    factors[-1] = factors[-1] / np.where(weights > 0, weights, 1.0)
    for factor in factors[1:]:
        factors[0] *= (flips := signs(factor))
        factor *= flips
    order = np.argsort(-weights, kind="stable")
    return CP(weights[order] * unit, [factor[:, order] for factor in factors], residual)


def _alternate(
    unfoldings: Sequence[Floats], factors: list[Floats], nonnegative: bool, iterations: int
) -> None:
    """Improve `factors` in place. All but the last are left with columns of norm 1."""
    total, error = float(np.vdot(unfoldings[0], unfoldings[0])), np.inf
    for _ in range(iterations):
        for mode, unfolding in enumerate(unfoldings):
            # The mode that is fitted carries the weights, so that a fit starts from the last one.
            previous = factors[mode - 1]
            weights = np.linalg.norm(previous, axis=0)
            previous /= np.where(weights > 0, weights, 1.0)
            others = factors[:mode] + factors[mode + 1 :]
            gram = np.prod([other.T @ other for other in others], axis=0)
            products = unfolding @ _khatri_rao(others)
            if nonnegative:
                factors[mode] = _fit_nonnegative(gram, products, factors[mode] * weights)
            else:
                factors[mode] = np.linalg.solve(gram + _TINY * np.eye(len(gram)), products.T).T
        last = factors[-1]
        before, error = error, total - float(np.vdot(last, 2 * products - last @ gram))
        if before - error <= _SETTLED * abs(error):
            break


def _fit_nonnegative(gram: Floats, products: Floats, factor: Floats) -> Floats:
    for column in range(len(gram)):
        change = (products[:, column] - factor @ gram[column]) / (gram[column, column] or 1.0)
        fitted = np.maximum(factor[:, column] + change, 0.0)
        # A pattern that is all zero could never come back.
        factor[:, column] = fitted if fitted.any() else _TINY * products.any()
    return factor


def _khatri_rao(factors: Sequence[Floats]) -> Floats:
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, None] * factor).reshape(-1, factor.shape[1])
    return product


def _composed(factors: Sequence[Floats]) -> Floats:
    return (factors[0] @ _khatri_rao(factors[1:]).T).reshape([len(each) for each in factors])
