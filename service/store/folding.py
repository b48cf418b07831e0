"""Compaction's computing: from logs and their stored cells to the cells that replace them."""

from typing import NamedTuple

import numpy as np

from service.store import frames
from service.store.blocks import Block
from service.store.frames import Rows
from service.store.stored import Stored
from service.store.timeline import Position
from sketches.spans import Integers, Spans, sorted_by


class Log(NamedTuple):
    """The oldest entries of a bucket's log."""

    bucket: int
    base: int
    token: bytes
    entries: list[bytes]
    remaining: int
    cell_bytes: int
    cells: bytes | None
    """None where they are too large to be read whole."""

    @property
    def target(self) -> Position:
        return Position(self.base + len(self.entries), self.token.decode())


class Folded(NamedTuple):
    """For each bucket, the cells that its entries touch."""

    hashes: list[bytes]
    growths: list[int]
    """By how many bytes they have grown."""
    block: Block
    owners: Integers


def changes_in(sketch: Stored, logs: list[Log]) -> Rows:
    with frames.naming_damage(sketch):
        entries, bases = [each.entries for each in logs], [each.base for each in logs]
        return frames.unpack_entries(sketch, entries, bases)


def touched_by(sketch: Stored, one: Log) -> tuple[Rows, list[bytes]]:
    """A log's changes, and the groups that they are for."""
    changes = changes_in(sketch, [one])
    return changes, changes.groups.take(changes.groups.factorized()[1]).tolist()


def fold_some(
    sketch: Stored, one: Log, cells: bytes, changes: Rows, only: list[bytes] | None
) -> Folded:
    """One log's changes, or those for some of its groups."""
    if only:
        changes = changes.among(Spans.of(only))
        changes = changes._replace(payloads=changes.payloads.packed())
    return fold_logs(sketch, [one], [cells], changes)


def fold_logs(sketch: Stored, logs: list[Log], hashes: list[bytes], changes: Rows) -> Folded:
    with frames.naming_damage(sketch):
        owners = [owner for owner, cells in enumerate(hashes) if cells]
        cells = frames.unpack_cells(sketch, [hashes[owner] for owner in owners], owners)
        if len(cells.owners):
            cells = cells.among(changes.groups, changes.owners)
        block, each, reached = frames.fold(sketch, cells, changes, {})
        targets = np.array([one.target.number for one in logs])
        packed = frames.pack_cells(sketch, block, np.maximum(reached, targets[each]))
    growths = np.bincount(each, packed.ends - packed.starts, len(logs))
    growths -= np.bincount(cells.owners, frames.stored_sizes(cells), len(logs))
    order, edges = sorted_by(each, len(logs))
    hashes = frames.pack_hashes(block.groups.take(order), packed.take(order), edges)
    return Folded(hashes, growths.astype(np.int64).tolist(), block, each)
