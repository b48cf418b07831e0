"""What covers a span of a sketch's time: stored rollups where there are any, and else buckets."""

from collections.abc import Awaitable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from service.redis.connection import Connection
from service.store.cache import Cache
from service.store.coalescer import Coalescer
from service.store.levels import latest
from service.store.scripts import load_script
from service.store.stored import GoneError, Stored, damaged

_POLL = load_script("poll", "clock", "bucket", "cover", "expiry")
_HEAD_BYTES = 300

FAR = 2**40
"""Every bucket's id lies between -FAR and FAR."""


class Span(NamedTuple):
    """The buckets from `start` up to, but not including, `end`."""

    start: int = -FAR
    end: int = FAR


ALL_BUCKETS = Span()


class Position(NamedTuple):
    """A point in a history. The token tells it from the same number in another history."""

    number: int
    token: str


class Head(NamedTuple):
    """A bucket as it stands, or a rollup. Equal heads stand for equal contents."""

    start: int
    position: Position
    """A rollup has the number 0, and a token that was drawn when it was stored."""
    first: int
    last: int
    """The first and the last bucket that it covers."""
    size: int = 0
    """The bytes of a rollup."""

    @property
    def is_rollup(self) -> bool:
        return not self.position.number


class Node(NamedTuple):
    """A span that is not stored, or a whole range, and the parts that make it up."""

    span: Span
    parts: "tuple[Head | Node, ...]"


class Backlog(NamedTuple):
    entries: int
    log_bytes: int
    cell_bytes: int


class Cover(NamedTuple):
    """How a span is to be covered: by rollups of the levels in a range, counted from 0."""

    span: Span = ALL_BUCKETS
    levels: range = range(0)
    cuts: tuple[int, ...] = ()
    """Times within the span, in order, that no rollup may lie across."""


@dataclass(frozen=True, slots=True)
class Timeline:
    """The cover of a span at one position of the sketch, in order of time."""

    position: Position
    ingested: int
    invalid: int
    """How many records were skipped as such."""
    newest: int
    """The sketch's last bucket, in or out of the span."""
    dropped: int
    lapsed: int
    """The newest bucket that has gone as expired, and the time until which it was to be kept."""
    heads: list[Head]


_UNKNOWN = Timeline(Position(-1, ""), 0, 0, 0, 0, 0, [])


class Timelines:
    def __init__(self, connection: Connection, cache: Cache) -> None:
        self._connection = connection
        self._cache = cache
        self._polls: Coalescer[tuple[str, Cover], Stored, Timeline] = Coalescer(self._poll)

    def current(self, sketch: Stored, cover: Cover) -> Awaitable[Timeline]:
        """A timeline that holds every write acknowledged before this call."""
        return self._polls.join((sketch.keys.scope, cover), sketch)

    def latest(self, sketch: Stored, cover: Cover) -> Timeline | None:
        """The last timeline that anybody fetched."""
        timeline: Timeline | None = self._cache.get(("timeline", sketch.keys.scope, cover))
        return timeline

    def forget(self, sketch: Stored, cover: Cover) -> None:
        """A rollup can go while the sketch stands still, as when it expires."""
        self._cache.discard(("timeline", sketch.keys.scope, cover))

    async def inspect(
        self, sketch: Stored, cover: Cover, limit: int
    ) -> tuple[Timeline, list[Backlog]]:
        """Up to `limit` heads, fetched afresh and not kept, and what each of them holds."""
        timeline, members = await self._fetch(sketch, cover, _UNKNOWN, limit)
        return timeline, list(map(_backlog, members))

    async def _poll(self, key: tuple[str, Cover], callers: list[Stored]) -> Sequence[Timeline]:
        sketch, cover = callers[0], key[1]
        known = self.latest(sketch, cover) or _UNKNOWN
        timeline, _ = await self._fetch(sketch, cover, known, -1)
        if timeline is not known:
            self._cache.put(("timeline", *key), timeline, _HEAD_BYTES * len(timeline.heads))
        for caller in callers if sketch.horizons else ():
            caller.horizons.update(latest(caller.horizons, sketch.horizons))
        return [timeline] * len(callers)

    async def _fetch(
        self, sketch: Stored, cover: Cover, known: Timeline, limit: int
    ) -> tuple[Timeline, list[bytes]]:
        keys, (span, levels, cuts) = sketch.keys, cover
        status, *found = await self._connection.run(
            _POLL,
            [keys.meta, keys.index, keys.rollups],
            [
                *known.position,
                sketch.lifetime,
                sketch.levels.spelled,
                *span,
                levels.start,
                levels.stop,
                limit,
                " ".join(map(str, cuts)),
                known.lapsed,
            ],
        )
        if status == b"gone":
            raise GoneError(sketch)
        if status == b"damaged":
            raise damaged(sketch, "its index is missing, as after an eviction")
        try:
            if found[0]:
                sketch.horizons.update(latest(sketch.horizons, parse_horizons(found[0])))
            if status == b"same":
                return known, []
            sequence, token, ingested, invalid, newest, dropped, lapsed, members = found[1:]
            position, heads = Position(int(sequence), token.decode()), list(map(_head, members))
            return Timeline(
                position, int(ingested), int(invalid), int(newest), int(dropped), int(lapsed), heads
            ), members
        except (AttributeError, TypeError, ValueError):
            raise damaged(sketch, "its bookkeeping cannot be read") from None


def identity(heads: Iterable[Head]) -> str:
    """What a script compares with the cover that it finds, before it stores their merge."""
    return " ".join(f"{head.start} {head.position.number} {head.position.token}" for head in heads)


def _head(member: bytes) -> Head:
    start, number, token, first, last, size, _ = member.split(b" ", 6)
    position, bucket = Position(int(number), token.decode()), int(start)
    if position.number:
        return Head(bucket, position, bucket, bucket)
    return Head(bucket, position, int(first), int(last), int(size))


def _backlog(member: bytes) -> Backlog:
    _, number, _, base, _, cell_bytes, log_bytes, _ = member.split(b" ")
    return Backlog(int(number) and int(number) - int(base), int(log_bytes), int(cell_bytes))


def parse_horizons(text: bytes) -> dict[int, int]:
    numbers = list(map(int, text.split()))
    return dict(zip(numbers[::2], numbers[1::2], strict=True))
