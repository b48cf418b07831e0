"""Whole sketches on the move: export, import and merge."""

import asyncio
import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from service.context import Context
from service.kinds.kind import AnyKind
from service.manage import archive
from service.manage.archive import Contents
from service.manage.resolver import AnySketch, Description, resolve
from service.problems import ProblemError, over_limit
from service.process.budget import Claim
from service.query.query import require_distinct, require_match
from service.query.time_range import iso, parse_moment, present, require_window, unexpired
from service.settings import Settings
from service.store.commits import Accepted, Duplicate, KeyReused, Part, Refused, Write
from service.store.reader import Selection
from service.store.timeline import ALL_BUCKETS
from service.write import fingerprints
from service.write.results import key_reused, receipt_for, refusal
from sketches.sketch import MAX_WEIGHT

GROWTH = 5
"""Memory for each byte of a sketch on the move: its cells, states, changes and commit."""

Outcome = tuple[Description, bool]
"""The destination just after the transfer, and whether the request was a repeat."""


@dataclass(frozen=True, slots=True)
class Placing:
    """The parameters of an import."""

    keep_source: bool
    time: str | None
    group: str | None


@dataclass(frozen=True, slots=True)
class _Addition:
    """The changes that add one sketch's contents to another."""

    changes: dict[int, dict[str, bytes]]
    records: int
    weights: dict[int, int]

    def part(self, sketch: AnySketch, settings: Settings) -> Part:
        return sketch.part(self.changes, self.records, self.weights, settings)


async def export(context: Context, name: str) -> bytes:
    with Claim(context.budget) as claim:
        contents = await _contents(context, await context.resolver.require(name), claim)
        return await asyncio.to_thread(archive.pack, contents)


async def merge(context: Context, name: str, names: Sequence[str], key: str | None) -> Outcome:
    require_distinct([name, *names], "sources")
    fingerprint = hashlib.sha256(fingerprints.of_merge(names)).hexdigest()
    existing = await context.resolver.find(name)
    if earlier := await _earlier(context, existing, key, fingerprint):
        return earlier
    sources = [await context.resolver.require(source) for source in names]
    kind = existing.kind if existing else _without_source(sources[0].kind)
    for source in sources:
        require_match(kind, source.kind, f"{name!r} and {source.name!r}")
    with Claim(context.budget) as claim:
        contents = [await _contents(context, source, claim) for source in sources]
        addition = await asyncio.to_thread(_addition, kind, contents, context.settings)
        sketch = existing or await _destination(context, name, kind, addition)
        return await _commit(context, sketch, addition, key, fingerprint)


async def take_in(
    context: Context, name: str, data: bytes, placing: Placing, key: str | None, may_create: bool
) -> Outcome:
    """Import an export or a library sketch."""
    existing = await context.resolver.find(name)
    if not existing and not may_create:
        raise ProblemError(
            "forbidden",
            f"there is no sketch {name!r}, and a write token may not create one; "
            "create it first, or send a token from SKETCHD_ADMIN_TOKEN",
        )
    digest = hashlib.sha256(
        fingerprints.of_import(placing.keep_source, placing.time, placing.group)
    )
    if key is not None:
        await asyncio.to_thread(digest.update, data)
    if earlier := await _earlier(context, existing, key, digest.hexdigest()):
        return earlier
    contents = await asyncio.to_thread(archive.unpack, data, context.settings)
    is_export = archive.is_export(data)
    if existing:
        kind = existing.kind
        require_match(kind, contents.kind, f"{name!r} and the import", windows=is_export)
    else:
        kind = contents.kind if placing.keep_source else _without_source(contents.kind)
    if not is_export:
        contents = _placed(contents, existing, placing, context.settings)
    elif placing.time is not None or placing.group is not None:
        raise ProblemError(
            "invalid_parameter",
            "time and group place a library sketch; an export keeps its own buckets and groups",
        )
    addition = await asyncio.to_thread(_addition, kind, [contents], context.settings)
    sketch = existing or await _destination(context, name, kind, addition)
    return await _commit(context, sketch, addition, key, digest.hexdigest())


async def _earlier(
    context: Context, sketch: AnySketch | None, key: str | None, fingerprint: str
) -> Outcome | None:
    """The answer to a repeat, which it gets even if it could no longer be carried out."""
    if sketch is None or key is None:
        return None
    description, is_repeat = await _commit(context, sketch, None, key, fingerprint)
    return (description, True) if is_repeat else None


async def _contents(context: Context, sketch: AnySketch, claim: Claim) -> Contents:
    _, size = await context.store.reader.measure(sketch)
    claim.resize(claim.size + GROWTH * size)
    selection = Selection(unexpired(ALL_BUCKETS, sketch, present()), by_group=True, step=1)
    snapshot = await context.store.reader.read(sketch, selection)
    return Contents(sketch.kind, snapshot.timeline.ingested, snapshot.runs)


def _without_source(kind: AnyKind) -> AnyKind:
    return resolve(kind.spec.model_copy(update={"source": None}))


def _placed(
    contents: Contents, sketch: AnySketch | None, placing: Placing, settings: Settings
) -> Contents:
    """A library sketch in the bucket and the group that the request names."""
    now = time = present()
    cells = (sketch or contents).kind.partitioning
    if placing.group is not None and not cells.has_groups:
        raise ProblemError("invalid_parameter", f"a {contents.kind.spec.kind} has no groups")
    if placing.time is not None:
        if not sketch:
            raise ProblemError(
                "invalid_parameter", "time needs a window; create the sketch with one first"
            )
        require_window(sketch, "time")
    if sketch and sketch.every:
        time = now if placing.time is None else parse_moment("time", placing.time, now)
        bucket, oldest = sketch.bucket_of(time), sketch.oldest_bucket(now)
        if time > now + settings.max_future_seconds or (oldest is not None and bucket < oldest):
            raise ProblemError(
                "invalid_parameter",
                f"time: {iso(int(time))} is older than the sketch's keep, or more than "
                f"{settings.max_future_seconds:,} s ahead (SKETCHD_MAX_FUTURE_SECONDS)",
            )
    states = cells.split(contents.buckets[0][""], time).items()
    return replace(contents, buckets={at: {placing.group or "": state} for at, state in states})


def _addition(kind: AnyKind, sources: Sequence[Contents], settings: Settings) -> _Addition:
    states: dict[tuple[int, str], list[object]] = {}
    for contents in sources:
        for bucket, cells in sorted(contents.buckets.items()):
            for group, state in sorted(cells.items()):
                states.setdefault((bucket, group), []).append(state)
    if len(states) > settings.max_import_cells:
        raise over_limit(
            "the sources have more cells", "max_import_cells", settings.max_import_cells
        )
    changes: dict[int, dict[str, bytes]] = {}
    size = 0
    weights = Counter[int]()
    for (bucket, _), some in states.items():
        weights[bucket] += sum(map(kind.weight, some))
    records = sum(contents.ingested for contents in sources)
    if max(weights.total(), records) > MAX_WEIGHT:
        raise ProblemError("overflow", "the sources' weights or records add up to more than 2^63-1")
    for (bucket, group), some in states.items():
        # Each source is folded in as a change of its own, which brings its own randomness.
        state = some[0] if len(some) == 1 else kind.fold(kind.blank, [*map(kind.as_change, some)])
        change = changes.setdefault(bucket, {})[group] = kind.as_change(state)
        if len(change) > settings.max_cell_bytes:
            raise over_limit("a cell takes more bytes", "max_cell_bytes", settings.max_cell_bytes)
        if (size := size + len(change)) > settings.max_import_bytes:
            raise over_limit(
                "the cells take more bytes", "max_import_bytes", settings.max_import_bytes
            )
    return _Addition(changes, records, weights)


async def _destination(
    context: Context, name: str, kind: AnyKind, addition: _Addition
) -> AnySketch:
    """Make the sketch, having checked that the addition cannot be refused and leave it empty."""
    max_groups = kind.partitioning.max_groups
    if (most := max(map(len, addition.changes.values()), default=0)) > max_groups:
        raise ProblemError(
            "invalid_state",
            f"a bucket would have {most:,} groups, and max_groups is {max_groups:,}; "
            f"create {name!r} with a larger one first",
        )
    sketch, _ = await context.resolver.obtain(name, kind)
    require_match(sketch.kind, kind, f"{name!r}, made during this request,")
    return sketch


async def _commit(
    context: Context,
    sketch: AnySketch,
    addition: _Addition | None,
    key: str | None,
    fingerprint: str,
) -> Outcome:
    parts = [await asyncio.to_thread(addition.part, sketch, context.settings)] if addition else []
    receipt = None if key is None else receipt_for(sketch.keys.scope, key, fingerprint)
    match result := await context.store.committer.commit(
        sketch.keys.queue, Write(parts, receipt, "")
    ):
        case Accepted() | Duplicate():
            return Description(sketch, result.ingested, result.size), isinstance(result, Duplicate)
        case KeyReused():
            raise key_reused()
        case Refused():
            raise refusal(result, sketch, context.settings)
