"""The export format: a sketch's spec, its record count and all its cells.

It is a frame (see `sketches.framing`) with the magic "SX", around one MessagePack map:

    {"spec": the spec as JSON text, "ingested": n, "cells": [[bucket, group, state], ...]}
"""

from dataclasses import dataclass
from typing import Annotated

import msgspec

from service.kinds.kind import AnyKind
from service.kinds.registry import KINDS
from service.manage.resolver import kind_of, resolve
from service.problems import ProblemError, over_limit
from service.settings import Settings
from service.store.stored import Cells
from sketches.errors import CorruptError, TooNewError
from sketches.framing import EXPORT, labels_agree, seal, unseal
from sketches.sketch import MAX_WEIGHT, Sketch


@dataclass(frozen=True, slots=True)
class Contents:
    """What one sketch holds: cells by bucket or page."""

    kind: AnyKind
    ingested: int
    buckets: dict[int, Cells]


class _Archive(msgspec.Struct, forbid_unknown_fields=True):
    spec: str
    ingested: Annotated[int, msgspec.Meta(ge=0, le=MAX_WEIGHT)]
    cells: list[tuple[int, str, bytes]]


def is_export(data: bytes) -> bool:
    return data.startswith(EXPORT.magic)


def pack(contents: Contents) -> bytes:
    kind = contents.kind
    cells = [
        (bucket, group, kind.encode(state))
        for bucket, run in sorted(contents.buckets.items())
        for group, state in sorted(run.items())
    ]
    archive = _Archive(kind.spec.model_dump_json(), contents.ingested, cells)
    return seal(EXPORT.relabel(kind.label), msgspec.msgpack.encode(archive))


def unpack(data: bytes, settings: Settings) -> Contents:
    """An export, or a library sketch, whose cell is then in bucket 0 and the group ""."""
    try:
        return _unpack_export(data, settings) if is_export(data) else _unpack_sketch(data)
    except TooNewError as error:
        raise ProblemError("invalid_state", f"the body is too new to import: {error}") from error
    except (CorruptError, msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
        raise ProblemError(
            "invalid_state",
            f"the body cannot be imported: {error}. Send what /export or `to_bytes()` gave, "
            "unchanged (with curl, use --data-binary)",
        ) from error


def _unpack_sketch(data: bytes) -> Contents:
    sketch = Sketch.from_bytes(data)
    try:
        kind = resolve(KINDS[sketch.kind].spec_of(sketch))
    except ValueError as error:
        raise CorruptError(f"no spec has its parameters ({error})") from error
    return Contents(kind, sketch.records, {0: {"": sketch}})


def _unpack_export(data: bytes, settings: Settings) -> Contents:
    frame = unseal(data, EXPORT)
    archive = msgspec.msgpack.decode(frame.payload, type=_Archive)
    kind = kind_of(archive.spec)
    if not labels_agree(frame.label, kind.label):
        raise CorruptError("its fingerprint is not that of its spec")
    if len(archive.cells) > settings.max_import_cells:
        raise over_limit("the export has more cells", "max_import_cells", settings.max_import_cells)
    buckets: dict[int, Cells] = {}
    footprint = 0
    for bucket, group, payload in archive.cells:
        state = kind.decode(payload)
        fits = kind.partitioning.admits(bucket, group, state)
        if not fits or group in buckets.setdefault(bucket, {}):
            raise CorruptError(
                f"the cell of bucket {bucket} and group {group!r:.100} is out of place"
            )
        if len(group.encode()) > settings.max_item_bytes:
            raise over_limit("a group's name is longer", "max_item_bytes", settings.max_item_bytes)
        buckets[bucket][group] = state
        # A few coded bytes can stand for a large table.
        if (footprint := footprint + kind.footprint(state)) > settings.request_memory_bytes:
            what = "the export's states take more memory"
            raise over_limit(what, "request_memory_bytes", settings.request_memory_bytes)
    return Contents(kind, archive.ingested, buckets)
