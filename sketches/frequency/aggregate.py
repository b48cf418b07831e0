"""Frequencies over many cells at once. A state in a column is as it is stored."""

import numpy as np

from sketches.aggregate import Aggregate, Estimates, Numbers, one_each
from sketches.errors import CorruptError, SketchError
from sketches.frequency import merges
from sketches.frequency.sketch import FrequencySketch, estimates_of, holding, shape_in
from sketches.frequency.summary import OVERFLOW, UNWEIGHTED, decode
from sketches.frequency.tracking import WEIGHT
from sketches.hashing import murmur_seed
from sketches.items import Items
from sketches.sketch import MAX_WEIGHT
from sketches.spans import Integers, Spans

_INVALID = "the tracked items of a state or a change are not valid"


class FrequencyAggregate(Aggregate[Spans]):
    def __init__(self, blank: FrequencySketch) -> None:
        self._blank = blank
        self._shape = shape = shape_in(blank)
        self._seed = murmur_seed(shape.seed)
        limits = shape.top, shape.kept, shape.capacity, shape.text_capacity
        self._sizes = (*limits, shape.depth, shape.width, self._seed)

    def reduce(
        self, items: Items, weights: Integers | None, edges: Integers, totals: Integers
    ) -> Spans:
        """A change for each run of items, whose absolute weights add up to `totals`."""
        amounts = UNWEIGHTED if weights is None else weights
        arrays = items.data, items.starts, items.ends, items.hashes(self._shape.seed), amounts
        return Spans.between(*merges.reduce(*arrays, edges, totals, self._sizes))

    def combine(self, changes: Spans, edges: Integers) -> Spans:
        """One change for each run of changes."""
        return self._merged(changes, edges, merges.COMBINING)

    def decode(self, payloads: Spans) -> Spans:
        """A table is checked when it is read, which every use of it does."""
        return self._merged(payloads, one_each(len(payloads)), merges.FOLDING)

    def adopt(self, payloads: Spans) -> Spans:
        for payload in payloads.tolist():
            decode(self._shape, payload.removeprefix(merges.WIDE_MARK))
        return payloads

    def encode(self, states: Spans) -> Spans:
        return states

    def fold(self, states: Spans, changes: Spans, edges: Integers) -> Spans:
        if (changes.starts == changes.ends).any():
            raise CorruptError(_INVALID)
        return self._merged(*states.leading(changes, edges), merges.FOLDING)

    def merge(self, states: Spans, edges: Integers) -> Spans:
        return self._merged(states, edges, merges.MERGING)

    def as_changes(self, states: Spans) -> Spans:
        return states

    def weights(self, states: Spans) -> Numbers:
        headers, is_valid = merges.read_headers(*states.arrays)
        if not is_valid:
            raise CorruptError(_INVALID)
        return headers[:, WEIGHT]

    def sketch(self, states: Spans, row: int) -> FrequencySketch:
        state = states.item(row).removeprefix(merges.WIDE_MARK)
        return holding(self._blank, decode(self._shape, state, is_trusted=True))

    def tracked(
        self, states: Spans, edges: Integers, hashes: Integers
    ) -> tuple[Integers, Integers]:
        """For each run of states and each item: the part of its count that they track, and the
        most that the rest can be."""
        different, places = np.unique(hashes, return_inverse=True)
        counts, rests, is_valid = merges.look_up(*states.arrays, edges, different, self._seed)
        if not is_valid:
            raise CorruptError(_INVALID)
        return counts[:, places], rests[:, places]

    def estimates(self, states: Spans, items: Items, confidence: float) -> Estimates:
        """The count of each of some normalised items, state after state."""
        hashes = items.hashes(self._shape.seed).view(np.int64)
        counts, rests = self.tracked(states, one_each(len(states)), hashes)
        figures, exact = np.array([counts] * 3, object), rests == 0
        # Each of these holds thousands of items, beside which a turn of the loop is little.
        for row in np.flatnonzero(~exact.all(axis=1)).tolist():
            found = estimates_of(self.sketch(states, row), items, confidence)
            figures[:, row] = np.array([(e.estimate, e.lower, e.upper) for e in found], object).T
            exact[row] = [each.exact for each in found]
        estimate, lower, upper = figures.reshape(3, -1)
        return Estimates(estimate, lower, upper, exact.ravel())

    def _merged(self, parts: Spans, edges: Integers, mode: int) -> Spans:
        data, offsets, is_valid = merges.merge(*parts.arrays, edges, self._sizes, mode)
        if not is_valid:
            # No sketch's cells weigh so much, but those of several sketches may.
            if mode == merges.MERGING and sum(self.weights(parts).tolist()) > MAX_WEIGHT:
                raise SketchError(OVERFLOW)
            raise CorruptError(_INVALID)
        return Spans.between(data, offsets)
