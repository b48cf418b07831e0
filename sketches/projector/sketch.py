"""Johnson-Lindenstrauss: a random linear map to few dimensions keeps distances nearly as they are.

A vector x of d numbers is stored as Px, of k numbers, beside its norm. For a Gaussian P,
|Pa - Pb|^2 / |a - b|^2 is chi-square with k degrees of freedom, over k, whatever a, b and d are.
So a distance has a relative standard error of 1/sqrt(2k) and an exact interval, and all distances
among n points hold within a factor of 1 +- e at once where k is of the order of log(n) / e^2
(Johnson and Lindenstrauss, 1984; Dasgupta and Gupta, 2003). P is linear, so a vector can also be
built up by adding to it, in any order and on any machine that has the seed.

With `bits`, a vector is rotated at random and rounded to a few bits a coordinate, which keeps far
more in the same bytes, but is not linear. `method="cauchy"` keeps L1 distances.

A `space` leads from vectors to answers, and `quantized` and `cauchy` are those of the two variants.
The state is one `block`, in order of id, or with `bits` one of `codes`:

    | count: u32 | size of ids: u32 | measures: count x 3 f64 | projections: count x k f32 | ids |
"""

import warnings
from collections.abc import Iterable, Mapping
from copy import copy
from itertools import chain
from typing import Any, Literal, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from sketches.columns import spelled
from sketches.errors import SketchError
from sketches.estimate import Estimate
from sketches.projector.cauchy import CauchySpace
from sketches.projector.geometry import Point
from sketches.projector.pairs import CUT_SHORT, near_pairs
from sketches.projector.quantized import QuantizedSpace
from sketches.projector.sizing import check_points, distortion_for, distortion_with_bits, index_for
from sketches.projector.space import Listing, Space, require_each
from sketches.projector.table import Table
from sketches.projector.transforms import Method
from sketches.sketch import Sketch

_MAX_MATRIX_BYTES = 2**34


class Projector(Sketch):
    """Stores short projections of vectors, and answers for the vectors themselves.

    >>> vectors = np.zeros((3, 10_000))
    >>> vectors[0, :100], vectors[1, 50:150], vectors[2, 5000:5400] = 1, 1, 1
    >>> pages = Projector(input_dim=10_000, error=0.1, points=1000)
    >>> pages.update(["first", "second", "third"], vectors)
    >>> pages.output_dim
    1458
    >>> apart = pages.distance("first", "second")
    >>> round(apart.estimate, 1), 10 in apart  # The truth is 10.
    (10.1, True)
    >>> [name for name, distance in pages.neighbors(id="first")]
    ['second', 'third']

    Give `output_dim`, or the relative `error` that all distances among `points` vectors are to keep
    at once. Under `update="add"`, a vector is added to the one stored under its id. With
    `index={"radius": r, "recall": 0.9}`, a search within r or less looks at few of the vectors.

    For embeddings, give `bits` instead. These take 200 bytes each:

    >>> embeddings = np.sin(np.outer(np.arange(1, 101), np.arange(384)) / 1000)
    >>> sentences = Projector(input_dim=384, bits=4)
    >>> sentences.update(range(100), embeddings)
    >>> [(name, apart)] = sentences.neighbors(embeddings[9] + 0.1, k=1)
    >>> name, round(apart.estimate), 1.96 in apart  # The truth is 1.96.
    ('9', 2, True)
    """

    kind = "projector"

    def __init__(
        self,
        *,
        input_dim: int,
        output_dim: int | None = None,
        error: float | None = None,
        points: int = 2,
        method: Method = "gaussian",
        bits: int | None = None,
        update: Literal["replace", "add"] = "replace",
        index: Mapping[str, float] | None = None,
        confidence: float = 0.95,
        seed: int = 0,
    ) -> None:
        super().__init__(confidence=confidence, seed=seed)
        if update not in ("replace", "add"):
            raise SketchError(f"update must be 'replace' or 'add'; got {update!r}")
        self._points = check_points(points)
        self._adding = update == "add"
        if bits is None:
            sizes = distortion_for(method, input_dim, output_dim, error, self._points, confidence)
            space = CauchySpace if method == "cauchy" else Space
            self._space = space(sizes, seed, index_for(index))
        elif self._adding:
            raise SketchError("rounded vectors cannot be summed; drop bits or update 'add'")
        else:
            sizes = distortion_with_bits(bits, method, input_dim, output_dim, error)
            self._space = QuantizedSpace(sizes, seed, index_for(index), int(bits))
        if self._space.matrix_bytes > _MAX_MATRIX_BYTES:
            raise SketchError(
                f"method {method!r} would need {self._space.matrix_bytes / 1e9:,.0f} GB for these "
                "sizes; method 'sparse' stores no matrix"
            )
        self._table = self._space.empty()

    @property
    def output_dim(self) -> int:
        return self._space.distortion.output_dim

    @property
    def error(self) -> float:
        """The relative error that all distances among `points` vectors keep, at `confidence`.

        It is that of `project`, which does not round to `bits`.
        """
        return self._space.distortion.error(self._points, self.confidence)

    @property
    def parameters(self) -> dict[str, Any]:
        sizes = self._space.distortion
        return {
            "kind": self.kind,
            "method": sizes.method,
            "input_dim": sizes.input_dim,
            "output_dim": sizes.output_dim,
            "seed": self.seed,
            **({"bits": self._space.bits} if isinstance(self._space, QuantizedSpace) else {}),
        }

    def __len__(self) -> int:
        return len(self._table.ids)

    def __contains__(self, id: object) -> bool:
        return spell_id(id) in self._table.rows

    def project(self, vectors: Any) -> NDArray[np.float32]:
        """The projection of a vector, or of each row of a dense or sparse array."""
        rows = self._space.rows_of(vectors)
        projections = self._space.project(rows)
        require_each(np.asarray(np.isfinite(projections).all(axis=1)))
        return projections[0] if len(projections) == 1 == np.ndim(vectors) else projections

    def update(self, ids: Iterable[Any], vectors: Any) -> None:
        """Store the projection of each row under its id. A row with an empty id is left out."""
        names, rows = _spell_ids(ids), self._space.rows_of(vectors)
        if len(names) != rows.shape[0]:
            raise SketchError(f"there are {len(names):,} ids for {rows.shape[0]:,} vectors")
        norms = self._space.norms(rows)
        for run, projections in self._space.in_runs(rows):
            block = self._space.block(names[run], norms[run], projections)
            if not all(block.ids):
                block = block.take([row for row, name in enumerate(block.ids) if name])
            self._table.write(block, adding=self._adding)
            self.records += len(block.ids)

    def remove(self, id: object) -> None:
        self._table.remove(self._table.ids[self._row(id)])

    def vector(self, id: object) -> NDArray[np.float32]:
        """The projection that is stored under an id."""
        return np.array(self._space.vectors(self._table.block().take([self._row(id)]))[0])

    def norm(self, id: object, *, confidence: float | None = None) -> Estimate:
        """The original's norm. It is exact unless the vector is a sum, or is rounded to `bits`."""
        return self._space.norm(self._point(id), self._level(confidence))

    def distance(self, a: object, b: object, *, confidence: float | None = None) -> Estimate:
        """The distance between the originals of two ids: Euclidean, or L1 under `cauchy`."""
        return self._space.distance(self._point(a), self._point(b), self._level(confidence))

    def inner_product(self, a: object, b: object, *, confidence: float | None = None) -> Estimate:
        return self._space.inner_product(self._point(a), self._point(b), self._level(confidence))

    def cosine(self, a: object, b: object, *, confidence: float | None = None) -> Estimate:
        """The cosine of the originals' angle. With a zero vector it is 0, between -1 and 1."""
        return self._space.cosine(self._point(a), self._point(b), self._level(confidence))

    @overload
    def neighbors(
        self,
        vector: Any = None,
        *,
        id: object = None,
        k: int | None = None,
        radius: float | None = None,
        confidence: float | None = None,
    ) -> Listing: ...

    @overload
    def neighbors(
        self,
        *,
        vectors: Any = None,
        ids: Iterable[Any] | None = None,
        k: int | None = None,
        radius: float | None = None,
        confidence: float | None = None,
    ) -> list[Listing]: ...

    def neighbors(
        self,
        vector: Any = None,
        *,
        id: object = None,
        vectors: Any = None,
        ids: Iterable[Any] | None = None,
        k: int | None = None,
        radius: float | None = None,
        confidence: float | None = None,
    ) -> Listing | list[Listing]:
        """The ids nearest to a vector, or to another id, with intervals that allow for the picking.

        With a `radius`, it lists those that may lie within it. `k` is then all of them by default,
        and otherwise 10. With `vectors` or `ids`, there is such a list for each.
        """
        if sum(each is not None for each in (vector, id, vectors, ids)) != 1:
            raise SketchError("give either a vector or an id to search around, or vectors or ids")
        space, names = self._space, None
        if vector is not None:
            queries = [space.point(vector)]
        elif vectors is not None:
            queries = space.points(vectors)
        else:
            names = _spell_ids([id] if ids is None else ids)
            queries = list(map(self._point, [id] if ids is None else names))
        level = self._level(confidence)
        found = list(
            space.neighbors(
                [self._table], queries, without=names, k=k, radius=radius, confidence=level
            )
        )
        return found[0] if vectors is None and ids is None else found

    def pairs(
        self, radius: float, *, limit: int = 100, confidence: float | None = None
    ) -> list[tuple[str, str, Estimate]]:
        """The nearest pairs of ids that may lie within `radius`, with intervals that all hold.

        A pair within it is found with the `recall` of `index`, or else with `confidence`. Where
        that would take too many comparisons, there is a `RuntimeWarning`.
        """
        found = near_pairs(self._space, [self._table], radius, limit, self._level(confidence))
        if found.recall is None:
            warnings.warn(CUT_SHORT, RuntimeWarning, stacklevel=2)
        return found.pairs

    def copy(self) -> Self:
        twin = copy(self)
        twin._table = self._table.copy()
        return twin

    def _row(self, id: object) -> int:
        if (row := self._table.rows.get(spell_id(id))) is None:
            raise SketchError(f"no vector has the id {id!r}")
        return row

    def _point(self, id: object) -> Point:
        return self._space.stored(self._table, self._row(id))

    def _arguments(self) -> dict[str, Any]:
        index = self._space.index
        return {
            **{name: value for name, value in self.parameters.items() if name != "kind"},
            "points": self._points,
            "update": "add" if self._adding else "replace",
            "index": index and index._asdict(),
            "confidence": self.confidence,
        }

    def _absorb(self, other: Self) -> None:
        self._table.write(other._table.block(), adding=self._adding)

    def _encode(self) -> bytes:
        ids = self._table.ids
        order = sorted(range(len(ids)), key=ids.__getitem__)
        return self._space.encode(self._table.block().take(order))

    def _decode(self, state: bytes) -> Self:
        return holding(self, Table(self._space.decode(state)))

    def _footprint(self) -> int:
        plan = self._space.plan
        return 1000 + self._table.footprint() + (plan.bytes_for(len(self)) if plan else 0)


def spell_id(id: object) -> str:
    """An id is an item: text, trimmed and composed."""
    return _spell_ids([id])[0]


def _spell_ids(ids: Iterable[Any]) -> list[str]:
    if isinstance(ids, str | bytes):
        raise SketchError(f"ids is one id for each vector; write [{ids!r}]")
    return list(chain.from_iterable(items.normalized("unicode").texts() for items in spelled(ids)))


# The service keeps a projector's vectors in many pages, and searches across them.

P = TypeVar("P", bound=Projector)


def space_of(projector: Projector) -> Space:
    return projector._space


def table_of(projector: Projector) -> Table:
    return projector._table


def holding(like: P, table: Table) -> P:
    """A projector with the parameters of `like`, which takes over `table`."""
    page = copy(like)
    page._table, page.records = table, 0
    return page
