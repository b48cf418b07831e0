"""The `sparse` kind: the largest entries of a huge vector, or of the difference of two."""

from collections.abc import Sequence
from itertools import groupby
from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field

from service.ingest.columns import Batch, InputSchema
from service.kinds.kind import LoopingKind
from service.kinds.spec import CellSpec
from service.problems import ProblemError
from service.settings import Settings
from sketches.sketch import arguments_of, encode_state, footprint_of
from sketches.sparse.entries import packed
from sketches.sparse.sketch import (
    HELD,
    MAX_SPARSITY,
    SCHEMES,
    Method,
    SparseSketch,
    add_entries,
    decode_entries,
    state_bytes,
    weight_in,
)

_ALGORITHMS = {
    "hashed": "compressed sensing by hashed buckets with index bits",
    "deterministic": "compressed sensing by residues modulo primes",
    "dense": "compressed sensing by Gaussian measurements",
}


class SparseSpec(CellSpec):
    """A huge vector under updates of either sign, whose largest entries can be recovered."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"kind": "sparse", "dimension": 10**12, "sparsity": 50}]}
    )

    kind: Literal["sparse"]
    dimension: int = Field(ge=1, le=2**63, description="Indices run from 0 to one below this.")
    sparsity: int = Field(ge=1, le=MAX_SPARSITY, description="How many entries can be recovered.")
    method: Method = Field(
        "hashed", description="`deterministic` takes a dimension up to 2^24, and `dense` to 2^17."
    )


class SparseReducer:
    __slots__ = ("_sketch",)

    def __init__(self, blank: SparseSketch) -> None:
        self._sketch = blank.copy()

    def add(self, batch: Batch) -> None:
        assert batch.indices is not None
        assert batch.values is not None
        add_entries(self._sketch, *packed(batch.indices, batch.values))

    def footprint(self) -> int:
        return footprint_of(self._sketch)

    def change(self) -> bytes:
        return encode_state(self._sketch)

    def weight(self) -> int:
        return weight_in(self._sketch)


class SparseKind(LoopingKind[SparseSpec, SparseSketch]):
    spec_type = SparseSpec

    @classmethod
    def of(cls, spec: SparseSpec) -> "SparseKind":
        blank = SparseSketch(
            **spec.model_dump(include={"dimension", "sparsity", "method", "confidence", "seed"})
        )
        largest = 2.0**63 / SCHEMES[spec.method].gain
        return cls(spec, blank, InputSchema("entry", width=spec.dimension, largest=largest))

    @classmethod
    def spec_of(cls, sketch: SparseSketch) -> SparseSpec:
        return SparseSpec(kind="sparse", **arguments_of(sketch))

    @classmethod
    def warm_up(cls) -> None:
        for method in ("hashed", "dense"):
            sketch = SparseSketch(dimension=8, sparsity=2, method=method)
            sketch.update(np.arange(2))
            sketch.recover()

    @property
    def algorithm(self) -> str:
        return _ALGORITHMS[self.spec.method]

    def check_limits(self, settings: Settings) -> None:
        size, limit = state_bytes(self.blank), settings.max_cell_bytes
        if size <= limit:
            return
        allowed, smallest = self.spec.sparsity, size
        while smallest > limit and (allowed := min(allowed - 1, allowed * 49 // 50)):
            smaller = self.of(self.spec.model_copy(update={"sparsity": allowed}))
            smallest = state_bytes(smaller.blank)
        remedy = f"which allows sparsity {allowed:,}" if allowed else "which allows no sparsity"
        raise ProblemError(
            "limit_exceeded",
            f"sparsity {self.spec.sparsity:,} at dimension {self.spec.dimension:,} needs {size:,} "
            f"bytes a cell; the limit is {limit:,} (SKETCHD_MAX_CELL_BYTES), {remedy}",
        )

    def reducer(self) -> SparseReducer:
        return SparseReducer(self.blank)

    def fold(self, state: SparseSketch, changes: Sequence[bytes]) -> SparseSketch:
        state = state.copy()
        for held, run in groupby(changes, key=lambda change: change[:1] == HELD):
            if held:
                add_entries(state, *decode_entries(state, list(run)))
            else:
                for change in run:
                    state.merge(self.decode(change))
        return state

    def as_change(self, state: SparseSketch) -> bytes:
        return self.encode(state)

    def weight(self, state: SparseSketch) -> int:
        return weight_in(state)


RECOVER = SparseKind.declare("recover")
