"""A function that is a few terms of a long series, from far fewer samples than there are terms.

Fourier's waves and Chebyshev's polynomials are bounded and orthogonal, so about s log(terms)
random samples fix any sum of s of them (Rauhut, 2010). The terms are found by subspace pursuit
(Dai and Milenkovic, 2009), started from those that orthogonal matching pursuit picks.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sketches.arguments import Floats, Integers, magnitude, numbers, relative, whole
from sketches.errors import SketchError

Basis = Literal["fourier", "chebyshev"]

_MOST_NUMBERS = 2**26
_FOLDS = 10
_ROUNDS = 20
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class Expansion:
    """A sum of terms, which can be called as the function that it stands for."""

    basis: Basis
    coefficients: dict[int, complex]
    """By frequency or by degree, largest first."""
    error: float
    """Measured: the relative error on each tenth of the samples, of a fit to the other nine."""
    is_real: bool

    def __call__(self, points: Any) -> NDArray[Any]:
        array = numbers("points", points, None)
        design = _design(self.basis, array.ravel(), np.array(list(self.coefficients), np.intp))
        values = (design @ np.array([*self.coefficients.values()])).reshape(array.shape)
        return np.asarray(values.real if self.is_real else values)


def fit_sparse(
    points: Any, values: Any, terms: int | Iterable[int], sparsity: int, *, basis: Basis = "fourier"
) -> Expansion:
    """The sum of `sparsity` of the `terms` that best fits `values`. A number n is `range(n)`.

    `fourier` has the terms exp(2πi f x). Draw its points uniformly from 0 to 1. For real values,
    each f brings -f with it, and both count. `chebyshev` has the polynomials T(x) from -1 to 1.
    Draw its points as the cosines of uniform angles. Twelve of 200 give Runge's function:

    >>> runge = lambda x: 1 / (1 + 25 * x**2)
    >>> points = np.cos(np.pi * np.random.default_rng(0).random(100))
    >>> fit = fit_sparse(points, runge(points), terms=200, sparsity=12, basis="chebyshev")
    >>> sorted(fit.coefficients)[:5], round(fit.error, 2), round(float(fit(0.2)), 2), runge(0.2)
    ([0, 2, 4, 6, 8], 0.01, 0.49, 0.5)
    """
    places, array = numbers("points", points, 1), numbers("values", values, 1, imaginary=True)
    if len(places) != len(array):
        raise SketchError(f"there are {len(places):,} points for {len(array):,} values")
    is_real, most = not np.iscomplexobj(array), _MOST_NUMBERS // len(places)
    if isinstance(terms, Iterable):
        least = 0 if basis == "chebyshev" else -(2**40)
        indices = np.unique([whole("each term", term, least, 2**40) for term in terms])
        whole("the number of terms", len(indices), 1, most)
    else:
        indices = np.arange(whole("terms", terms, 1, most))
    if is_real and basis == "fourier":
        indices = np.union1d(indices, -indices)
    sparsity = whole("sparsity", sparsity, 1, len(indices))
    if len(places) <= 2 * sparsity:
        raise SketchError(
            f"sparsity {sparsity} needs over {2 * sparsity} points; got {len(places)}"
        )

    design, unit = _design(basis, places, indices), magnitude(array)
    array, misses = array / unit, []
    for fold in range(min(_FOLDS, len(places))):
        held = np.arange(len(places)) % _FOLDS == fold
        chosen, solution = _pursuit(design[~held], array[~held], sparsity)
        misses.append(array[held] - design[np.ix_(held, chosen)] @ solution)
    chosen, solution = _pursuit(design, array, sparsity)
    order = [at for at in np.argsort(-np.abs(solution)) if abs(solution[at]) > _ROUNDING]
    coefficients = {int(indices[chosen[at]]): (solution[at] * unit).item() for at in order}
    return Expansion(basis, coefficients, relative(np.concatenate(misses), array), is_real)


def _design(basis: Basis, points: Floats, indices: Integers) -> NDArray[Any]:
    if basis == "fourier":
        return np.asarray(np.exp(2j * np.pi * (np.outer(points, indices) % 1)))
    if basis != "chebyshev":
        raise SketchError(f"basis must be 'fourier' or 'chebyshev'; got {basis!r:.60}")
    if (outside := np.abs(points) > 1).any():
        at = outside.argmax()
        raise SketchError(f"points[{at}] is {points[at]}; Chebyshev's lie from -1 to 1")
    return np.cos(np.outer(np.arccos(points), indices))


def _pursuit(
    design: NDArray[Any], values: NDArray[Any], sparsity: int
) -> tuple[Integers, NDArray[Any]]:
    """The columns that were chosen, and their coefficients."""
    lengths = np.maximum(np.linalg.norm(design, axis=0), _ROUNDING)

    def solved(chosen: Integers) -> tuple[NDArray[Any], NDArray[Any]]:
        solution = np.linalg.lstsq(design[:, chosen], values)[0]
        return solution, values - design[:, chosen] @ solution

    def widened(chosen: Integers, count: int) -> Integers:
        """With `count` more columns, each the closest to what those before it leave."""
        for _ in range(min(count, design.shape[1] - len(chosen))):
            scores = np.abs(solved(chosen)[1].conj() @ design) / lengths
            scores[chosen] = -1
            chosen = np.append(chosen, scores.argmax())
        return chosen

    best = widened(np.empty(0, np.intp), sparsity)
    for _ in range(_ROUNDS):
        error = np.linalg.norm(solved(best)[1])
        if error <= _ROUNDING:
            break
        wide = widened(best, sparsity)
        pruned = wide[np.argsort(-np.abs(solved(wide)[0]) * lengths[wide])[:sparsity]]
        if np.linalg.norm(solved(pruned)[1]) >= error * (1 - _ROUNDING):
            break
        best = pruned
    return best, solved(best)[0]
