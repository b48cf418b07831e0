"""What a projector's parameters fix: the way from vectors to points, and to their neighbours."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse

from sketches.errors import SketchError
from sketches.estimate import Estimate
from sketches.projector import geometry
from sketches.projector.buckets import Plan, lost_to_projection, plan_for
from sketches.projector.cache import MATRICES
from sketches.projector.distortion import Distortion
from sketches.projector.geometry import Point
from sketches.projector.search import nearest
from sketches.projector.table import Table
from sketches.projector.transforms import TRANSFORMS, Floats, frozen

Originals = NDArray[Any] | csr_array
Norms = NDArray[np.float64]

LONGEST = 1e32
"""The greatest norm of a vector: no projection of it can overflow a float32."""
NUMBERS_AT_ONCE = 2**24


class Index(NamedTuple):
    radius: float
    recall: float = 0.9


@dataclass(frozen=True, slots=True)
class Space:
    distortion: Distortion
    seed: int
    index: Index | None

    @property
    def plan(self) -> Plan | None:
        return self.index and plan_for(self.distortion, self.seed, *self.index)

    @property
    def matrix_bytes(self) -> int:
        sizes = self.distortion
        return TRANSFORMS[sizes.method].footprint(sizes.input_dim, sizes.output_dim)

    def rows_of(self, vectors: Any) -> Originals:
        """Anything array-like, or scipy's sparse, as rows of `input_dim` real numbers."""
        try:
            rows: Any = vectors if issparse(vectors) else np.asarray(vectors)
        except ValueError as error:
            raise SketchError("the vectors are not all of one length") from error
        width = self.distortion.input_dim
        if rows.dtype.kind not in "biuf":
            raise SketchError(f"vectors must hold real numbers; got {rows.dtype}")
        if rows.shape in ((0,), (width,)):
            rows = rows.reshape(-1, width)
        if rows.ndim != 2 or rows.shape[1] != width:
            raise SketchError(
                f"each vector must have input_dim = {width:,} numbers; got the shape {rows.shape}"
            )
        if isinstance(rows, np.ndarray):
            return rows
        compressed: csr_array = csr_array(rows, dtype=np.float64, copy=True)
        compressed.sum_duplicates()
        return compressed

    def project(self, rows: Originals) -> Floats:
        """A number that is not finite, or too large, makes a projection that is not finite."""
        sizes = self.distortion
        transform = MATRICES.get(
            self.matrix_bytes,
            TRANSFORMS[sizes.method],
            sizes.input_dim,
            sizes.output_dim,
            self.seed,
        )
        with np.errstate(all="ignore"):
            if isinstance(rows, csr_array):
                return transform.apply(rows.astype(np.float32))
            return transform.apply(frozen(rows))

    def in_runs(self, rows: Originals) -> Iterator[tuple[slice, Floats]]:
        """The projections, in bounded memory: a short sparse row has a long projection."""
        step = NUMBERS_AT_ONCE // self.distortion.output_dim
        for at in range(0, rows.shape[0], step):
            yield slice(at, at + step), self.project(rows[at : at + step])

    def measures(self, norms: Norms) -> NDArray[np.float64]:
        """What is certain about the projections of vectors with these norms."""
        measures = norms.repeat(3).reshape(-1, 3)
        # Sums in float32 err as a random walk does, and numbers below 1e-38 lose digits.
        steps = 4 + math.sqrt(min(self.distortion.input_dim, 2**18))
        measures[:, 2] = norms * (steps * 2.0**-23) + np.minimum(norms, 1e-37)
        return measures

    def point(self, vector: Any) -> Point:
        rows = self.rows_of(vector)
        if rows.shape[0] != 1:
            raise SketchError(f"a query is one vector; got {rows.shape[0]:,}")
        measures = self.measures(norms_of(rows))[0].tolist()
        return Point(self.project(rows)[0].astype(np.float64), *measures)

    def neighbors(
        self,
        tables: Sequence[Table],
        query: Point,
        *,
        without: str | None,
        k: int | None,
        radius: float | None,
        confidence: float,
    ) -> list[tuple[str, Estimate]]:
        """The nearest vectors are those whose distances shrank most, so that an ordinary interval
        would seldom hold. These hold for all stored vectors at once, whichever are picked."""
        if k is not None and (not isinstance(k, Integral) or k < 1):
            raise SketchError(f"k must be a whole number from 1; got {k!r}")
        stored = sum(len(table.ids) for table in tables)
        count = k or (10 if radius is None else stored)
        reach, plan = (math.inf, None) if radius is None else self._reach(query, radius, confidence)
        found = nearest(tables, query.projection, count + 1, reach, plan)
        stretch = self.distortion.narrowest((1 - confidence) / max(stored, 1))
        return [
            (name, geometry.distance_from(query, projected, measures, stretch, confidence))
            for projected, name, measures in found
            if name != without
        ][:count]

    def _reach(self, query: Point, radius: float, confidence: float) -> tuple[float, Plan | None]:
        """How far a vector within `radius` may lie once projected, and the index if it serves."""
        if not 0 <= radius < math.inf:
            raise SketchError(f"radius must be a finite number from 0; got {radius!r}")
        tail, plan = (1 - confidence) / 2, None
        if self.index and radius <= self.index.radius:
            tail = min(tail, lost_to_projection(self.index.recall))
            # Hashing cannot tell apart what rounding has blurred.
            plan = self.plan if query.rounding < self.index.radius / 200 else None
        return radius * self.distortion.stretch(tail)[1] + 2 * query.rounding, plan


def norms_of(rows: Originals) -> Norms:
    """Raises `SketchError` for a vector that is not finite or is too long."""
    with np.errstate(all="ignore"):
        if isinstance(rows, csr_array):
            squares = rows.power(2).sum(axis=1)
        else:
            squares = np.einsum("ij,ij->i", rows, rows, dtype=np.float64, casting="same_kind")
    norms = np.sqrt(squares)
    require_each(norms <= LONGEST)
    return np.asarray(norms)


def require_each(sound: NDArray[np.bool_]) -> None:
    if not sound.all():
        raise SketchError(
            f"vector {np.argmin(sound) + 1:,} holds NaN or an infinity, or its norm is above "
            f"{LONGEST:g}; leave it out or scale it down"
        )
