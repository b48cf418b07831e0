"""The kernels that pack many values, against the libraries that pack one."""

import struct

import msgspec
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from service.store import packing
from sketches import framing
from sketches.spans import Spans, sorted_by

LABEL = framing.label_of({"kind": "counter"})
SIZES = st.sampled_from([0, 1, 15, 16, 31, 32, 255, 256, 65_535, 65_536])
STRINGS = st.binary(max_size=40) | SIZES.map(lambda size: b"x" * size)


@given(st.lists(STRINGS.filter(bool), min_size=1, max_size=5), st.integers(0, 2**62))
def test_frames_are_those_of_the_library(payloads, number):
    label, numbers = np.frombuffer(LABEL, np.uint8), np.full(len(payloads), number)
    frames = Spans.between(*packing.seal(*Spans.of(payloads).arrays, numbers, label))
    assert frames.tolist() == [framing.seal(LABEL, struct.pack("<Q", number) + p) for p in payloads]
    starts, found, faulty = packing.unseal(*frames.arrays, True, label)
    assert Spans(frames.data, starts, frames.ends).tolist() == payloads
    assert (found.tolist(), faulty) == (numbers.tolist(), -1)

    harmed = bytearray(frames.item(0))
    harmed[number % len(harmed)] ^= 1
    assert packing.unseal(*Spans.of([frames.item(0), bytes(harmed)]).arrays, True, label)[2] == 1


@given(st.dictionaries(st.text() | SIZES.map(lambda size: "k" * size), STRINGS, max_size=20))
def test_maps_are_messagepack(pairs):
    keys, values = Spans.of([key.encode() for key in pairs]), Spans.of([*pairs.values()])
    edges = np.array([0, len(pairs)])

    def written(form):
        return Spans.between(*packing.write_pairs(keys.arrays, values.arrays, edges, form))

    assert written(packing.MAP).item(0) == msgspec.msgpack.encode(pairs)
    assert written(packing.KEYS).item(0) == msgspec.msgpack.encode([*pairs])
    for packed in map(written, (packing.MAP, packing.PAIRS)):
        spans, counts, is_valid = packing.read_pairs(*packed.arrays)
        assert (is_valid, counts.tolist()) == (True, [len(pairs)])
        assert Spans(packed.data, spans[0], spans[1]).tolist() == keys.tolist()
        assert Spans(packed.data, spans[2], spans[3]).tolist() == values.tolist()
        assert not packing.read_pairs(*Spans.of([packed.item(0)[:-1]]).arrays)[2]
        assert not packing.read_pairs(*Spans.of([packed.item(0) + b"\xa0"]).arrays)[2]


@given(
    st.lists(
        st.tuples(
            st.binary(max_size=2).flatmap(lambda b: st.sampled_from([b, b"abcdef" + b])),
            st.integers(-2, 2),
        )
    )
)
def test_rows_are_numbered_in_order_of_arrival(rows):
    known = list(dict.fromkeys(rows))
    within = np.array([number for _, number in rows], np.int64)
    numbers, firsts = Spans.of([name for name, _ in rows]).factorized(within)
    assert numbers.tolist() == list(map(known.index, rows))
    assert firsts.tolist() == list(map(rows.index, known))
    order, edges = sorted_by(numbers, len(firsts))
    assert order.tolist() == np.argsort(numbers, kind="stable").tolist()
    assert np.diff(edges).tolist() == list(map(rows.count, known))
