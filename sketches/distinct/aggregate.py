"""Distinct counts over many cells at once.

A state in a column has the form of a change, which is the quickest to merge: its hashes in order,
or a plain bitmap. Every method is one pass of `unions.unite`, which reads any form.
"""

import numpy as np

from sketches.aggregate import Aggregate, Estimates, Numbers, one_each
from sketches.distinct import unions
from sketches.distinct.bitmap import MOST_EXACT, Words
from sketches.distinct.counter import DistinctCounter, method_of, with_summary
from sketches.distinct.methods import BitmapMethod, deviations
from sketches.errors import CorruptError
from sketches.spans import Integers, Spans


class DistinctAggregate(Aggregate[Spans]):
    is_order_free = True

    def __init__(self, blank: DistinctCounter) -> None:
        self._blank = blank
        self._method = method_of(blank)
        self._has_bitmaps = isinstance(self._method, BitmapMethod)

    def reduce(self, hashes: Words, edges: Integers) -> Spans:
        """A change for each run of hashes. A short run is left as it is."""
        lists = Spans.between(*unions.listed(hashes, edges))
        return self.merge(lists, one_each(len(lists)))

    def decode(self, payloads: Spans) -> Spans:
        most = MOST_EXACT if self._has_bitmaps else self._method.size
        if not unions.are_states(*payloads.arrays, most):
            raise CorruptError(f"a state is neither a bitmap nor up to {most:,} hashes in order")
        return self.merge(payloads, one_each(len(payloads)))

    def encode(self, states: Spans) -> Spans:
        return self._united(states, one_each(len(states)), unions.CODED)

    def fold(self, states: Spans, changes: Spans, edges: Integers) -> Spans:
        if not unions.are_changes(*changes.arrays):
            raise CorruptError("a change is neither hashes nor a plain bitmap")
        return self.merge(*states.leading(changes, edges))

    def merge(self, states: Spans, edges: Integers) -> Spans:
        return self._united(states, edges, unions.PLAIN)

    def as_changes(self, states: Spans) -> Spans:
        return states

    def weights(self, states: Spans) -> Numbers:
        return np.zeros(len(states), np.int64)

    def sketch(self, states: Spans, row: int) -> DistinctCounter:
        return with_summary(self._blank, self._method.read_change(states.item(row)))

    def estimates(self, states: Spans, confidence: float) -> Estimates:
        size = self._method.size
        figures, exact = unions.estimate(*states.arrays, size, deviations(confidence))
        if not self._has_bitmaps:
            exact = figures[0] < size
            # Each of these holds thousands of hashes, beside which a turn of the loop is nothing.
            for row in np.flatnonzero(~exact).tolist():
                found = self.sketch(states, row).estimate(confidence)
                figures[:, row] = found.estimate, found.lower, found.upper
        return Estimates(figures[0], figures[1], figures[2], exact)

    def _united(self, parts: Spans, edges: Integers, form: int) -> Spans:
        size = self._method.size
        if self._has_bitmaps:
            data, offsets, is_valid = unions.unite(*parts.arrays, edges, size, form)
        else:
            data, offsets, is_valid = unions.unite_minima(*parts.arrays, edges, size)
        if not is_valid:
            raise CorruptError(
                f"a state or a change is not one of a distinct count of size {size:,}"
            )
        return Spans.between(data, offsets)
