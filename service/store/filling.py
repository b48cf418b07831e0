"""Writing cells into a draft, which nobody reads or feeds until it is published.

So a cell can be stored as it is, where a commit would append it to a log for compaction to fold.
Steps are numbered by the cells before them: one that comes again is passed over, and one that was
lost is noticed.
"""

import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from service.redis.connection import Connection
from service.store import frames
from service.store.buckets import OvertakenError
from service.store.cells import Cells
from service.store.compaction import Compactor, pressure
from service.store.scripts import load_script
from service.store.stored import GoneError, Stored
from service.store.timeline import Backlog
from sketches.aggregate import Numbers, exact_sums

_FILL = load_script("fill", "clock", "bucket", "total", "cells", "expiry")


class Step(NamedTuple):
    """Some cells as the script takes them."""

    buckets: list[int]
    plan: bytes
    arguments: list[bytes]


class Unfit(NamedTuple):
    """Why a draft could not take a step, after which it takes none."""

    reason: Literal["overflow", "twice", "crowded", "full"]
    bucket: int


def step_of(
    draft: Stored,
    cells: Cells,
    weights: Numbers,
    most_groups: Callable[[int], int],
    as_changes: bool,
) -> Step:
    """With `as_changes` the payloads are those, and may be for cells that the draft has already."""
    if not len(cells):
        return NO_STEP
    order = np.argsort(cells.buckets, kind="stable")
    cells, weights = cells.take(order), weights[order]
    ids, starts = np.unique(cells.buckets, return_index=True)
    edges, buckets = np.append(starts, len(cells)), ids.tolist()
    if as_changes:
        entries = frames.pack_entries(draft, cells.groups, cells.payloads, edges)
        pairs = zip(frames.pack_groups(cells.groups, edges), entries, strict=True)
        arguments, sizes = [each for pair in pairs for each in pair], [0] * len(buckets)
    else:
        sealed = frames.pack_states(draft, cells.payloads, np.zeros(len(cells), np.int64))
        arguments = frames.pack_hashes(cells.groups, sealed, edges)
        sizes = np.add.reduceat(sealed.ends - sealed.starts, starts).tolist()
    totals = map(str, exact_sums(weights, edges).tolist())
    plan = list(zip(map(str, buckets), totals, map(most_groups, buckets), sizes, strict=True))
    return Step(buckets, msgspec.msgpack.encode((as_changes, plan)), arguments)


NO_STEP = Step([], msgspec.msgpack.encode((False, [])), [])


async def fill(
    connection: Connection,
    compactor: Compactor,
    draft: Stored,
    step: Step,
    cells: range,
    most_bucket_bytes: int,
) -> Unfit | None:
    """Write a step, which stands for these of all the cells that the draft is given."""
    keys = [draft.keys.meta, draft.keys.index]
    keys += [key for bucket in step.buckets for key in draft.keys.bucket(bucket)]
    header = cells.start, cells.stop, draft.lifetime, most_bucket_bytes, secrets.token_hex(6)
    status, *found = await connection.run(
        _FILL, keys, [*header, step.plan, *step.arguments], durable=True
    )
    if status == b"gone":
        raise GoneError(draft)
    if status != b"done":
        return Unfit(status.decode(), *found)
    for bucket, *sizes in found:
        if pressure(Backlog(*sizes)) >= 1:
            with suppress(OvertakenError):
                await compactor.compact(draft, bucket)
    return None
