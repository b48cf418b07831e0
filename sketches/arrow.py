"""Arrow arrays as items, spelled as `spelling.spell` would spell each value, and back."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketches.compiler import kernel
from sketches.errors import SketchError
from sketches.items import Bytes, Items, Offsets
from sketches.spelling import spell, spell_all
from sketches.utf8 import first_flaws


def as_items(array: Any) -> Items:
    """Each value's spelling. The bytes of a string array are not copied."""
    if pa.types.is_dictionary(array.type) and 0 < len(array.dictionary) <= len(array):
        items = as_items(array.dictionary).take(array.indices.fill_null(0).to_numpy())
    else:
        try:
            array = _as_strings(array)
        except (pa.ArrowException, OverflowError) as error:
            raise SketchError(f"{array.type} values are not items here: {error}") from None
        items = _spans_of(array)
    if array.null_count:
        is_null = array.is_null().to_numpy(zero_copy_only=False)
        items.ends = np.where(is_null, items.starts, items.ends)
    return items


def as_arrow(items: Items) -> Any:
    offsets, data = _packed(items.data, items.starts, items.ends)
    return pa.LargeStringArray.from_buffers(len(items), pa.py_buffer(offsets), pa.py_buffer(data))


def _spans_of(strings: Any) -> Items:
    if not len(strings):
        return Items.of([])
    _, offset_buffer, data_buffer = strings.buffers()
    dtype = np.dtype(np.int32 if strings.type == pa.string() else np.int64)
    offsets = np.frombuffer(offset_buffer, dtype, len(strings) + 1, strings.offset * dtype.itemsize)
    data = np.frombuffer(data_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    data.flags.writeable = False
    edges = np.subtract(offsets, offsets[0], dtype=np.int64)
    return Items(data, edges[:-1], edges[1:])


def _as_strings(array: Any) -> Any:
    kind, types = array.type, pa.types
    if kind in (pa.string(), pa.large_string()):
        return array
    if types.is_dictionary(kind):
        return _as_strings(array.dictionary_decode())
    if types.is_run_end_encoded(kind):
        return _as_strings(pc.run_end_decode(array))
    if kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or types.is_fixed_size_binary(
        kind
    ):
        return _text_or_hex(array.cast(pa.large_binary()))
    if types.is_floating(kind):
        return _floats(array)
    if types.is_decimal(kind) or isinstance(kind, pa.BaseExtensionType):
        return as_arrow(spell_all(array.to_pylist()))
    if types.is_timestamp(kind):
        text = _without_idle_zeros(array.cast(pa.timestamp(kind.unit)).cast(pa.string()))
        return pc.binary_join_element_wise(pc.replace_substring(text, " ", "T"), "Z", "")
    if types.is_time(kind):
        return _without_idle_zeros(array.cast(pa.string()))
    if types.is_nested(kind) or types.is_duration(kind) or types.is_interval(kind):
        raise SketchError(f"{kind} values are not items; give text, numbers, booleans or times")
    return array.cast(pa.large_string())


def _text_or_hex(array: Any) -> Any:
    raw = _spans_of(array)
    is_hex = first_flaws(raw.data, raw.starts, raw.ends, 0) >= 0
    if not is_hex.any():
        return array.view(pa.large_string())
    data = np.frombuffer(raw.data.tobytes() + raw.data.tobytes().hex().encode(), np.uint8)
    starts, ends = (np.where(is_hex, len(raw.data) + 2 * at, at) for at in (raw.starts, raw.ends))
    text = as_arrow(Items(data, starts, ends))
    return pc.if_else(array.is_valid(), text, None) if array.null_count else text


def _without_idle_zeros(times: Any) -> Any:
    """So that an instant has one spelling, whatever the unit of its column."""
    return pc.replace_substring_regex(times, r"(\.\d*[1-9])0+$|\.0+$", r"\1")


def _floats(array: Any) -> Any:
    values = array.to_numpy(zero_copy_only=False)
    with np.errstate(invalid="ignore"):
        is_plain = (values == np.floor(values)) & (np.abs(values) < np.float64(2**63))
    wholes = pa.array(np.where(is_plain, values, 0).astype(np.int64)).cast(pa.large_string())
    if is_plain.all():
        return wholes
    distinct, places = np.unique(values[~is_plain], return_inverse=True)
    each = distinct.tolist() if values.dtype == np.float64 else distinct
    others = pa.array(list(map(spell, each)), pa.large_string()).take(places)
    return pc.replace_with_mask(wholes, pa.array(~is_plain), others)


@kernel
def _packed(data: Bytes, starts: Offsets, ends: Offsets) -> tuple[Offsets, Bytes]:
    offsets = np.zeros(len(starts) + 1, np.int64)
    for row in range(len(starts)):
        offsets[row + 1] = offsets[row] + ends[row] - starts[row]
    packed = np.empty(offsets[-1], np.uint8)
    for row in range(len(starts)):
        shift = offsets[row] - starts[row]
        for at in range(starts[row], ends[row]):
            packed[np.uint64(at + shift)] = data[np.uint64(at)]
    return offsets, packed
