"""Tucker's decomposition: a few orthonormal vectors for each mode, and a core that mixes them.

The higher-order SVD takes each mode's leading singular vectors, and its residual is within √modes
of the best. Orthogonal iteration starts there and improves one mode at a time, given the others
(De Lathauwer, De Moor and Vandewalle, 2000).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketches.arguments import Floats, magnitude, relative, whole
from sketches.errors import SketchError
from sketches.tensors.modes import checked_tensor, leading_vectors, multiplied, unfolded

_SETTLED = 1e-10


@dataclass(frozen=True, slots=True)
class Tucker:
    core: Floats
    factors: list[Floats]
    """For each mode, orthonormal columns."""
    residual: float
    """Measured: the norm of what is left, as a share of the tensor's."""

    def to_array(self) -> Floats:
        return multiplied(self.core, self.factors)


def hosvd(tensor: Any, ranks: int | Sequence[int]) -> Tucker:
    """The higher-order SVD. One number as `ranks` serves each mode that is long enough.

    >>> from sklearn.datasets import load_digits
    >>> found = hosvd(load_digits().images, (10, 4, 4))
    >>> found.core.shape, round(found.residual, 3)
    ((10, 4, 4), 0.339)
    """
    array = checked_tensor(tensor)
    return _projected(array, _start(array, ranks))


def hooi(tensor: Any, ranks: int | Sequence[int], *, iterations: int = 100) -> Tucker:
    """Higher-order orthogonal iteration, whose residual is never above that of `hosvd`.

    >>> from sklearn.datasets import load_digits
    >>> round(hooi(load_digits().images, (10, 4, 4)).residual, 3)
    0.329
    """
    array = checked_tensor(tensor)
    factors, scaled, kept = _start(array, ranks), array / magnitude(array), 0.0
    for _ in range(whole("iterations", iterations, 1)):
        for mode, factor in enumerate(factors):
            rest = unfolded(multiplied(scaled, [each.T for each in factors], skip=mode), mode)
            factors[mode] = leading_vectors(rest, factor.shape[1])
        before, kept = kept, float(np.linalg.norm(factors[-1].T @ rest))
        if kept - before <= _SETTLED * kept:
            break
    return _projected(array, factors)


def _start(tensor: Floats, ranks: Any) -> list[Floats]:
    if np.ndim(ranks) == 0:
        ranks = [min(whole("ranks", ranks, 1), size) for size in tensor.shape]
    if len(ranks) != tensor.ndim:
        raise SketchError(f"the tensor has {tensor.ndim} modes, and there are {len(ranks)} ranks")
    return [
        leading_vectors(unfolded(tensor, mode), whole(f"ranks[{mode}]", rank, 1, size))
        for mode, (rank, size) in enumerate(zip(ranks, tensor.shape, strict=True))
    ]


def _projected(tensor: Floats, factors: list[Floats]) -> Tucker:
    core = multiplied(tensor, [factor.T for factor in factors])
    return Tucker(core, factors, relative(tensor - multiplied(core, factors), tensor))
