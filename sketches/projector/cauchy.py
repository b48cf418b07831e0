"""The space of `method="cauchy"`, whose distances are L1 (Indyk, 2006).

A sum of independent Cauchy numbers, weighted by x, is a Cauchy number times |x|_1. So is each
coordinate of a projection. They have no mean, but their median size estimates |x|_1 with a relative
standard error of pi / (2 sqrt k), and its law as an order statistic gives an exact interval.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sketches.compiler import kernel
from sketches.errors import SketchError
from sketches.estimate import Estimate
from sketches.projector.block import Block
from sketches.projector.buckets import JOINED, Keys, Plan, Rows, join, tables_for
from sketches.projector.draws import Purpose, stream, words
from sketches.projector.geometry import Doubles, Point
from sketches.projector.search import Found, smallest
from sketches.projector.space import Norms, Originals, Space, require_each
from sketches.projector.table import Table
from sketches.projector.transforms import Floats

LONGEST = 1e28
"""The greatest L1 norm. An entry of the matrix can be 2^32, and the product must fit a float32."""

_WIDTH = 12.0
"""A bucket's width, as a multiple of the longest projected distance that is looked for."""
_RUN = 4096


@dataclass(frozen=True, slots=True)
class CauchySpace(Space):
    has_angles = False

    @property
    def plan(self) -> None:
        """The index is Euclidean, so a scan serves every search."""
        return None

    def norms(self, rows: Originals) -> Norms:
        with np.errstate(all="ignore"):
            sizes = abs(rows) if isinstance(rows, csr_array) else np.abs(rows, dtype=np.float64)
            norms = np.asarray(sizes.sum(axis=1))
        require_each(norms <= LONGEST, LONGEST)
        return norms

    def cosine(self, a: Point, b: Point, confidence: float) -> Estimate:
        raise SketchError("method 'cauchy' keeps L1 distances only; for angles use another method")

    def inner_product(self, a: Point, b: Point, confidence: float) -> Estimate:
        return self.cosine(a, b, confidence)

    def pair_keys(self, block: Block, radius: float, tail: float, recall: float) -> Keys:
        """A hash is one coordinate, cut into buckets (Datar and others, 2004)."""
        size = self.distortion.output_dim
        width = _WIDTH * max(self._pair_reach(block, radius, tail), 1e-37)
        # All hashes of a pair draw on the same coordinates, so its luck with those is simulated.
        draws = words(stream(0, Purpose.TRIALS), 1000 * min(size, 256)).reshape(1000, -1) / 2.0**64
        gaps = radius * np.tan(math.pi / 2 * draws) / width
        count = JOINED * tables_for((1 - gaps).clip(0).mean(axis=1), recall)
        picks = words(stream(self.seed, Purpose.DIRECTIONS), count) % np.uint64(size)
        offsets = words(stream(self.seed, Purpose.OFFSETS), count) / 2.0**64
        places = (
            run.projections.take(picks, axis=1) / np.float64(width) for run in block.runs(count)
        )
        return np.concatenate([join(each, offsets) for each in places])

    def pair_distances(
        self, block: Block, first: Rows, second: Rows, radius: float, tail: float
    ) -> Doubles:
        reach = self._pair_reach(block, radius, tail)
        return self._medians(block.projections, first, block.projections, second, reach)

    def _nearest(
        self, tables: Sequence[Table], query: Point, count: int, reach: float, plan: Plan | None
    ) -> list[Found]:
        """The reach shrinks to the furthest of the best so far, so that few medians are taken."""
        centre, found = query.projection.astype(np.float32)[None], list[Found]()
        for table in tables:
            for start in range(0, len(table.ids), _RUN):
                rows = np.arange(start, min(start + _RUN, len(table.ids)))
                lengths = self._medians(table.projections, rows, centre, rows * 0, reach)
                if len(near := smallest(lengths, count, min(reach, 1e300))):
                    names = map(table.ids.__getitem__, rows[near].tolist())
                    measures = table.measures[rows[near]].tolist()
                    found += zip(lengths[near].tolist(), names, measures, strict=True)
                    if len(found) >= 2 * count:
                        found = sorted(found)[:count]
                        reach = found[-1][0]
        return sorted(found)[:count]

    def _medians(
        self, these: Floats, rows: Rows, those: Floats, others: Rows, reach: float
    ) -> Doubles:
        """The projected distance of each pair of rows, or infinity where it is out of reach."""
        rank, scale = self.distortion.median
        near = np.flatnonzero(_counts_within(these, rows, those, others, reach * scale) >= rank)
        lengths = np.full(len(rows), math.inf)
        for start in range(0, len(near), _RUN):
            some = near[start : start + _RUN]
            gaps = np.subtract(these[rows[some]], those[others[some]], dtype=np.float64)
            lengths[some] = self.distortion.lengths(gaps)
        return lengths


@kernel
def _counts_within(
    these: Floats, rows: Rows, those: Floats, others: Rows, limit: float
) -> NDArray[np.int32]:
    """In how many coordinates each pair differs by `limit` or less, give or take a rounding."""
    counts, bound = np.empty(len(rows), np.int32), np.float32(limit * (1 + 1e-6))
    for at in range(len(rows)):
        this, that, count = these[rows[at]], those[others[at]], np.int32(0)
        for place in range(len(this)):
            count += np.int32(abs(this[place] - that[place]) <= bound)
        counts[at] = count
    return counts
