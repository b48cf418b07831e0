"""What the queries read: a small matrix B that stands in for the rows of A."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sketches.errors import SketchError
from sketches.estimate import Estimate

Floats = NDArray[np.float64]

LARGEST = 1e100
"""The greatest magnitude in a row. The squares of 2^63 such numbers still have a finite sum."""

ROUNDING = 1e-11
"""The share of a column's norm that cannot be told from accumulated rounding."""

_LAST_DIGIT = 2.0**-52
_MOST_DRIFT = 1e-3


@dataclass(frozen=True, slots=True)
class Summary:
    names: Sequence[str]
    table: Floats
    """B, after a first column that stands in for a column of ones."""
    count: int
    means: Floats
    spreads: Floats
    """The true norm of each column about its mean."""
    exact: bool
    inflation: float = 1.0
    """How much greater the variance of B's errors is than its number of rows implies."""

    @classmethod
    def of_exact(cls, names: Sequence[str], table: Floats, count: int) -> "Summary":
        """The summary of a table whose columns have the true inner products."""
        ones = table[:, 0]
        means = ones @ table[:, 1:] / (ones @ ones or 1.0)
        spreads = norms(table[:, 1:] - np.outer(ones, means))
        return cls(names, table, count, means, spreads, exact=True)

    @property
    def drift(self) -> float:
        """The share of a column's norm by which arithmetic may have moved it.

        Rounding errors mostly cancel, but those of like rows add up, by a thirtieth of the last
        digit a row at the worst that was seen.
        """
        return min(_LAST_DIGIT * (16 + len(self.names) + self.count / 4), _MOST_DRIFT)

    def standardized(self, *, center: bool) -> "Summary":
        """With every column at variance 1, but for those that never vary."""
        varies = self.spreads > ROUNDING * self.lengths(range(len(self.names)))
        deviations = np.where(varies, self.spreads / (self.count**0.5 or 1.0), 1.0)
        # Centring a constant column leaves only rounding, which could outweigh the others.
        factors = (varies | (not center)) / deviations
        table = self.table * np.append(1.0, factors)
        return replace(
            self, table=table, means=self.means * factors, spreads=self.spreads * factors
        )

    def columns(self, positions: Sequence[int], *, center: bool) -> Floats:
        chosen = self.table[:, 1:][:, positions]
        return chosen - np.outer(self.table[:, 0], self.means[positions]) if center else chosen

    def lengths(self, positions: Sequence[int]) -> Floats:
        """The true norm of each column about zero."""
        lengths: Floats = np.hypot(self.spreads[positions], self.count**0.5 * self.means[positions])
        return lengths

    def answer(self, value: float, lower: float, upper: float, confidence: float) -> Estimate:
        if not np.isfinite([value, lower, upper]).all():
            raise SketchError("the answer is beyond the range of a double; rescale the columns")
        lower, upper = min(lower, value), max(upper, value)
        return Estimate(float(value), float(lower), float(upper), confidence, self.exact)


def norms(matrix: Floats) -> Floats:
    """The norm of each column, even where its squares would underflow."""
    largest = np.abs(matrix).max(axis=0, initial=np.finfo(float).tiny)
    return np.asarray(largest * np.linalg.norm(matrix / largest, axis=0))


def normalized(matrix: Floats) -> Floats:
    """Each column at norm 1, or left at zero."""
    lengths = norms(matrix)
    return matrix / np.where(lengths > 0, lengths, 1.0)
