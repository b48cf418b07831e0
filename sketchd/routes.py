"""Every route of the service, written once for both clients."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar, Unpack

from sketchd import answers
from sketchd.batches import as_npy, is_matrix
from sketchd.errors import SketchdError
from sketchd.exchange import Call, Plan, decoded, exchange, new_key
from sketchd.feeding import Feeding
from sketchd.gaps import gapped_rows
from sketchd.operation import Operation
from sketchd.parameters import (
    Encoding,
    Moment,
    Names,
    Selection,
    checked,
    query_of,
    sketch_path,
    stream_path,
    vector_path,
)
from sketchd.spelling import as_json, as_text

T = TypeVar("T")

_JSON = "application/json"


class Routes:
    _retry_seconds: float

    @Operation
    def create(self, /, name: str, kind: str, **spec: Any) -> Plan[answers.SketchInfo]:
        """Create a sketch, unless it exists with this very spec."""
        call = Call("PUT", sketch_path(name), {}, as_json({"kind": kind, **spec}), _JSON)
        return self._answer(call, answers.SketchInfo)

    @Operation
    def get(self, name: str) -> Plan[answers.SketchInfo]:
        """A sketch's spec, records and size."""
        return self._answer(Call("GET", sketch_path(name)), answers.SketchInfo)

    @Operation
    def sketches(
        self, *, prefix: str = "", kind: str | None = None
    ) -> Plan[list[answers.SketchInfo]]:
        """All that match, by name."""
        found: list[answers.SketchInfo] = []
        cursor: str | None = ""
        while cursor is not None:
            query = query_of(prefix=prefix, kind=kind, limit=1000, cursor=cursor)
            page = yield from self._answer(Call("GET", "/v1/sketches", query), answers.SketchPage)
            found += page.sketches
            cursor = page.next
        return found

    @Operation
    def delete(self, name: str) -> Plan[None]:
        """Delete a sketch and all its data."""
        yield from self._body(Call("DELETE", sketch_path(name)))

    @Operation
    def feed(
        self,
        name: str,
        data: Iterable[Any],
        *,
        weights: Iterable[int] | None = None,
        key: str | None = None,
        **reading: Unpack[Encoding],
    ) -> Plan[answers.Report]:
        """Add items, records, a column, a table or an array, in batches. Bytes are one body."""
        path, options = sketch_path(name, "items"), checked(reading, Encoding)
        feeding = Feeding(path, answers.Report, options, self._retry_seconds)
        return feeding.of_data(data, key, weights)

    @Operation
    def publish(
        self,
        stream: str,
        data: Iterable[Any],
        *,
        key: str | None = None,
        **reading: Unpack[Encoding],
    ) -> Plan[answers.StreamReport]:
        """As `feed`, for every sketch whose `source.stream` names the stream."""
        path, options = stream_path(stream), checked(reading, Encoding)
        return Feeding(path, answers.StreamReport, options, self._retry_seconds).of_data(data, key)

    @Operation
    def increment(
        self,
        name: str,
        by: int = 1,
        *,
        group: str | None = None,
        time: Moment | None = None,
        key: str | None = None,
    ) -> Plan[answers.Report]:
        """Add to a counter."""
        query = query_of(by=by, group=group, time=time)
        call = Call("POST", sketch_path(name, "increment"), query, key=key or new_key())
        return self._answer(call, answers.Report)

    @Operation
    def estimate(
        self, name: str, item: object = None, **selection: Unpack[Selection]
    ) -> Plan[answers.Estimate]:
        """A count, a distinct count, or the frequency of `item`."""
        return self._ask(name, "estimate", answers.Estimate, selection, item=item)

    @Operation
    def estimates(
        self, name: str, items: Iterable[Any], **selection: Unpack[Selection]
    ) -> Plan[answers.Estimates]:
        """The frequencies of many items, in their order."""
        if isinstance(items, str | bytes):
            raise TypeError(f"give a list of items, not one: [{items!r:.40}]")
        each = items.to_pylist() if hasattr(items, "to_pylist") else items
        body, query = {"items": list(map(as_text, each))}, query_of(**checked(selection, Selection))
        call = Call("POST", sketch_path(name, "estimates"), query, as_json(body), _JSON)
        return self._answer(call, answers.Estimates)

    @Operation
    def top(
        self, name: str, k: int | None = None, **selection: Unpack[Selection]
    ) -> Plan[answers.Top]:
        """The most frequent items."""
        return self._ask(name, "top", answers.Top, selection, k=k)

    @Operation
    def norm(self, name: str, **selection: Unpack[Selection]) -> Plan[answers.Estimate]:
        """The L2 norm of all frequencies."""
        return self._ask(name, "norm", answers.Estimate, selection)

    @Operation
    def series(
        self,
        name: str,
        item: object = None,
        *,
        step: str | None = None,
        by_group: bool = False,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Series]:
        """An estimate for each step of time, such as `1h`, or for each step and group."""
        stepping = {"item": item, "step": step, "by_group": by_group}
        return self._ask(name, "series", answers.Series, selection, **stepping)

    @Operation
    def groups(
        self,
        name: str,
        item: object = None,
        *,
        limit: int | None = None,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Groups]:
        """An estimate for each group, largest first."""
        return self._ask(name, "groups", answers.Groups, selection, item=item, limit=limit)

    @Operation
    def compare(
        self,
        name: str,
        other: str | None = None,
        *,
        other_start: Moment | None = None,
        other_end: Moment | None = None,
        other_group: Names | None = None,
        k: int | None = None,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Overlap | answers.Changes]:
        """The overlap of two distinct counts, or the changes between two frequencies."""
        query = query_of(
            other=other,
            other_start=other_start,
            other_end=other_end,
            other_group=other_group,
            k=k,
            **checked(selection, Selection),
        )
        body = yield from self._body(Call("GET", sketch_path(name, "compare"), query))
        if "changes" in decoded(body, dict):
            return decoded(body, answers.Changes)
        return decoded(body, answers.Overlap)

    @Operation
    def project(
        self,
        name: str,
        vectors: Iterable[Iterable[float]] | bytes,
        *,
        confidence: float | None = None,
    ) -> Plan[answers.Projection]:
        """Project vectors, and store nothing. Bytes are an npy file."""
        body = as_npy(vectors)[1] if is_matrix(vectors) else vectors
        if not isinstance(body, bytes):
            body = as_json({"vectors": list(body)})
        call = Call("POST", sketch_path(name, "project"), query_of(confidence=confidence), body)
        return self._answer(call, answers.Projection)

    @Operation
    def vector(
        self, name: str, id: str | int, *, with_: Names | None = None
    ) -> Plan[answers.Vector]:
        """A stored projection."""
        call = Call("GET", vector_path(name, id), query_of(with_=with_))
        return self._answer(call, answers.Vector)

    @Operation
    def delete_vector(self, name: str, id: str | int) -> Plan[None]:
        """Remove a stored projection."""
        yield from self._body(Call("DELETE", vector_path(name, id)))

    @Operation
    def distance(
        self,
        name: str,
        a: str | int,
        b: str | int,
        *,
        with_: Names | None = None,
        confidence: float | None = None,
    ) -> Plan[answers.Distance]:
        """The distance, inner product and cosine of two stored vectors' originals."""
        selection = Selection(with_=with_, confidence=confidence)
        return self._ask(name, "distance", answers.Distance, selection, a=a, b=b)

    @Operation
    def neighbors(
        self,
        name: str,
        vector: Iterable[float] | None = None,
        *,
        id: str | int | None = None,
        k: int | None = None,
        radius: float | None = None,
        with_: Names | None = None,
        confidence: float | None = None,
    ) -> Plan[answers.Neighbors]:
        """The nearest to a vector, or to the stored one with this `id`."""
        if isinstance(vector, str | bytes | int):
            raise TypeError(
                f"a vector is a list of numbers; for a stored one, give id={vector!r:.40}"
            )
        centre = None if vector is None else list(map(float, vector))
        body = as_json({"vector": centre, "id": id, "k": k, "radius": radius})
        query = query_of(with_=with_, confidence=confidence)
        call = Call("POST", sketch_path(name, "neighbors"), query, body, _JSON)
        return self._answer(call, answers.Neighbors)

    @Operation
    def neighbors_of_each(
        self,
        name: str,
        vectors: Iterable[Iterable[float]] | None = None,
        *,
        ids: Iterable[str | int] | None = None,
        k: int | None = None,
        radius: float | None = None,
        with_: Names | None = None,
        confidence: float | None = None,
    ) -> Plan[answers.Searches]:
        """As `neighbors`, for up to 1,000 vectors or ids in one request."""
        if isinstance(ids, str | bytes):
            raise TypeError(f"ids is a list; for one, write [{ids!r:.40}]")
        centres = None if vectors is None else list(vectors)
        if any(isinstance(each, str | bytes | int | float) for each in centres or ()):
            raise TypeError("vectors is a list of lists of numbers; for stored ones, give ids=")
        rows = centres and [list(map(float, each)) for each in centres]
        names = None if ids is None else list(ids)
        body = as_json({"vectors": rows, "ids": names, "k": k, "radius": radius})
        query = query_of(with_=with_, confidence=confidence)
        call = Call("POST", sketch_path(name, "neighbors"), query, body, _JSON)
        return self._answer(call, answers.Searches)

    @Operation
    def pairs(
        self,
        name: str,
        radius: float,
        *,
        limit: int | None = None,
        with_: Names | None = None,
        confidence: float | None = None,
    ) -> Plan[answers.Pairs]:
        """The nearest pairs of stored vectors that may lie within `radius`."""
        selection: Selection = {"with_": with_, "confidence": confidence}
        return self._ask(name, "pairs", answers.Pairs, selection, radius=radius, limit=limit)

    @Operation
    def regression(
        self,
        name: str,
        target: str,
        features: Names | None = None,
        *,
        intercept: bool = True,
        nonnegative: bool = False,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Regression]:
        """The least-squares fit of one column on others: by default, on all of them."""
        fit = {
            "target": target,
            "feature": features,
            "intercept": intercept,
            "nonnegative": nonnegative or None,
        }
        return self._ask(name, "regression", answers.Regression, selection, **fit)

    @Operation
    def components(
        self,
        name: str,
        k: int | None = None,
        *,
        center: bool = True,
        scale: bool = False,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Components]:
        """The leading principal components. With `scale`, of columns at variance 1."""
        return self._ask(
            name,
            "components",
            answers.Components,
            selection,
            k=k,
            center=center,
            scale=scale or None,
        )

    @Operation
    def product(
        self,
        name: str,
        left: Names | None = None,
        right: Names | None = None,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Products]:
        """The inner product of each `left` column with each `right` one."""
        return self._ask(name, "product", answers.Products, selection, left=left, right=right)

    @Operation
    def recover(
        self,
        name: str,
        k: int | None = None,
        *,
        minus: str | None = None,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Recovery]:
        """The largest entries of a sparse vector, or of its difference from another."""
        return self._ask(name, "recover", answers.Recovery, selection, k=k, minus=minus)

    @Operation
    def periods(
        self,
        name: str,
        item: object = None,
        *,
        step: str | None = None,
        k: int | None = None,
        sample: int | None = None,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Periods]:
        """The cycles of a series, strongest first; from `sample` random steps, or from all."""
        search = {"item": item, "step": step, "k": k, "sample": sample}
        return self._ask(name, "periods", answers.Periods, selection, **search)

    @Operation
    def patterns(
        self,
        name: str,
        *,
        step: str | None = None,
        rank: int | None = None,
        method: str | None = None,
        items: int | None = None,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Patterns]:
        """The times, groups and items of a frequency that move together, by `cp` or `tucker`."""
        search = {"step": step, "rank": rank, "method": method, "items": items}
        return self._ask(name, "patterns", answers.Patterns, selection, **search)

    @Operation
    def columns(
        self,
        name: str,
        k: int | None = None,
        *,
        center: bool = True,
        **selection: Unpack[Selection],
    ) -> Plan[answers.Columns]:
        """The few columns of a matrix that explain the rest."""
        return self._ask(name, "columns", answers.Columns, selection, k=k, center=center)

    @Operation
    def fill(
        self, name: str, rows: Iterable[Any], **selection: Unpack[Selection]
    ) -> Plan[answers.Filled]:
        """Lists, dictionaries, an array or a table, with an estimate for each `None` or NaN."""
        body, query = {"rows": gapped_rows(rows)}, query_of(**checked(selection, Selection))
        call = Call("POST", sketch_path(name, "fill"), query, as_json(body), _JSON)
        return self._answer(call, answers.Filled)

    @Operation
    def extent(
        self, name: str, *, with_: Names | None = None, confidence: float | None = None
    ) -> Plan[answers.Extent]:
        """The Gaussian width and the diameter of a projector's vectors."""
        selection = Selection(with_=with_, confidence=confidence)
        return self._ask(name, "extent", answers.Extent, selection)

    @Operation
    def merge(
        self, name: str, sources: str | Sequence[str], *, key: str | None = None
    ) -> Plan[answers.Transfer]:
        """Add other sketches to this one, which is made if it is absent."""
        body = as_json({"sources": [sources] if isinstance(sources, str) else list(sources)})
        call = Call("POST", sketch_path(name, "merge"), {}, body, _JSON, key or new_key())
        return self._answer(call, answers.Transfer)

    @Operation
    def export(self, name: str) -> Plan[bytes]:
        """The whole sketch, as of one moment."""
        return self._body(Call("GET", sketch_path(name, "export")))

    @Operation
    def import_(
        self,
        name: str,
        data: bytes,
        *,
        keep_source: bool = False,
        time: Moment | None = None,
        group: str | None = None,
        key: str | None = None,
    ) -> Plan[answers.Transfer]:
        """Add an export, or `to_bytes()` of a library sketch. The sketch is made if absent."""
        query = query_of(keep_source=keep_source, time=time, group=group)
        call = Call("POST", sketch_path(name, "import"), query, data, key=key or new_key())
        return self._answer(call, answers.Transfer)

    @Operation
    def metrics(
        self, *, prefix: str = "", k: int | None = None, **selection: Unpack[Selection]
    ) -> Plan[str]:
        """Estimates and their bounds, in Prometheus's text format."""
        query = query_of(prefix=prefix, k=k, **checked(selection, Selection))
        return (yield from self._body(Call("GET", "/v1/metrics", query))).decode()

    @Operation
    def is_alive(self) -> Plan[bool]:
        """Whether the process answers. It is asked once."""
        return _probe("/healthz")

    @Operation
    def is_ready(self) -> Plan[bool]:
        """Whether it can serve. It is asked once."""
        return _probe("/readyz")

    def _ask(
        self, name: str, route: str, kind: type[T], selection: Mapping[str, Any], /, **own: Any
    ) -> Plan[T]:
        query = query_of(**own, **checked(selection, Selection))
        return self._answer(Call("GET", sketch_path(name, route), query), kind)

    def _answer(self, call: Call, kind: type[T]) -> Plan[T]:
        return decoded((yield from self._body(call)), kind)

    def _body(self, call: Call) -> Plan[bytes]:
        return exchange(call, self._retry_seconds)


def _probe(path: str) -> Plan[bool]:
    try:
        yield from exchange(Call("GET", path), retry_seconds=0)
    except SketchdError as error:
        if error.status and error.status < 500:
            raise
        return False
    return True
