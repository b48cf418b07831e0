"""Where each of a sketch's buckets stands, kept current at the cost of what changed."""

from bisect import bisect_left
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from service.redis.connection import Connection
from service.store.buckets import Head, Position
from service.store.cache import Cache
from service.store.coalescer import Coalescer
from service.store.scripts import load_script
from service.store.stored import GoneError, Stored, damaged

_POLL = load_script("poll")
_HEAD_BYTES = 250

FAR = 2**40
"""Every bucket's id lies between -FAR and FAR."""


class Span(NamedTuple):
    """The buckets from `start` up to, but not including, `end`."""

    start: int = -FAR
    end: int = FAR


ALL_BUCKETS = Span()


@dataclass(frozen=True, slots=True)
class Timeline:
    """The buckets of a span at one position of the sketch, in order."""

    position: Position
    ingested: int
    heads: list[Head]


_UNKNOWN = Timeline(Position(-1, ""), 0, [])


class Timelines:
    def __init__(self, connection: Connection, cache: Cache) -> None:
        self._connection = connection
        self._cache = cache
        self._coalescer: Coalescer[tuple[str, Span], Stored, Timeline] = Coalescer(self._poll)

    def current(self, sketch: Stored, span: Span) -> Awaitable[Timeline]:
        """A timeline that holds every write acknowledged before this call."""
        return self._coalescer.join((sketch.keys.scope, span), sketch)

    def latest(self, sketch: Stored, span: Span) -> Timeline | None:
        """The last timeline that anybody fetched."""
        timeline: Timeline | None = self._cache.get(("timeline", sketch.keys.scope, span))
        return timeline

    async def _poll(self, key: tuple[str, Span], callers: list[Stored]) -> Sequence[Timeline]:
        sketch, span = callers[0], key[1]
        keys, timeline = sketch.keys, self.latest(sketch, span) or _UNKNOWN
        status, *found = await self._connection.run(
            _POLL,
            [keys.meta, keys.index, keys.trail],
            [*timeline.position, span.start, span.end - 1, sketch.lifetime],
        )
        if status == b"gone":
            raise GoneError(sketch)
        if status == b"damaged":
            raise damaged(sketch, "its index is missing, as after an eviction")
        if status != b"same":
            sequence, token, ingested, members = found
            try:
                heads = [_head(member) for member in members]
                position, ingested = Position(int(sequence), token.decode()), int(ingested)
            except (AttributeError, TypeError, ValueError):
                raise damaged(sketch, "its bookkeeping cannot be read") from None
            if status == b"changed":
                heads = _updated(timeline.heads, heads)
            timeline = Timeline(position, ingested, heads)
            self._cache.put(("timeline", *key), timeline, _HEAD_BYTES * len(heads))
        return [timeline] * len(callers)


def _head(member: bytes) -> Head:
    bucket, number, token, _ = member.split(b" ", 3)
    return Head(int(bucket), Position(int(number), token.decode()))


def _updated(heads: list[Head], changed: list[Head]) -> list[Head]:
    heads = heads.copy()
    for head in changed:
        at = bisect_left(heads, (head.bucket,))
        replaces = at < len(heads) and heads[at].bucket == head.bucket
        heads[at : at + replaces] = [head]
    return heads
