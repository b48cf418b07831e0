"""Log entries and cells as bytes, and the fold of the one into the other.

Both are frames (see `sketches.framing`) under the sketch's label. An entry holds what one request
had for one bucket, as a MessagePack map from group to change. A cell holds the number of the last
entry folded into it (u64), then the state.
"""

import struct
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import msgspec

from service.store.stored import Codec, State, Stored, damaged, too_new
from sketches.errors import CorruptError, TooNewError
from sketches.framing import CELL, ENTRY, Format, labels_agree, seal, unseal

Changes = dict[str, list[tuple[int, bytes]]]
"""For each group, its changes in order, each with the number of its entry."""

_NUMBER = struct.Struct("<Q")
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(dict[str, bytes]).decode


def pack_entry(codec: Codec, changes: Mapping[str, bytes]) -> bytes:
    return seal(ENTRY.relabel(codec.label), _encode(changes))


def unpack_entries(codec: Codec, entries: Sequence[bytes], after: int) -> Changes:
    """The changes in the entries that follow entry number `after`."""
    changes: Changes = defaultdict(list)
    for number, entry in enumerate(entries, after + 1):
        for group, change in _decode(_payload(codec, entry, ENTRY)).items():
            changes[group].append((number, change))
    return changes


def pack_cell(codec: Codec, number: int, state: State) -> bytes:
    return seal(CELL.relabel(codec.label), _NUMBER.pack(number) + codec.encode(state))


def unpack_cell(codec: Codec, cell: bytes) -> tuple[int, State]:
    """The entry that a cell has reached, and its state. An empty cell has reached none."""
    if not cell:
        return 0, codec.blank
    payload = _payload(codec, cell, CELL)
    return _NUMBER.unpack_from(payload)[0], codec.decode(payload[_NUMBER.size :])


def fold(codec: Codec, state: State, reached: int, changes: Sequence[tuple[int, bytes]]) -> State:
    """The state with those changes applied that it has not reached yet."""
    news = [change for number, change in changes if number > reached]
    return codec.fold(state, news) if news else state


@contextmanager
def naming_damage(sketch: Stored) -> Iterator[None]:
    try:
        yield
    except TooNewError as error:
        raise too_new(sketch.name, error) from error
    except (CorruptError, UnicodeDecodeError, msgspec.DecodeError, struct.error) as error:
        raise damaged(sketch, error) from error


def _payload(codec: Codec, data: bytes, format: Format) -> bytes:
    frame = unseal(data, format)
    if not labels_agree(frame.label, codec.label):
        raise CorruptError("a state was made under other parameters")
    return frame.payload
