"""Log entries and cells as bytes, and the fold of the one into the other.

Both are frames (see `sketches.framing`) under the sketch's label. An entry holds what one request
had for one bucket, as a MessagePack map from group to change. A cell holds the number of the last
entry folded into it (u64), then the state.

Many buckets are worked on at once. A row's *owner* is its bucket's place among them.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Self

import msgspec
import numpy as np

from service.store import packing
from service.store.blocks import Block, joined
from service.store.stored import Stored, damaged, too_new
from sketches import framing
from sketches.errors import CorruptError, TooNewError
from sketches.framing import CELL, ENTRY, Format
from sketches.spans import Integers, Spans, sorted_by

_encode = msgspec.msgpack.Encoder().encode
_UNNUMBERED = np.empty(0, np.int64)


class Rows(NamedTuple):
    """The changes in some logs, each with the number of its entry; or some stored cells, each
    with the number of the entry that it has reached."""

    owners: Integers
    groups: Spans
    numbers: Integers
    payloads: Spans

    def take(self, rows: Integers) -> Self:
        owners, groups, numbers, payloads = self
        return type(self)(owners[rows], groups.take(rows), numbers[rows], payloads.take(rows))

    def packed(self) -> Self:
        """Rows that hold on to no others."""
        return self._replace(groups=self.groups.packed(), payloads=self.payloads.packed())

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        owners, groups, numbers, payloads = zip(*parts, strict=True)
        return cls(
            np.concatenate(owners),
            Spans.concatenate(groups),
            np.concatenate(numbers),
            Spans.concatenate(payloads),
        )

    def among(self, groups: Spans, owners: Integers | None = None) -> Self:
        """The rows of these groups, or of these pairs of group and owner."""
        within = None if owners is None else np.concatenate([owners, self.owners])
        numbers, firsts = Spans.concatenate([groups, self.groups]).factorized(within)
        return self.take(np.flatnonzero(firsts[numbers[len(groups) :]] < len(groups)))


NO_ROWS = Rows(_UNNUMBERED, Spans.of([]), _UNNUMBERED, Spans.of([]))


def pack_entry(sketch: Stored, changes: Mapping[str, bytes]) -> bytes:
    return framing.seal(ENTRY.relabel(sketch.label), _encode(changes))


def pack_entries(sketch: Stored, groups: Spans, changes: Spans, edges: Integers) -> list[bytes]:
    """An entry for each run of changes."""
    maps = _pairs(groups, changes, edges, packing.MAP)
    return _sealed(sketch, ENTRY, maps, _UNNUMBERED).tolist()


def pack_groups(groups: Spans, edges: Integers) -> list[bytes]:
    """Each run of names as a MessagePack list."""
    return _pairs(groups, groups, edges, packing.KEYS).tolist()


def unpack_entries(sketch: Stored, logs: Sequence[Sequence[bytes]], bases: Sequence[int]) -> Rows:
    """The changes in each log, whose entries follow the one that its base numbers."""
    lengths = np.fromiter(map(len, logs), np.int64, len(logs))
    owners = np.repeat(np.arange(len(logs)), lengths)
    numbers = np.arange(1, len(owners) + 1) + (bases - (np.cumsum(lengths) - lengths))[owners]
    entries = Spans.of([entry for log in logs for entry in log])
    groups, changes, counts = _unpaired(_unsealed(sketch, ENTRY, entries)[0])
    return Rows(np.repeat(owners, counts), groups, np.repeat(numbers, counts), changes)


def pack_cells(sketch: Stored, block: Block, numbers: Integers) -> Spans:
    return pack_states(sketch, sketch.aggregate.encode(block.states), numbers)


def pack_states(sketch: Stored, encoded: Spans, numbers: Integers) -> Spans:
    return _sealed(sketch, CELL, encoded, numbers)


def pack_hashes(groups: Spans, cells: Spans, edges: Integers) -> list[bytes]:
    """Each run of cells as a MessagePack list of groups and cells in turn, for HSET."""
    return _pairs(groups, cells, edges, packing.PAIRS).tolist()


def unpack_cells(sketch: Stored, hashes: Sequence[bytes], owners: Sequence[int]) -> Rows:
    """The cells in such lists. An empty one only holds its group's place, and is left out."""
    groups, cells, counts = _unpaired(Spans.of(hashes))
    filled = np.flatnonzero(cells.starts < cells.ends)
    payloads, numbers = _unsealed(sketch, CELL, cells.take(filled))
    each = np.repeat(np.array(owners, np.int64), counts)
    return Rows(each[filled], groups.take(filled), numbers, payloads)


def stored_sizes(cells: Rows) -> Integers:
    return cells.payloads.ends - cells.payloads.starts + packing.CELL_OVERHEAD


def fold(
    sketch: Stored, cells: Rows, log: Rows, known: Mapping[int, Block]
) -> tuple[Block, Integers, Integers]:
    """Apply to each cell the changes that it has not reached yet. `known` has the blocks of owners
    whose cells were read before. Gives all the states, with their owners and what they had reached.
    """
    aggregate = sketch.aggregate
    stored = [Block(cells.groups, aggregate.decode(cells.payloads))] if len(cells.owners) else []
    blocks = [*stored, *known.values()]
    known_owners = np.repeat(np.array([*known], np.int64), [len(each) for each in known.values()])
    owners = np.concatenate([cells.owners, known_owners, log.owners])
    count = len(owners) - len(log.owners)
    groups = Spans.concatenate([*(block.groups for block in blocks), log.groups])
    places, firsts = groups.factorized(owners)
    reached = np.zeros(len(firsts), np.int64)
    reached[: len(cells.numbers)] = cells.numbers
    if (new := firsts[count:]).size or not blocks:
        blanks = Spans(log.payloads.data, new * 0, new * 0)
        blocks.append(Block(groups.take(new), aggregate.decode(blanks)))
    block = joined(blocks)
    if (due := np.flatnonzero(log.numbers > reached[places[count:]])).size:
        order, edges = sorted_by(places[count:][due], len(firsts))
        states = aggregate.fold(block.states, log.payloads.take(due[order]), edges)
        block = Block(groups.take(firsts), states)
    return block, owners[firsts], reached


@contextmanager
def naming_damage(sketch: Stored) -> Iterator[None]:
    try:
        yield
    except TooNewError as error:
        raise too_new(sketch.name, error) from error
    except (CorruptError, UnicodeDecodeError) as error:
        raise damaged(sketch, error) from error


def _pairs(keys: Spans, values: Spans, edges: Integers, form: int) -> Spans:
    return Spans.between(*packing.write_pairs(keys.arrays, values.arrays, edges, form))


def _unpaired(packed: Spans) -> tuple[Spans, Spans, Integers]:
    spans, counts, is_valid = packing.read_pairs(*packed.arrays)
    if not is_valid:
        raise CorruptError("a log entry is not a map from groups to changes")
    return Spans(packed.data, spans[0], spans[1]), Spans(packed.data, spans[2], spans[3]), counts


def _sealed(sketch: Stored, format: Format, payloads: Spans, numbers: Integers) -> Spans:
    label = np.frombuffer(format.relabel(sketch.label), np.uint8)
    return Spans.between(*packing.seal(*payloads.arrays, numbers, label))


def _unsealed(sketch: Stored, format: Format, frames: Spans) -> tuple[Spans, Integers]:
    label = np.frombuffer(format.relabel(sketch.label), np.uint8)
    starts, numbers, faulty = packing.unseal(*frames.arrays, format is CELL, label)
    if faulty >= 0:
        framing.unseal(frames.item(faulty), format)
        raise CorruptError("a state was made under other parameters")
    return Spans(frames.data, starts, frames.ends), numbers
