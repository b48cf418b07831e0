"""A kind's aggregate, used on one state at a time."""

import numpy as np

from sketches.spans import Spans


class Served:
    """A state here is a column of one row."""

    def __init__(self, kind):
        self.kind, self.aggregate = kind, kind.aggregate
        self.blank = self.decode(b"")

    def of(self, sketch):
        return self.decode(self.kind.encode(sketch))

    def fold(self, state, changes):
        return self.aggregate.fold(state, Spans.of(changes), np.array([0, len(changes)]))

    def merge(self, states):
        return self.aggregate.merge(
            type(self.blank).concatenate(states), np.array([0, len(states)])
        )

    def encode(self, state):
        return self.aggregate.encode(state).item(0)

    def decode(self, payload):
        return self.aggregate.decode(Spans.of([payload]))

    def as_change(self, state):
        return self.aggregate.as_changes(state).item(0)

    def weight(self, state):
        return self.aggregate.weights(state).tolist()[0]

    def sketch(self, state):
        return self.aggregate.sketch(state, 0)

    def folded(self, changes):
        """The sketch that answers for a cell with this log."""
        return self.kind.sketch_of(changes)
